"""When frames are seen, how bright a flicker is then, and whether the frames can carry it.

Times are seconds on `perf_counter`, which all processes share.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

GAMMA = 2.2
"""A usual monitor's light is this power of a pixel's value."""
POOR_SECONDS = 3
"""Frames must be too few in this many seconds of flicker running, so a hiccup stops nothing."""

_FASTEST_MONITOR_HZ = 500.0
_STEADY_WITHIN = 0.15


class ShownFrame(NamedTuple):
    """What a window reports of its newest frame."""

    at: float = 0.0
    highest_hz: float = 0.0
    """The highest frequency that flickered in it; 0 if it was steady."""
    refresh_s: float | None = None
    """The monitor's period, if frames wait for it (vsync)."""

    def next_seen(self, now: float) -> float:
        """Predict when a frame that is drawn `now` will be seen."""
        if not self.refresh_s:
            return now
        return self.at + self.refresh_s * (1 + (now - self.at) // self.refresh_s)


def grey_level(frequency_hz: float, seen_at: float) -> int:
    """Return the pixel value, 0 to 255, that makes a monitor's light a sine of time."""
    light = (1 + math.sin(math.tau * frequency_hz * seen_at)) / 2
    return round(255 * math.pow(light, 1 / GAMMA))


def refresh_period(flips: Sequence[float]) -> float | None:
    """Find the monitor's period from the times of back-to-back flips; None if they do not wait.

    A driver may ignore the request for vsync without a word, so only the times can tell.
    """
    gaps = np.diff(flips)
    usual = np.median(gaps)
    steady = gaps[np.abs(gaps - usual) <= _STEADY_WITHIN * usual]
    if usual < 1 / _FASTEST_MONITOR_HZ or len(steady) <= len(gaps) / 2:
        return None
    return float(steady.mean())


def carries(rate_hz: float, highest_hz: float) -> bool:
    """Tell whether frames at `rate_hz` can show a flicker of `highest_hz`."""
    return rate_hz > 2 * highest_hz


class FrameCounter:
    """Counts frames that are due every `period_s`, and notices when they are too few."""

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self.shown = self.dropped = 0
        self._last_at: float | None = None
        self._second_began: float | None = None
        self._in_second = self._poor_seconds = 0

    def count(self, frame: ShownFrame) -> int:
        """Count a frame, and return how many were dropped just before it."""
        gap = 0.0 if self._last_at is None else frame.at - self._last_at
        # A frame that is merely late by half a period has not cost another.
        dropped = max(0, int(gap / self.period_s + 0.25) - 1)
        self._last_at = frame.at
        self.shown += 1
        self.dropped += dropped
        return dropped

    def too_slow_hz(self, frame: ShownFrame) -> float | None:
        """Return the frame rate if it has proved too low for this frame's flicker."""
        if not frame.highest_hz:
            self._second_began = None
            return None
        if not carries(1 / self.period_s, frame.highest_hz):
            return 1 / self.period_s
        if self._second_began is None:
            self._second_began, self._in_second = frame.at, 0
            return None
        self._in_second += 1
        if (elapsed := frame.at - self._second_began) < 1:
            return None
        rate_hz = self._in_second / elapsed
        self._second_began, self._in_second = frame.at, 0
        self._poor_seconds = 0 if carries(rate_hz, frame.highest_hz) else self._poor_seconds + 1
        if self._poor_seconds < POOR_SECONDS:
            return None
        self._poor_seconds = 0
        return rate_hz
