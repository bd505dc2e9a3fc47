"""Fitting the flicker decoder to a person, and playing a whole stream through it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.decoding.flicker import Flicker, FlickerWeights
from modules.decoding.flicker_spectrum import FlickerSpectrum
from modules.flicker import MULTIPLES, checked_flicker
from modules.labels import CLASSES

CALIBRATION_S = 30.0
"""What a calibration weighs as for each direction, against the EEG of the session that uses it."""


def coefficients_at(
    signal: NDArray,
    stops: ArrayLike,
    flicker_hz: Mapping[str, float],
    rate_hz: float = 125.0,
    window_samples: int = 125,
) -> NDArray:
    """Compute the whitened coefficients of the windows that end before the rows `stops`.

    `signal` is (samples, channels) of filtered EEG, with NaN where it is muted. The result is
    (windows, lines, 2, channels), and is NaN for a window that tells nothing.
    """
    frequencies = list(checked_flicker(flicker_hz).values())
    spectrum = FlickerSpectrum(frequencies, signal.shape[1], rate_hz, window_samples)
    found = np.full((np.size(stops), *spectrum.coefficients.shape), np.nan)
    for index, window in _played(spectrum, signal, stops, window_samples):
        if spectrum.measure(window):
            found[index] = spectrum.coefficients
    return found


def fit_flicker_weights(
    coefficients: NDArray,
    labels: ArrayLike,
    flicker_hz: Mapping[str, float],
    rate_hz: float = 125.0,
) -> FlickerWeights:
    """Fit each direction's response to what `coefficients_at` gave. `labels` index `LABELS`."""
    weights = FlickerWeights.untrained(flicker_hz, coefficients.shape[-1], rate_hz)
    responses, seconds = weights.responses.copy(), weights.seconds.copy()
    usable = np.isfinite(coefficients).all(axis=(1, 2, 3))
    for index, direction in enumerate(np.flatnonzero(weights.responds)):
        lines = slice(index * len(MULTIPLES), (index + 1) * len(MULTIPLES))
        if len(own := coefficients[usable & (np.asarray(labels) == direction), lines]):
            responses[direction] = np.einsum("wlpi,wlpj->lij", own, own) / len(own)
            seconds[direction] = min(len(own), CALIBRATION_S)
    return replace(weights, responses=responses, seconds=seconds)


def decode_stream(
    weights: FlickerWeights, signal: NDArray, stops: ArrayLike, window_samples: int = 125
) -> tuple[NDArray, NDArray, NDArray]:
    """Decode as a session would. Return the outputs, hidden states and rest at the rows `stops`."""
    network = Flicker(weights, window_samples)
    outputs, resting = np.zeros((np.size(stops), len(CLASSES))), np.zeros(np.size(stops))
    for index, window in _played(network, signal, stops, window_samples):
        outputs[index], resting[index] = network.infer(window)[0], network.resting
    return outputs, outputs.copy(), resting


def _played(
    follower: Flicker | FlickerSpectrum, signal: NDArray, stops: ArrayLike, window_samples: int
) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Push `signal` up to each of `stops` in order of time, and yield its index and its window."""
    rows, done = np.asarray(stops), 0
    for index in np.argsort(rows, kind="stable"):
        stop = int(rows[index])
        follower.push(signal[done:stop])
        done = stop
        yield index, np.ascontiguousarray(signal[stop - window_samples : stop].T, np.float32)
