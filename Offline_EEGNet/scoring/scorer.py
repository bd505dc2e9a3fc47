"""The one scorer: a decoder's choices, their accuracy and its interval, chance and the confusion.

`classes` names what a decoder chooses among; see `scored_classes`. `predicted` and `cued` hold an
index into `LABELS` for each window.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np
from numpy.typing import NDArray

from modules.labels import CLASSES, LABELS, REST
from Offline_EEGNet.data.windows import REST_LABEL

SIGNIFICANT_P = 0.025
"""Half of 5%, because folds share training trials, which spreads their scores more than chance."""
_RESAMPLES = 2000
_UNEQUAL_BY = 0.1
"""Classes are unequal if always answering the commonest beats chance by more than this."""

Confusion = dict[str, dict[str, int]]
"""Counts of windows, by cued class and then by decoded class."""


@dataclass(frozen=True)
class Accuracy:
    """The share of held-out windows that a method gets right."""

    folds: list[float]
    interval: tuple[float, float]
    """95% confidence, for `accuracy`."""

    @property
    def accuracy(self) -> float:
        return fmean(self.folds)


def choose(outputs: NDArray, classes: Sequence[str]) -> NDArray:
    """Choose the largest of each row of `outputs` (windows, 4), among `classes`.

    A single direction is chosen over rest when its output is above one half.
    """
    directions = np.array([CLASSES.index(name) for name in classes if name != REST])
    if len(directions) == 1:
        return np.where(outputs[:, directions[0]] > 0.5, directions[0], REST_LABEL)
    return directions[outputs[:, directions].argmax(axis=1)]


def share_right(predicted: NDArray, cued: NDArray) -> float:
    return float(np.mean(predicted == cued))


def chance(classes: Sequence[str]) -> float:
    return 1 / len(classes)


def score(
    predicted: NDArray, cued: NDArray, trials: NDArray, seed: int, folds: NDArray | None = None
) -> Accuracy:
    """Compute each fold's accuracy, and a bootstrap interval for their mean.

    `trials` and `folds` number each window's trial and fold. Without `folds`, there is one.
    Whole trials are resampled: a trial's windows overlap, so they are far from independent.
    """
    if folds is None:
        folds = np.zeros(len(cued), int)
    _, folds, sizes = np.unique(folds, return_inverse=True, return_counts=True)
    by_fold = [share_right(predicted[folds == n], cued[folds == n]) for n in range(len(sizes))]
    _, trials = np.unique(trials, return_inverse=True)
    weights = 1 / sizes[folds]  # Every fold counts the same.
    earned = np.bincount(trials, weights * (predicted == cued))
    possible = np.bincount(trials, weights)
    random = np.random.default_rng(seed)
    draws = (random.integers(len(earned), size=len(earned)) for _ in range(_RESAMPLES))
    means = [earned[drawn].sum() / possible[drawn].sum() for drawn in draws]
    low, high = np.quantile(means, [0.025, 0.975]).tolist()
    return Accuracy(by_fold, (low, high))


def chance_p_value(
    predicted: NDArray, cued: NDArray, trials: NDArray, recordings: NDArray, seed: int
) -> float:
    """Estimate how often shuffled labels would give as high a balanced accuracy.

    Each argument has a value for each window. Whole trials are shuffled within their recording, so
    that neither overlapping windows nor differences between recordings count as evidence. If each
    recording holds one class, whole recordings are shuffled.
    """
    if all(len(np.unique(cued[recordings == n])) == 1 for n in np.unique(recordings)):
        trials, recordings = recordings, np.zeros_like(recordings)
    _, firsts, trials = np.unique(trials, return_index=True, return_inverse=True)
    answers, cues = np.zeros((2, len(firsts), len(LABELS)))
    np.add.at(answers, (trials, predicted), 1)
    np.add.at(cues, (trials, cued), 1)
    labels, sizes = cues.argmax(axis=1), cues.sum(axis=1)
    present, rows = np.unique(labels), np.arange(len(labels))

    def balanced_accuracy(dealt: NDArray) -> float:
        right = np.bincount(dealt, answers[rows, dealt])[present]
        return float(np.mean(right / np.bincount(dealt, sizes)[present]))

    random, owners = np.random.default_rng(seed), recordings[firsts]
    places, observed, as_high = owners.argsort(), balanced_accuracy(labels), 0
    for _ in range(_RESAMPLES):
        dealt = np.empty_like(labels)
        dealt[places] = labels[np.lexsort((random.random(len(labels)), owners))]
        as_high += balanced_accuracy(dealt) >= observed - 1e-9
    return (as_high + 1) / (_RESAMPLES + 1)


def count_confusion(predicted: NDArray, cued: NDArray, classes: Sequence[str]) -> NDArray:
    """Count windows in a (cued, decoded) matrix, in the order of `classes`."""
    codes = np.array([LABELS.index(name) for name in classes])[:, None]
    return (codes == cued).astype(np.int64) @ (codes == predicted).T


def confusion_by_name(counts: NDArray, classes: Sequence[str]) -> Confusion:
    """Name the rows and columns of `counts`. A class that was never cued has no row."""
    rows = zip(classes, counts.tolist(), strict=True)
    return {cued: dict(zip(classes, row, strict=True)) for cued, row in rows if any(row)}


def dominant_class(confusion: Confusion, chance_level: float) -> tuple[str, float] | None:
    """Return the commonest class and its share of the windows, if that is well above chance."""
    counts = {name: sum(row.values()) for name, row in confusion.items()}
    commonest = max(counts, key=counts.__getitem__)
    share = counts[commonest] / sum(counts.values())
    return (commonest, share) if share > chance_level + _UNEQUAL_BY else None
