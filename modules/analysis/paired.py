"""Comparing conditions that the same subjects went through. The unit is the subject.

`values` is always an array of shape (subjects, conditions), with one number for each subject in
each condition, and NaN where a subject has none.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import stdtr, stdtrit  # Student's t, without the slow import of scipy.stats.

CONFIDENCE = 0.95
MIN_SUBJECTS = 3
"""With fewer, a spread rests on one difference at most, so no interval or test is given."""

_ROUNDING = 1e-9


@dataclass(frozen=True)
class SubjectMean:
    """A mean across subjects, with Student's t interval."""

    subjects: int
    mean: float | None
    interval: tuple[float, float] | None
    """None if there are too few subjects, or they all have the same value."""


@dataclass(frozen=True)
class PairedDifference:
    """Condition `second` less condition `first`, over the subjects who have both."""

    first: int
    second: int
    subjects: int
    higher: int
    """How many subjects have a higher value in `second`."""
    lower: int
    mean: float | None
    interval: tuple[float, float] | None = None
    t: float | None = None
    p: float | None = None
    """Of a two-sided paired t-test, or None for the reason in `untested`."""
    untested: str | None = None

    @property
    def is_significant(self) -> bool:
        return self.p is not None and self.p < 1 - CONFIDENCE


def condition_means(values: ArrayLike) -> list[SubjectMean]:
    """Return each condition's mean, over the subjects who have a value in it."""
    means = []
    for column in np.asarray(values, dtype=float).T:
        known, interval = column[np.isfinite(column)], None
        if len(known) >= MIN_SUBJECTS and _varies(known, known):
            interval, _, _ = _t_test(known, tests=1)
        means.append(SubjectMean(len(known), _mean(known), interval))
    return means


def paired_differences(
    values: ArrayLike, pairs: Sequence[tuple[int, int]] | None = None, tests: int | None = None
) -> list[PairedDifference]:
    """Test each pair of columns (first, second), or by default every pair.

    With several pairs, p values and intervals both get Bonferroni's correction, so an interval
    excludes 0 exactly when its p is under 0.05. If the pairs were picked after seeing the
    data, `tests` is the number that they were picked from.
    """
    table = np.asarray(values, dtype=float)
    if pairs is None:
        pairs = list(combinations(range(table.shape[1]), 2))
    return [_difference(table, first, second, tests or len(pairs)) for first, second in pairs]


def _difference(table: NDArray, first: int, second: int, tests: int) -> PairedDifference:
    both = table[:, [first, second]]
    both = both[np.isfinite(both).all(axis=1)]
    changes = both[:, 1] - both[:, 0]
    changes[np.abs(changes) <= _ROUNDING * np.abs(both).max(initial=0)] = 0
    higher, lower = int((changes > 0).sum()), int((changes < 0).sum())
    counted = (first, second, len(both), higher, lower, _mean(changes))
    if len(both) < MIN_SUBJECTS:
        return PairedDifference(*counted, untested=f"fewer than {MIN_SUBJECTS} subjects")
    if not _varies(changes, both):
        return PairedDifference(*counted, untested="the same difference in every subject")
    return PairedDifference(*counted, *_t_test(both[:, 1] - both[:, 0], tests))


def _t_test(values: NDArray, tests: int) -> tuple[tuple[float, float], float, float]:
    """Return the mean's interval, its t and its two-sided p, corrected for so many `tests`."""
    mean, freedom = float(values.mean()), len(values) - 1
    error = float(values.std(ddof=1) / np.sqrt(len(values)))
    margin = error * float(stdtrit(freedom, 1 - (1 - CONFIDENCE) / tests / 2))
    p = 2 * float(stdtr(freedom, -abs(mean / error)))
    return (mean - margin, mean + margin), mean / error, min(1.0, tests * p)


def _mean(values: NDArray) -> float | None:
    return float(values.mean()) if len(values) else None


def _varies(values: NDArray, source: NDArray) -> bool:
    """Tell whether `values` differ by more than the rounding of the numbers they came from."""
    return bool(np.ptp(values) > _ROUNDING * np.abs(source).max())
