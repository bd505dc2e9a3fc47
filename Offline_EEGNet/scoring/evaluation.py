"""What held-out predictions say about a decoder: its accuracy, its mistakes and what it uses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from modules.decoding.flicker_shipped import FLICKER_GAIN
from modules.labels import CLASSES
from Offline_EEGNet.data.windows import Windows
from Offline_EEGNet.scoring.scorer import (
    SIGNIFICANT_P,
    Accuracy,
    chance,
    choose,
    share_right,
)

BANDS_HZ = {"slow": (4, 8), "motor": (8, 30), "fast": (30, 41)}
"""Eye movements show most in the first, imagined movement in the second, muscles in the third."""

AXES = (("left", "right"), ("up", "down"))
_SLOWEST_GAIN, _FASTEST_GAIN = 0.2, 0.45
_POWER_FLOOR = 1e-10


@dataclass(frozen=True)
class LearningCurve:
    """The progress of one fold's fit. It is only shown, and never used to choose a model."""

    steps: list[int]
    training_loss: list[float]
    held_out_accuracy: list[float]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Everything that the report shows, all of it from held-out trials."""

    classes: tuple[str, ...]
    channels: tuple[str, ...]
    score: Accuracy
    baselines: dict[str, Accuracy]
    confusion: NDArray
    """(cued, decoded) counts of windows, in the order of `classes`."""
    patterns: dict[str, NDArray]
    """For each band, (classes, channels): see `activation_patterns`."""
    curves: list[LearningCurve]
    forward: Accuracy | None = None
    """On the last third of the trials, having learnt from those before, if they suffice."""
    pairs: dict[str, float] = field(default_factory=dict)
    """With over two directions, the accuracy between the two of each axis."""
    rest_auc: float | None = None
    """How often a window of rest is thought likelier to be rest than one of movement is."""
    p_value: float = 1.0
    """How often shuffled labels would give as high a balanced accuracy."""
    unscored: str | None = None
    """Why the scores would flatter the decoder, and are not to be shown; None if they are sound."""
    is_control: bool = False
    """Whether the labels were shuffled."""
    flicker_hz: dict[str, float] = field(default_factory=dict)
    """The frequency of each direction. It is empty for imagery."""
    unstated_flicker: dict[str, float] = field(default_factory=dict)
    """The frequencies that the EEG follows, although the method is for imagery."""

    @property
    def activity(self) -> str:
        """What the participant does when not at rest, in the words of the report."""
        return "looking at a flicker" if self.flicker_hz else "movement"

    @property
    def recall(self) -> NDArray:
        """(classes,) the share of each one's windows that were decoded as it."""
        return self.confusion.diagonal() / self.confusion.sum(axis=1)

    @property
    def balanced_accuracy(self) -> float:
        """The mean of `recall`. A constant answer scores chance, however unequal the classes."""
        return float(self.recall.mean())

    @property
    def gain(self) -> float:
        accuracy = 0.0 if self.unscored else self.score.accuracy
        return recommended_gain(accuracy, self.classes, bool(self.flicker_hz))

    @property
    def beats_chance(self) -> bool:
        return not self.unscored and self.p_value <= SIGNIFICANT_P

    @property
    def channel_strength(self) -> NDArray:
        """(channels,) root mean square of the patterns over classes, in the strongest band."""
        return np.sqrt(np.mean(np.square(list(self.patterns.values())), axis=1)).max(axis=0)


def recommended_gain(accuracy: float, classes: Sequence[str], flicker: bool = False) -> float:
    """The cursor speed that suits a held-out accuracy, in workspace units a second.

    A slower cursor averages more windows on its way, and so strays into fewer wrong targets.
    """
    skill = max(0.0, (accuracy - chance(classes)) / (1 - chance(classes)))
    gain = round(_SLOWEST_GAIN + (_FASTEST_GAIN - _SLOWEST_GAIN) * skill**2, 2)
    return min(gain, FLICKER_GAIN) if flicker else gain


def pair_accuracies(outputs: NDArray, labels: NDArray) -> dict[str, float]:
    """Compute the accuracy between the two directions of each axis, from `outputs` (windows, 4)."""
    accuracies = {}
    for names in AXES if len(np.unique(labels)) > 2 else ():
        pair = np.array([CLASSES.index(name) for name in names])
        if np.isin(pair, labels).all():
            cued = np.isin(labels, pair)
            predicted = choose(outputs[cued], names)
            accuracies[" and ".join(names)] = share_right(predicted, labels[cued])
    return accuracies


def pattern_bands(flicker_hz: Mapping[str, float]) -> Mapping[str, tuple[float, float]]:
    """Choose where to look for what a decoder follows: around its frequencies, if it has any."""
    return {name: (hz - 0.5, hz + 0.5) for name, hz in flicker_hz.items()} or BANDS_HZ


def activation_patterns(
    electrodes: Windows,
    outputs: NDArray,
    rate_hz: float,
    bands_hz: Mapping[str, tuple[float, float]] = BANDS_HZ,
) -> dict[str, NDArray]:
    """Correlate each of `outputs` (windows, classes) with each channel's log-power, by band.

    These say where the decoded signal comes from. Weights do not: a large one may only be
    cancelling noise (Haufe et al., NeuroImage, 2014).
    """
    hz, taper = np.fft.rfftfreq(electrodes.length, 1 / rate_hz), np.hanning(electrodes.length)
    bands = np.array([(low <= hz) & (hz < high) for low, high in bands_hz.values()], float)
    spectra = (np.abs(np.fft.rfft(np.nan_to_num(batch) * taper)) for batch in electrodes.batches())
    power = np.concatenate([spectrum**2 @ bands.T for spectrum in spectra])
    preference = _unit_columns(outputs - outputs.mean(axis=1, keepdims=True))
    return {
        name: preference.T @ _unit_columns(np.log(power[:, :, band] + _POWER_FLOOR))
        for band, name in enumerate(bands_hz)
    }


def _unit_columns(values: NDArray) -> NDArray:
    """Centre each column and scale it to length 1. A constant column becomes zeros."""
    centered = values - values.mean(axis=0, dtype=np.float64)
    return centered / np.maximum(np.linalg.norm(centered, axis=0), 1e-6)
