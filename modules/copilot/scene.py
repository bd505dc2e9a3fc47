"""The copilot's prior knowledge: where targets can be, the task's rules, and how users steer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from main.support.stored_json import Number, StoredAs
from modules.kernel import kernel
from modules.labels import CLASSES
from modules.task.targets import CENTER, Point, TargetShape

_SAME_PLACE = 1e-3

LARGER_AXIS_SHARE = 0.5
"""How often a user takes the larger axis of the error, and not either in proportion to it."""
ARRIVAL_DISTANCE = 0.04
"""Within about this distance of their goal, a user may choose anything."""


@dataclass(frozen=True)
class TargetLayout:
    """The outward targets. A copilot has one charge for each, and a last one for the centre."""

    outward: tuple[Point, ...]

    @classmethod
    def of(cls, positions: Sequence[Sequence[float]]) -> "TargetLayout":
        return cls(tuple((float(x), float(y)) for x, y in positions))

    @property
    def positions(self) -> NDArray[np.float64]:
        """The positions (targets + 1, 2), with the centre last."""
        return np.array([*self.outward, CENTER])

    def matches(self, other: "TargetLayout") -> bool:
        return len(self.outward) == len(other.outward) and bool(
            np.allclose(self.positions, other.positions, atol=_SAME_PLACE)
        )


StoredLayout = Annotated[TargetLayout, StoredAs(list[tuple[Number, Number]], TargetLayout.of)]
"""A layout that JSON holds as the list of its outward targets."""


@dataclass(frozen=True)
class TaskRules:
    """The rules that hold in every trial. None of them tells which target is cued."""

    layout: TargetLayout
    target_size: float = 0.4
    shape: TargetShape = "round"
    timeout_s: float = 24.0
    center_target: bool | None = True
    """Whether the user steers back to the centre between targets; None if that is not known."""
    classes: tuple[str, ...] = CLASSES
    """The directions that the decoder knows. With none, the velocity is the only evidence."""

    @classmethod
    def of(cls, info: Mapping[str, Any], classes: tuple[str, ...]) -> "TaskRules":
        """Read the rules from the `info` of a task's `decoded_pos`, with defaults for the rest."""
        layout = TargetLayout.of(info["targets"])
        # Targets of unknown size must leave room between them and at the centre.
        places = np.unique(layout.positions, axis=0)
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        size = min(cls.target_size, 0.75 * apart[apart > 0].min(initial=math.inf))
        return cls(
            layout,
            float(info.get("target_size", size)),
            info.get("target_shape", cls.shape),
            float(info.get("timeout_s", cls.timeout_s)),
            bool(info["center_target"]) if "center_target" in info else None,
            classes,
        )

    @property
    def known(self) -> NDArray[np.float64]:
        """A mask (4,): 1 for each of `CLASSES` that the decoder knows, or else 0."""
        return np.array([float(name in self.classes) for name in CLASSES])


@kernel()
def choices(to_x: float, to_y: float, known: NDArray) -> tuple[float, float, float, float]:
    """Return the chances of choosing right, left, up and down, with the goal at this offset."""
    along_x = abs(to_x) * known[0 if to_x > 0 else 1]
    along_y = abs(to_y) * known[2 if to_y > 0 else 3]
    squared = along_x * along_x + along_y * along_y
    aimed = squared / (squared + ARRIVAL_DISTANCE**2)
    any_one = (1 - aimed) / (known[0] + known[1] + known[2] + known[3])
    share = 0.5
    if squared > 1e-12:
        # The high power is a soft "larger": nobody judges a near tie exactly.
        larger = along_x**6 / (along_x**6 + along_y**6)
        share = LARGER_AXIS_SHARE * larger + (1 - LARGER_AXIS_SHARE) * along_x / (along_x + along_y)
    on_x, on_y = aimed * share, aimed * (1 - share)
    return (
        any_one * known[0] + on_x * (to_x > 0),
        any_one * known[1] + on_x * (to_x <= 0),
        any_one * known[2] + on_y * (to_y > 0),
        any_one * known[3] + on_y * (to_y <= 0),
    )
