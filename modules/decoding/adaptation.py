"""What an adapting Kalman filter learns from: the user's intention, in trials that count."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import numpy as np

from modules.decoding.alignment_history import MOST_KEPT
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_state import STATE_SIZE
from modules.labels import CLASSES

Mode = Literal["vector", "split"]

SNAP_SLOPE = math.tan(math.radians(22.5))
SLOWING_DISTANCE = 0.2


def intended_velocity(error_x: float, error_y: float) -> tuple[float, float, float, float]:
    """The (right, left, up, down) parts of a velocity along target minus cursor.

    They sum to 1, or to less in proportion once the L1 distance is under `SLOWING_DISTANCE`.
    Within 22.5 degrees of an axis, the velocity snaps to that axis.
    """
    speed = min(1.0, (abs(error_x) + abs(error_y)) / SLOWING_DISTANCE)
    if speed == 0:
        return 0.0, 0.0, 0.0, 0.0
    if abs(error_y) <= SNAP_SLOPE * abs(error_x):
        error_y = 0.0
    elif abs(error_x) <= SNAP_SLOPE * abs(error_y):
        error_x = 0.0
    length = abs(error_x) + abs(error_y)
    x, y = speed * (error_x / length), speed * (error_y / length)
    return max(0.0, x), max(0.0, -x), max(0.0, y), max(0.0, -y)


class Intention:
    """Turns cursor and target into the `states` (n, 7) and `weights` (n,) that a filter adapts to.

    Mode "vector" gives the intended velocity as one sample. Mode "split" gives a one-hot sample
    for each direction, weighted by its part. `classes` are the directions the decoder knows.
    """

    def __init__(self, mode: Mode = "split", classes: Collection[str] = CLASSES) -> None:
        if mode not in ("vector", "split"):
            raise ValueError(f"mode must be 'vector' or 'split', not {mode!r}")
        self._unknown = [index for index, name in enumerate(CLASSES) if name not in classes]
        count = len(CLASSES) if mode == "split" else 1
        self.states = np.zeros((count, STATE_SIZE))
        self.states[:, -1] = 1
        self.weights = np.ones(count)
        if mode == "split":
            self.states[:, 2:6] = np.eye(count)
        self._parts: Any = (self.weights if mode == "split" else self.states[0, 2:6]).data

    def aim(self, cursor: Iterable[float], target: Iterable[float]) -> bool:
        """Update the samples for positions (2,). Returns whether they are fit to learn from.

        They are not if there is no target (NaN), or if it lies in a direction that the decoder was
        never trained on: the hidden state says nothing about that one.
        """
        (cursor_x, cursor_y), (target_x, target_y) = cursor, target
        error_x, error_y = target_x - cursor_x, target_y - cursor_y
        if not math.isfinite(error_x + error_y):
            return False
        parts = self._parts
        parts[0], parts[1], parts[2], parts[3] = intended_velocity(error_x, error_y)
        return not (self._unknown and any(parts[index] for index in self._unknown))


class LearntTrials:
    """The trials that `kalman` has learnt from, and those that the operator has ruled out."""

    def __init__(self, kalman: KalmanFilter) -> None:
        self._kalman = kalman
        self.pending: set[float] = set()
        """The trials learnt from and not yet committed. The caller adds to them."""
        self.barred: set[float] = set()
        self.skipping = self.skipped = False
        """Whether a trial is skipped in this tick, and whether one was in the tick before."""
        self._kept: list[tuple[float, Any]] = []
        self.freeze()

    def keep(self, checkpoint: float) -> None:
        """Remember the filter as it is at one of alignment's checkpoints."""
        if len(self._kept) == MOST_KEPT:
            self._kept = self._kept[::2]
        self._kept.append((checkpoint, self._kalman.snapshot()))

    def go_back(self, checkpoint: float) -> None:
        """Forget the trials since `checkpoint`. They were of EEG that has passed, as in idling."""
        self._kept = [kept for kept in self._kept if kept[0] <= checkpoint]
        self._kalman.restore(self._kept[-1][1])
        self.pending.clear()

    def freeze(self) -> None:
        """Make what has been committed final: `go_back` stops here."""
        self._kept = [(0.0, self._kalman.snapshot())]

    def next_tick(self) -> None:
        self.skipped, self.skipping = self.skipping, False

    def commit(self) -> None:
        self._kalman.commit()
        self.pending.clear()

    def discard(self) -> None:
        if self.pending:
            self._kalman.discard()
            self.pending.clear()

    def marked(self, mark: Mapping[str, Any], last_trial: int, ended: bool) -> None:
        """Take a mark. In the tick before, the task was in `last_trial`, which may have `ended`."""
        under_way = last_trial + (ended or self.skipped)
        kind, trial = mark["mark"], mark.get("trial")
        if trial is None:
            # As in the scores: what the operator last saw, but an ended trial cannot be skipped.
            trial = under_way if kind == "skip" else last_trial
        if kind == "restore":
            self.barred.discard(trial)
        elif kind == "reject" or (kind == "skip" and trial == under_way):
            self.barred.add(trial)
            self.skipping |= kind == "skip"
            if trial in self.pending:
                self.discard()
