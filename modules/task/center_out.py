"""The centre-out task: move the cursor to the cued target, and hold it there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modules.labels import TRIAL_ENDINGS, Cue, GameState
from modules.task.targets import CENTER, Point, Target, moved, shuffled_blocks
from modules.task.trial_clock import TrialClock


class CenterOutTask:
    """Cues `targets` in shuffled blocks, and judges the cursor's way to each.

    With `return_to_center`, a trial to a target at the centre (cue `STILL`) follows each outward
    one. Otherwise, or if that trial times out, the cursor is put back: no outward trial gets a
    head start. After the step that ends a trial, the attributes still describe that trial.
    """

    def __init__(
        self,
        targets: Sequence[Target],
        clock: TrialClock,
        rng: np.random.Generator,
        return_to_center: bool = True,
    ) -> None:
        self.clock = clock
        self._order = shuffled_blocks(targets, rng)
        self._center = replace(targets[0], cue=Cue.STILL, position=CENTER)
        self._return_to_center = return_to_center
        self.cursor = CENTER
        self.target = next(self._order)
        self.state = GameState.MOVING
        self.trial_index = 0

    @property
    def outward(self) -> bool:
        return self.target is not self._center

    def step(self, cursor_step: Point, elapsed: float) -> GameState:
        """Move the cursor by `cursor_step` over `elapsed` seconds."""
        self.leave_ended_trial()
        self.cursor = moved(self.cursor, cursor_step)
        self.state = self.clock.advance(elapsed, self.target.contains(self.cursor))
        return self.state

    def leave_ended_trial(self) -> None:
        """Cue the next trial if this one has ended. No time passes."""
        if self.state not in TRIAL_ENDINGS:
            return
        if self.outward and self._return_to_center:
            self.target = self._center
        else:
            if self.outward or self.state != GameState.HIT:
                self.cursor = CENTER
            self.target = next(self._order)
        self.trial_index += 1
        self.state = GameState.MOVING
        self.clock.restart()
