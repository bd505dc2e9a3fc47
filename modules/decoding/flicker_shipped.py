"""The flicker decoder that needs no calibration, made for any channels and frequencies."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from modules.decoding.bundle import ANY_CHANNELS, DecoderBundle
from modules.decoding.flicker import FlickerWeights
from modules.decoding.frontend import DEFAULT_RATE_HZ
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_state import KalmanArrays
from modules.decoding.methods import METHODS
from modules.decoding.microvolts import Microvolts
from modules.labels import CLASSES, LABELS, REST

FLICKER_GAIN = 0.27
"""The cursor answers about 1.5 s late, so a faster one runs onto a neighbour among 8 targets."""
_SEPARATION = 1.8
"""How far a typical person's response stands out, in standard deviations of the evidence."""


def untrained_bundle(channels: Sequence[str], flicker_hz: Mapping[str, float]) -> DecoderBundle:
    """Make the decoder that reads all of `channels`, and has the directions of `flicker_hz`."""
    weights = FlickerWeights.untrained(flicker_hz, len(channels), DEFAULT_RATE_HZ)
    return DecoderBundle(
        method="flicker",
        channels=tuple(channels),
        rate_hz=DEFAULT_RATE_HZ,
        window_samples=round(DEFAULT_RATE_HZ),
        classes=tuple(weights.flicker_hz),
        filter=METHODS["flicker"].band,
        statistics=Microvolts(len(channels)),
        weights=weights,
        kalman=_typical_kalman(list(weights.flicker_hz)),
        training={
            ANY_CHANNELS: True,
            "people": [],
            "gain": FLICKER_GAIN,
            "stand_in": "",
            "subject": None,
        },
    )


def _typical_kalman(classes: Sequence[str]) -> KalmanArrays:
    """Fit the Kalman filter to the calibrated probabilities that a typical person would give."""
    states = [LABELS.index(name) for name in (classes if len(classes) > 1 else [*classes, REST])]
    # A grid with unit variance stands for the noise, so that nothing is random.
    noise = np.array(list(product(np.sqrt(1.5) * np.array([-1, 0, 1]), repeat=len(states))))
    truth = np.repeat(np.eye(len(states)), len(noise), axis=0)
    odds = np.exp(_SEPARATION * (_SEPARATION * truth + np.tile(noise, (len(states), 1))))
    outputs = np.zeros((len(odds), len(LABELS)))
    outputs[:, states] = odds / odds.sum(axis=1, keepdims=True)
    error = float(np.mean((outputs[:, states] - truth) ** 2))
    return fit_kalman(outputs[:, : len(CLASSES)], np.repeat(states, len(noise)), error)
