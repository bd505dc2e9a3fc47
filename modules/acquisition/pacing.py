"""Counting the samples that are due at each tick from a source that makes its own data."""

import math

_ROUNDING_SLACK = 1e-4
"""Samples. It keeps a product such as 0.15 * 160 from landing just under a whole number."""


class Pacer:
    """Counts from the session's start, so a late tick loses nothing and rounding never adds up."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._paid = 0

    def take(self, time_s: float) -> int:
        """The number of samples that have come due between the last call and `time_s`."""
        owed = max(0, math.floor(time_s * self._rate_hz + _ROUNDING_SLACK) - self._paid)
        self._paid += owed
        return owed
