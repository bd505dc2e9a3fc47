"""Where targets can be: all that a copilot is told about the task."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from main.support.stored_json import Number, StoredAs
from modules.task.targets import CENTER, Point

_SAME_PLACE = 1e-3


@dataclass(frozen=True)
class TargetLayout:
    """The outward targets. A copilot has one charge for each, and a last one for the centre."""

    outward: tuple[Point, ...]

    @classmethod
    def of(cls, positions: Sequence[Sequence[float]]) -> "TargetLayout":
        return cls(tuple((float(x), float(y)) for x, y in positions))

    @property
    def positions(self) -> NDArray[np.float64]:
        """(targets + 1, 2), the centre last."""
        return np.array([*self.outward, CENTER])

    def matches(self, other: "TargetLayout") -> bool:
        return len(self.outward) == len(other.outward) and bool(
            np.allclose(self.positions, other.positions, atol=_SAME_PLACE)
        )


StoredLayout = Annotated[TargetLayout, StoredAs(list[tuple[Number, Number]], TargetLayout.of)]
"""A layout that JSON holds as the list of its outward targets."""
