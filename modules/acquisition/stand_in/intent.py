"""A stand-in subject's choice of direction, from what it sees on the screen."""

import math
from collections import deque
from collections.abc import Collection, Sequence
from typing import Literal

import numpy as np

from modules.labels import CLASS_CUES, CLASS_DIRECTIONS, CLASSES, Cue

Strategy = Literal["larger_axis", "proportional"]

VISUAL_DELAY_S = 0.3
DECISION_INTERVAL_S = 0.5
EYE_MOVEMENT_S = 0.2
RESPONSE_S = 0.25
"""The time in which a response to flicker reaches half its size."""

_SLACK_S = 1e-6
_PROMPTED = {cue.value: CLASS_DIRECTIONS[name] for name, cue in CLASS_CUES.items()}


class LateCue:
    """A cue as it was `delay_s` ago. Before that it is `Cue.STILL`."""

    def __init__(self, delay_s: float) -> None:
        self._delay_s = delay_s
        self._on_the_way: deque[tuple[float, Cue]] = deque()
        self._arrived = Cue.STILL

    def update(self, time_s: float, cue: Cue) -> Cue:
        self._on_the_way.append((time_s, cue))
        while self._on_the_way and self._on_the_way[0][0] <= time_s - self._delay_s + _SLACK_S:
            self._arrived = self._on_the_way.popleft()[1]
        return self._arrived


class Intent:
    """Sees the cursor `delay_s` late, and at intervals chooses a direction that reduces the error.

    It takes the one of `directions` that helps most or, given `rng`, draws one in proportion to
    how much each would help. With no target, or no direction that would help, it rests
    (`Cue.STILL`).
    """

    def __init__(
        self,
        directions: Collection[str] = CLASSES,
        delay_s: float = VISUAL_DELAY_S,
        rng: np.random.Generator | None = None,
    ) -> None:
        self._delay_s, self._rng = delay_s, rng
        self._choices = [
            (CLASS_CUES[name], *CLASS_DIRECTIONS[name]) for name in CLASSES if name in directions
        ]
        self._unseen: deque[tuple[float, Sequence[float]]] = deque()
        self._seen: Sequence[float] = (math.nan, math.nan)
        self._decisions = 0
        self._intention = Cue.STILL

    def update(self, time_s: float, cursor: Sequence[float], target: Sequence[float]) -> Cue:
        """The intention from `time_s` on. Positions are (x, y); no target is NaN."""
        self._unseen.append((time_s, cursor))
        while self._unseen and self._unseen[0][0] <= time_s - self._delay_s + _SLACK_S:
            self._seen = self._unseen.popleft()[1]
        decisions = int((time_s + _SLACK_S) / DECISION_INTERVAL_S)
        if decisions > self._decisions:
            self._decisions = decisions
            self._intention = self._choose(target[0] - self._seen[0], target[1] - self._seen[1])
        return self._intention

    def follow(self, time_s: float, prompt: int) -> Cue:
        """The intention from `time_s` on, when the screen shows the `Cue` code `prompt`."""
        return self.update(time_s, (0, 0), _PROMPTED.get(prompt, (math.nan, math.nan)))

    def _choose(self, error_x: float, error_y: float) -> Cue:
        helpful = {
            cue: progress
            for cue, x, y in self._choices
            if (progress := x * error_x + y * error_y) > 0
        }
        if self._rng is None or len(helpful) < 2:
            return max(helpful, key=helpful.__getitem__, default=Cue.STILL)
        horizontal, vertical = helpful
        drawn = self._rng.random() * sum(helpful.values())
        return horizontal if drawn < helpful[horizontal] else vertical
