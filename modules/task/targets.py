"""Where targets are, what counts as touching one, and the order in which they are cued."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np

from main.support.errors import InputError
from modules.labels import Cue

Point = tuple[float, float]
Shape = Literal["round", "square"]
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
    """A target, `size` across: a round one's diameter or a square one's side."""

    cue: Cue
    position: Point
    size: float
    shape: Shape = "round"

    def contains(self, point: Point) -> bool:
        """Whether the cursor's centre is on the target, edge included."""
        x, y = abs(point[0] - self.position[0]), abs(point[1] - self.position[1])
        return (math.hypot(x, y) if self.shape == "round" else max(x, y)) <= self.size / 2


def ring_of_targets(
    count: int, distance: float, size: float, shape: Shape = "round", axis: Axis = "horizontal"
) -> list[Target]:
    """2, 4 or 8 targets around the centre, anticlockwise from the right. Two lie on `axis`."""
    if count not in (2, 4, 8):
        raise InputError(f"The task has 2, 4 or 8 targets, not {count}.")
    first = list(_HEADINGS).index(Cue.UP) if (count, axis) == (2, "vertical") else 0
    headings = list(_HEADINGS.items())[first :: len(_HEADINGS) // count]
    targets = [Target(cue, (distance * x, distance * y), size, shape) for cue, (x, y) in headings]
    if any(target.contains(CENTER) for target in targets):
        raise InputError(
            f"Targets {size:g} across at distance {distance:g} cover the centre, so they would be "
            "hit without moving. Make them smaller or move them out."
        )
    return targets


def shuffled_blocks(items: Sequence[Item], rng: np.random.Generator) -> Iterator[Item]:
    """Every item once in random order, again and again."""
    while True:
        for index in rng.permutation(len(items)):
            yield items[index]


def random_targets(size: float, rng: np.random.Generator) -> Iterator[Target]:
    """Round targets, wholly inside the workspace and clear of a target at the centre.

    Each has the cue of the nearest of the eight directions.
    """
    reach, cues = WORKSPACE_EDGE - size / 2, list(_HEADINGS)
    while True:
        x, y = rng.uniform(-reach, reach, 2).tolist()
        if math.hypot(x, y) > size:
            octant = round(math.atan2(y, x) / math.tau * len(cues))
            yield Target(cues[octant], (x, y), size)


def moved(cursor: Point, step: Point) -> Point:
    """The cursor after `step`, kept inside the workspace. A step that is not finite is ignored."""
    if not math.isfinite(step[0] + step[1]):
        return cursor
    return (
        min(WORKSPACE_EDGE, max(-WORKSPACE_EDGE, cursor[0] + step[0])),
        min(WORKSPACE_EDGE, max(-WORKSPACE_EDGE, cursor[1] + step[1])),
    )
