"""Noticing that an electrode which had a lasting fault is good again."""

import numpy as np
from numpy.typing import NDArray

LASTING_S = 2.0
"""How long a fault, or its absence, must last to count. A blink or a single spike is shorter."""


class Recoveries:
    """Follows which channels are faulty over a session."""

    def __init__(self, channels: int) -> None:
        self._broken = np.zeros(channels, bool)
        self._agreed_at = np.zeros(channels)

    def add(self, faulty: NDArray[np.bool_], seconds: float) -> list[int]:
        """Take each channel's state at this session time, and list those that have recovered."""
        self._agreed_at[faulty == self._broken] = seconds
        changed = seconds - self._agreed_at >= LASTING_S
        self._broken[changed], self._agreed_at[changed] = faulty[changed], seconds
        return np.flatnonzero(changed & ~faulty).tolist()
