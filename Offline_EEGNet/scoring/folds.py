"""Splitting trials into folds, and scoring a method on each with the others to learn from."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray
from sklearn.model_selection import StratifiedKFold

from main.support.errors import InputError
from modules.labels import LABELS
from Offline_EEGNet.data.windows import Windows

Method = Callable[[Windows, Windows], NDArray]
"""Learns from the first windows, and returns its label for each of the second."""


def assign_folds(labels: NDArray, given: Sequence[int | None], folds: int, seed: int) -> NDArray:
    """Each trial's fold: the `given` ones if there are any, or else a stratified random one."""
    if any(fold is not None for fold in given):
        return _checked(labels, given)
    counts = Counter(LABELS[label] for label in labels)
    if min(counts.values()) < folds:
        found = ", ".join(f"{count} {name}" for name, count in counts.items())
        raise InputError(
            f"Too few trials: {folds} folds need at least {folds} of each class, and there are "
            f"{found}. Add recordings, or lower the option 'folds'."
        )
    assigned = np.empty(len(labels), np.int64)
    splits = StratifiedKFold(folds, shuffle=True, random_state=seed).split(labels, labels)
    for fold, (_, held_out) in enumerate(splits):
        assigned[held_out] = fold
    return assigned


def _checked(labels: NDArray, given: Sequence[int | None]) -> NDArray:
    if None in given:
        raise InputError("Only some recordings have a 'fold'. Give one to all of them, or to none.")
    assigned = np.array(given)
    for label in np.unique(labels):
        holders = np.unique(assigned[labels == label])
        if len(holders) < 2:
            raise InputError(
                f"Every '{LABELS[label]}' trial is in fold {holders[0]}, which leaves none to "
                "learn from when it is held out. Spread each class over two folds or more, or "
                "remove every 'fold'."
            )
    return assigned


def cross_predict(
    method: Method, training: Windows, scored: Windows, trial_folds: NDArray
) -> NDArray:
    """A label for each `scored` window, from `method` with that window's fold held out.

    Windows are split by the fold of their trial, so no trial is ever on both sides.
    """
    predicted, folds = np.empty_like(scored.labels), trial_folds[scored.trials]
    for fold in np.unique(folds):
        learn_from = training.where(trial_folds[training.trials] != fold)
        predicted[folds == fold] = method(learn_from, scored.where(folds == fold))
    return predicted
