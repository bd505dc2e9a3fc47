"""Numbering samples from their time stamps, for a stream that has no counter."""

import numpy as np
from numpy.typing import NDArray

_EXACT_WITHIN = 0.02
"""Of a sample's period. Stamps this even were computed by the device, not read off a clock."""
_DRIFT_S = 1.0
"""How slowly the expected time follows late stamps. Early ones it follows at once."""
_CLOCK_RESET_S = 86_400.0


class StampCounter:
    """Tells lost samples from late ones: after a loss, stamps stay late.

    After a second of exact stamps it finds a single lost sample; otherwise, a loss of more than
    `jitter_s`. Numbers start at 0 and always rise.
    """

    def __init__(self, rate_hz: float, jitter_s: float) -> None:
        self._rate_hz = rate_hz
        self._tolerance = max(0.5, jitter_s * rate_hz)
        self._number = -1
        self._exact_run = 0
        # In periods: the last stamp, and when its sample was due. NaN until there is one.
        self._last = self._due = float("nan")

    def ends_late(self, stamps: NDArray) -> bool:
        """Whether `stamps` would show a gap, which later ones might yet explain as a delay."""
        return bool(stamps[-1] * self._rate_hz - self._due - len(stamps) > self._tolerance)

    def number(self, stamps: NDArray) -> NDArray[np.int64]:
        """The true number of each of the next samples. `stamps` are in seconds."""
        times = stamps * self._rate_hz
        rows = np.arange(len(times))
        # No sample can have been taken later than those after it allow.
        latest = np.fmin.accumulate((times - rows)[::-1])[::-1] + rows
        numbers = np.empty(len(times), np.int64)
        for row, (time, at_latest) in enumerate(zip(times.tolist(), latest.tolist(), strict=True)):
            self._number += 1 + self._lost_before(time, at_latest)
            numbers[row] = self._number
        return numbers

    def _lost_before(self, time: float, at_latest: float) -> int:
        exact = self._exact_run > self._rate_hz
        jump, late = time - self._last - 1, at_latest - self._due - 1
        self._last = time
        lost = 0
        if not abs(late) < _CLOCK_RESET_S * self._rate_hz:
            self._due = time
        elif exact and 0.5 < jump < late + 0.5 and abs(jump - round(jump)) < _EXACT_WITHIN:
            lost, self._due = round(jump), time
        elif late > self._tolerance:
            lost, self._due = round(late), at_latest
        elif abs(jump) < _EXACT_WITHIN and exact:
            self._due = time
        else:
            self._due += 1 + (late if late < 0 else late / max(1, _DRIFT_S * self._rate_hz))
        self._exact_run = self._exact_run + 1 if abs(jump - lost) < _EXACT_WITHIN else 0
        return lost
