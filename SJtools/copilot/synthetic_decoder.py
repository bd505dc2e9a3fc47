"""What every synthetic decoder is: the velocities of a batch of users who try to reach targets."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from SJtools.copilot.settings import EnvSettings

Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


class SyntheticDecoder(ABC):
    """`n` independent users."""

    probabilities: Floats | None = None
    """Of each class (n, 4) at the last tick, if the decoder has classes."""
    rest: Floats
    """The probability of rest (n,)."""

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        self.settings, self.n, self.rng = settings, n, rng
        self.rest = np.zeros(n)

    @abstractmethod
    def decode(self, offset: Floats, on_target: Mask) -> Floats:
        """One tick's velocity (n, 2), 1 at full speed. `offset` runs from cursor to goal."""
