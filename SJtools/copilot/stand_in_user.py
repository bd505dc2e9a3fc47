"""What synthetic users intend: late, one direction at a time, and now and then nothing."""

import numpy as np
from numpy.typing import NDArray

from modules.labels import CLASS_DIRECTIONS, CLASSES
from SJtools.copilot.settings import EnvSettings
from SJtools.copilot.synthetic_decoder import Floats, Mask

MOVES = np.array([CLASS_DIRECTIONS[name] for name in CLASSES], dtype=np.float64)
REST = len(CLASSES)

SIGHT_DELAY_S = (0.3, 0.7)
DECISION_S = 0.5
EITHER_AXIS_SHARE = 0.5
"""Of users who choose an axis in proportion to its error, and not always the larger."""
WORK_S, REST_S = 200.0, 10.0
"""The mean lengths of work and of a rest."""


class Users:
    """`n` users. `intended` (n,) indexes `MOVES`, or is `REST`."""

    def __init__(self, settings: EnvSettings, n: int, rng: np.random.Generator) -> None:
        self._settings, self._rng, self._tick = settings, rng, 0
        self._seen = np.zeros((settings.ticks(SIGHT_DELAY_S[1]) + 1, n, 2))
        self._decision_ticks = settings.ticks(DECISION_S)
        self._phase = rng.integers(self._decision_ticks, size=n)
        self._delay = np.zeros(n, dtype=np.int64)
        self._either_axis, self.resting = np.zeros((2, n), dtype=bool)
        self.intended = np.full(n, REST)

    def replace(self, who: NDArray[np.intp]) -> None:
        """Give these places to users with new habits."""
        least, most = map(self._settings.ticks, SIGHT_DELAY_S)
        self._delay[who] = self._rng.integers(least, most, who.size, endpoint=True)
        self._either_axis[who] = self._rng.random(who.size) < EITHER_AXIS_SHARE

    def look(self, offset: Floats, known: Mask) -> None:
        """One tick. Each user intends only the directions (4,) that the decoder has `known`."""
        self._tick += 1
        self._seen[self._tick % len(self._seen)] = offset
        who = np.flatnonzero(self._phase == self._tick % self._decision_ticks)
        switch, pick = self._rng.random((2, who.size))
        self.resting[who] ^= switch < DECISION_S / np.where(self.resting[who], REST_S, WORK_S)
        error = self._seen[(self._tick - self._delay[who]) % len(self._seen), who]
        progress = np.maximum(error @ MOVES.T, 0) * known
        summed = progress.cumsum(axis=1)
        in_proportion = (summed < pick[:, None] * summed[:, -1:]).sum(axis=1)
        chosen = np.where(self._either_axis[who], in_proportion, progress.argmax(axis=1))
        self.intended[who] = np.where(self.resting[who] | (summed[:, -1] == 0), REST, chosen)
