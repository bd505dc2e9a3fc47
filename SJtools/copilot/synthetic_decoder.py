"""What every synthetic decoder is: the velocities of a batch of users who try to reach targets."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from modules.labels import CLASSES
from SJtools.copilot.settings import EnvSettings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class SyntheticDecoder(ABC):
    """`n` independent users."""

    classes: tuple[str, ...] = ()
    """The directions that it gives probabilities of."""

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        self.settings, self.n, self.rng = settings, n, rng
        self.probabilities = np.zeros((n, len(CLASSES)))
        """Of each direction, at the last tick."""
        self.moving = np.ones(n)
        """The share of its speed that the rest gate left the velocity."""
        self.speed = np.ones((n, 1))
        """Each user's gain, as a share of the task's."""

    @abstractmethod
    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        """One tick's velocity (n, 2), 1 at full speed. `offset` runs from cursor to goal."""
