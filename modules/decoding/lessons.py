"""Keeping the trials that an operator rejects or skips out of an adapting Kalman filter."""

from collections.abc import Mapping
from typing import Any

from modules.decoding.kalman import KalmanFilter


class Lessons:
    """Knows which trials `kalman` has learnt from since its last commit, and which it must not."""

    def __init__(self, kalman: KalmanFilter) -> None:
        self._kalman = kalman
        self.pending: set[float] = set()
        """The trials learnt from and not yet committed. The caller adds to them."""
        self.barred: set[float] = set()
        self.skipping = self.skipped = False
        """Whether a trial is skipped in this tick, and in the one before. See `next_tick`."""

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
