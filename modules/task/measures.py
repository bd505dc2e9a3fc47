"""The scores that a task declares for itself, as statistics of its outputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Statistic = Literal["last", "mean", "rms", "distance", "correlation"]
PAIRED = ("distance", "correlation")
"""The statistics of two outputs."""
SHIFTS = np.linspace(0.1, 0.9, 39)
"""How far a control shifts an output, as shares of the scored time."""


@dataclass(frozen=True)
class Score:
    """A number that sums up a session, worked out from the recorded outputs of its task.

    Only scored ticks count: not pauses, time without a signal, or where `trial_outward` is 0.
    Nor do ticks at which an output is NaN.

    Parameters
    ----------
    title : str
        What the summary and the report call it.
    statistic : str
        Of one output that holds one number: its "mean", its "rms", or its "last" value, which
        suits a score that the task works out itself. Of two outputs of one size: their mean
        "distance", or their "correlation" (Pearson's, averaged over the axes along which
        the second moves).
    of : tuple of str
        The names of those outputs.
    unit : str
    control : bool
        For a statistic of two outputs, also work out what chance gives: the same statistic with
        the second output shifted in time by each of 39 amounts, its end joined to its start.
    """

    title: str
    statistic: Statistic
    of: tuple[str, ...]
    unit: str = ""
    control: bool = False

    def measure(self, *columns: NDArray) -> float | None:
        """The score of outputs that are each (ticks, numbers). None if they do not tell it."""
        known = np.isfinite(np.hstack(columns)).all(axis=1)
        if not known.any():
            return None
        with np.errstate(all="ignore"):
            value = float(_STATISTICS[self.statistic](*(c[known].astype(float) for c in columns)))
        return value if math.isfinite(value) else None

    def shuffled(self, first: NDArray, second: NDArray) -> list[float]:
        """The score at each shift that tells it. A shift keeps each output's own smoothness."""
        shifts = np.setdiff1d((SHIFTS * len(second)).astype(int), [0])
        values = (self.measure(first, np.roll(second, shift, axis=0)) for shift in shifts)
        return [value for value in values if value is not None]


def _correlation(first: NDArray, second: NDArray) -> float:
    if not (moves := np.ptp(second, axis=0) > 0).any():
        return math.nan
    first, second = first[:, moves], second[:, moves]
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    spreads = np.linalg.norm(first, axis=0) * np.linalg.norm(second, axis=0)
    return float(np.mean((first * second).sum(axis=0) / spreads))


_STATISTICS: dict[str, Callable[..., float]] = {
    "last": lambda values: values[-1, 0],
    "mean": np.mean,
    "rms": lambda values: np.sqrt(np.mean(values**2)),
    "distance": lambda first, second: np.linalg.norm(first - second, axis=1).mean(),
    "correlation": _correlation,
}
