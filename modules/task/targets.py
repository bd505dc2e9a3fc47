"""The basics of every task: the workspace, targets, the order of cues, and time limits."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from main.support.errors import InputError
from modules.labels import Cue

Point = tuple[float, float]
TargetShape = Literal["round", "square"]
Axis = Literal["horizontal", "vertical"]
Item = TypeVar("Item")

CENTER: Point = (0.0, 0.0)
WORKSPACE_EDGE = 1.0
"""The workspace runs from minus this to plus this on both axes, y up."""

_DIAGONAL = math.sqrt(0.5)
_HEADINGS = {
    Cue.RIGHT: (1, 0),
    Cue.RIGHT_UP: (_DIAGONAL, _DIAGONAL),
    Cue.UP: (0, 1),
    Cue.LEFT_UP: (-_DIAGONAL, _DIAGONAL),
    Cue.LEFT: (-1, 0),
    Cue.LEFT_DOWN: (-_DIAGONAL, -_DIAGONAL),
    Cue.DOWN: (0, -1),
    Cue.RIGHT_DOWN: (_DIAGONAL, -_DIAGONAL),
}


@dataclass(frozen=True)
class Target:
    """A target with its cue. It is `size` across, in workspace units."""

    cue: Cue
    position: Point
    size: float


def ring_of_targets(
    count: int, distance: float, size: float, axis: Axis = "horizontal"
) -> list[Target]:
    """Place 2, 4 or 8 targets on a ring, anticlockwise from the right. Two lie on `axis`."""
    if count not in (2, 4, 8):
        raise InputError(f"The task has 2, 4 or 8 targets, not {count}.")
    first = list(_HEADINGS).index(Cue.UP) if (count, axis) == (2, "vertical") else 0
    headings = list(_HEADINGS.items())[first :: len(_HEADINGS) // count]
    return [Target(cue, (distance * x, distance * y), size) for cue, (x, y) in headings]


def shuffled_blocks(items: Sequence[Item], rng: np.random.Generator) -> Iterator[Item]:
    """Yield every item once in random order, again and again."""
    while True:
        for index in rng.permutation(len(items)):
            yield items[index]


def random_targets(size: float, rng: np.random.Generator) -> Iterator[Target]:
    """Yield round targets, wholly inside the workspace and clear of a target at the centre.

    Each has the cue of the nearest of the eight directions.
    """
    reach, cues = WORKSPACE_EDGE - size / 2, list(_HEADINGS)
    while True:
        x, y = rng.uniform(-reach, reach, 2).tolist()
        if math.hypot(x, y) > size:
            octant = round(math.atan2(y, x) / math.tau * len(cues))
            yield Target(cues[octant], (x, y), size)


def reached(time_s: float, limit_s: float) -> bool:
    """Test whether a sum of ticks has reached a limit, in spite of its rounding errors."""
    return time_s >= limit_s - 1e-6
