"""The time axis that a session's figures share."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

_MINUTES_FROM_S = 300


@dataclass(frozen=True)
class Timeline:
    seconds: NDArray
    """(ticks,) since the session began. Empty if the files do not say."""

    def at(self, ticks: NDArray) -> NDArray:
        """Where these ticks fall on the axis."""
        return self.seconds[np.clip(ticks, 0, len(self.seconds) - 1)] / self._unit[0]

    def mark(self, axes: Axes) -> None:
        unit_s, name = self._unit
        axes.set(xlabel=f"session time ({name})", xlim=(0, max(self.seconds[-1], 1) / unit_s))

    @property
    def _unit(self) -> tuple[int, str]:
        return (60, "min") if self.seconds[-1] > _MINUTES_FROM_S else (1, "s")
