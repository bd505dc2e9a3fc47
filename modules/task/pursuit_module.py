"""Continuous pursuit, written on the task contract alone."""

from typing import Literal

import numpy as np

from main.api import Tick, ValueIn, ValueOut, param
from modules.task.contract import Declaration, Score, Shape, Task, require_directions, steerable

TRIAL_S = 20.0
"""Nothing shows where a trial ends. Exports mark trials, and training makes its folds of them."""
AXES = {"horizontal": {"left", "right"}, "vertical": {"up", "down"}}


class Pursuit(Task):
    """Keep the cursor on a target that wanders smoothly and cannot be foreseen."""

    axis: Literal["auto", "both", "horizontal", "vertical"] = param(
        "auto", "Where the target wanders; 'auto' is along each axis that the decoder has."
    )
    extent: float = param(0.8, "How far it may go.", unit="workspace units", gt=0, le=1)
    turn_s: float = param(5.0, "Time between its turns; longer is slower.", unit="s", ge=0.1)
    duration_s: float | None = param(None, "End after so much task time.", unit="s", gt=0)

    cursor_step = ValueIn(2, help="The user's step in this tick, in workspace units.")
    decoded_pos = ValueOut(2, help="The cursor, in workspace units.")
    target_pos = ValueOut(2, help="The target, in workspace units.")
    state_task = ValueOut(1, "int8", "Always 20, the code of pursuit.")
    trial_index = ValueOut(1, "int32", "Trials before this one. Each lasts 20 s.")
    trial_time = ValueOut(1, "float64", "Seconds that this trial has run, without pauses.")

    def declare(self) -> Declaration:
        known = [axis for axis, pair in AXES.items() if pair <= set(steerable(self.cursor_step))]
        self._axes = {"auto": known or [*AXES], "both": [*AXES]}.get(self.axis, [self.axis])
        pair = ("decoded_pos", "target_pos")
        return Declaration(
            cues={20: "pursuit"},
            intention="target",
            scores={
                "error": Score("Mean error", "distance", pair, "units", control=True),
                "correlation": Score("Correlation", "correlation", pair, control=True),
            },
            drawing=(
                Shape("disc", at="target_pos", size=0.24, color="cued"),
                Shape("ring", at="target_pos", size=0.24, color="accent"),
                "cursor",
            ),
            planned_s=self.duration_s,
        )

    def check(self) -> None:
        super().check()
        needed = {name for axis in self._axes for name in AXES[axis]}
        remedy = "Pursuit needs both directions of an axis. With such a pair, use --set axis=auto."
        require_directions(self.cursor_step, needed, remedy)

    def setup(self) -> None:
        self._rng, self._time, self._turns = self.context.rng(), 0.0, 0
        self._free = np.array([axis in self._axes for axis in AXES])
        self._corners = np.array([(0, 0), (0, 0), self._anywhere()])
        self.state_task.array[0] = 20
        self._skipping = self._skipped = False
        self._first_trial, self._first_trial_at = 0, 0.0

    def skip(self) -> None:
        self._skipping = True

    def step(self, tick: Tick) -> None:
        if self._skipped:
            self._first_trial, self._first_trial_at = self.trial_index.numbers[0] + 1, self._time
            self.trial_index.numbers[0], self.trial_time.numbers[0] = self._first_trial, 0.0
        self._skipped, self._skipping = self._skipping, False
        if self._skipped or not (elapsed := self.running_s(tick)):
            return
        self._time += elapsed
        step = np.nan_to_num(self.cursor_step.array) * self._free
        self.decoded_pos.array[:] = (self.decoded_pos.array + step).clip(-1, 1)
        turns, t = divmod(self._time / self.turn_s, 1)
        while self._turns < turns:
            self._turns += 1
            self._corners = np.array([*self._corners[1:], self._anywhere()])
        # A quadratic B-spline rounds the corners, so the target's speed never jumps.
        self.target_pos.array[:] = [(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2] @ self._corners
        trials, self.trial_time.array[0] = divmod(self._time - self._first_trial_at, TRIAL_S)
        self.trial_index.array[0] = self._first_trial + trials
        if self.duration_s and round(self._time, 6) >= self.duration_s:
            self.context.finish()

    def _anywhere(self) -> np.ndarray:
        return self._rng.uniform(-self.extent, self.extent, 2) * self._free
