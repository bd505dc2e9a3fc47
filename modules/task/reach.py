"""How the cursor made its way to one target."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modules.labels import GameState
from modules.task.targets import Point

_HOLDING, _HIT = GameState.HOLDING.value, GameState.HIT.value


@dataclass(frozen=True)
class Reach:
    """The measures of one trial. All but the first are None unless it was a hit."""

    first_touch_s: float | None = None
    """From the cue until the cursor is first on the target."""
    acquire_s: float | None = None
    """From the cue until the hold that succeeds begins."""
    dial_in_s: float | None = None
    """From the first touch until that hold begins."""
    path_efficiency: float | None = None
    """The straight line from the start to where that hold begins, over the path taken to there."""
    fitts_bits: float | None = None
    """The index of difficulty, log2(1 + distance / width)."""
    fitts_bits_per_s: float | None = None
    """`fitts_bits` over `acquire_s`."""


def measure_reach(
    states: NDArray, times: NDArray, path: NDArray, start: Point, target: Point, width: float
) -> Reach:
    """Measure a trial from its ticks' `GameState`s (n,), trial times (n,) and cursors (n, 2)."""
    on_target = (states == _HOLDING) | (states == _HIT)
    if not on_target.any():
        return Reach()
    first_touch_s = float(times[on_target.argmax()])
    if states[-1] != _HIT:
        return Reach(first_touch_s)
    off_target = np.flatnonzero(~on_target)
    held_from = off_target[-1] + 1 if len(off_target) else 0
    acquire_s = float(times[held_from])
    travelled = straight = math.nan
    if np.isfinite(path).all():
        steps = np.diff(path[: held_from + 1].astype(np.float64), axis=0, prepend=[start])
        travelled, straight = float(np.hypot(*steps.T).sum()), math.dist(start, path[held_from])
    widths = ratio(math.dist(start, target), width)
    bits = None if widths is None else math.log2(1 + widths)
    return Reach(
        first_touch_s,
        acquire_s,
        dial_in_s=acquire_s - first_touch_s,
        path_efficiency=ratio(straight, travelled),
        fitts_bits=bits,
        fitts_bits_per_s=None if bits is None else ratio(bits, acquire_s),
    )


def ratio(amount: float, per: float) -> float | None:
    """`amount / per`, or None if there is nothing to divide by or the result is not finite."""
    return amount / per if per > 0 and math.isfinite(amount / per) else None
