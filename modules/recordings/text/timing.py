"""The rate that a time column implies, and the samples that a counter shows were lost."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_USUAL_RATES_HZ = (100, 125, 128, 160, 200, 250, 256, 500, 512, 1000, 1024, 2000, 2048)
_MOST_DOUBT = 0.02
_LONGEST_BURST_S = 0.6
_SLOWEST_UNLABELED_HZ = 20
_COUNTER_PERIOD = 256
_GANGLION_RESTART = 101


class Timing(NamedTuple):
    rate_hz: float
    jumps: NDArray[np.intp]
    """The rows before which the time jumps."""


def measure_times(times: NDArray[np.float64], unit_s: float | None) -> Timing | None:
    """None if the times are too coarse or too few, or could be in more than one unit."""
    steps = np.diff(times)
    rising = steps[:200_000][steps[:200_000] > 0]
    if not len(rising):
        return None
    scale = unit_s or _epoch_unit_s(float(times[0]))
    steps *= scale
    usual = float(np.median(rising)) * scale
    regular = np.mean(np.abs(steps[:200_000] - usual) < 0.3 * usual) > 0.9
    limit = 1.6 * usual if regular else max(2.5 * usual, _LONGEST_BURST_S)
    even = (steps <= limit) & (steps >= -limit)
    span, jumps = float(steps.sum(where=even)), np.flatnonzero(~even & ~np.isnan(steps)) + 1
    if not 1e-9 < span < 1e12:
        return None
    rate_hz = int(even.sum()) / span
    jitter = steps.max(where=even, initial=0) - steps.min(where=even, initial=np.inf)
    doubt = max(float(jitter) * np.sqrt(1 + len(jumps)) / span, 1e-9)
    if doubt > _MOST_DOUBT or rate_hz > 1e6 or (not unit_s and rate_hz < _SLOWEST_UNLABELED_HZ):
        return None
    nearest = min(_USUAL_RATES_HZ, key=lambda usual_hz: abs(usual_hz - rate_hz))
    for plain in (nearest, *(round(rate_hz, places) for places in range(6))):
        if abs(plain - rate_hz) <= doubt * rate_hz:
            return Timing(float(plain), jumps)
    return Timing(rate_hz, jumps)


def _epoch_unit_s(first: float) -> float:
    """A Unix time shows its unit by its size. Anything else is taken for seconds."""
    return next((unit for unit in (1e-3, 1e-6, 1e-9) if 1e8 < first * unit < 1e10), 1.0)


def find_losses(counts: NDArray, channels: int) -> dict[int, float]:
    """Samples lost before each row at which the counter skips. A whole turn cannot be seen."""
    steps = np.diff(counts)
    rising = steps[:10_000][steps[:10_000] > 0]
    if not len(rising) or not np.isfinite(steps).all():
        return {}
    step, top = np.sort(rising)[len(rising) // 2], counts.max()
    if channels == 4 and top <= 200:  # A Ganglion's count wraps in several ways.
        steps[(steps < 0) | (counts[1:] == _GANGLION_RESTART)] = step
    elif top < _COUNTER_PERIOD:
        steps[steps < 0] += _COUNTER_PERIOD if top > 200 else top + step - counts.min()
    elif top >= 2**24:
        return {}  # Beyond what float32 counts exactly.
    skips = steps > step
    if step == 2:  # A Daisy row that lost its first packet repeats a count, and then skips one.
        skips[1:] &= (steps[:-1] != 0) | (steps[1:] != 2 * step)
    return {int(row) + 1: float(steps[row] / step - 1) for row in np.flatnonzero(skips)}
