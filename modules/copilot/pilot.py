"""Running a copilot on its own clock, whatever the length of the session's tick."""

import math
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from modules.copilot import actions
from modules.copilot.guide import ACTIONS, Guide
from modules.copilot.policy import Policy, PolicyRunner
from modules.copilot.scene import TaskRules
from modules.task.center_out import moved
from modules.task.targets import CENTER, Point

_SLACK = 1e-6


class PolicyPilot:
    """Run a "chargeTargets" or "vxy" policy, which pushes without waiting to be sure.

    The policy decides at the interval that it was trained with, and its last decision stands in
    between. `strength` multiplies the whole push.
    """

    def __init__(self, policy: Policy, strength: float = 1.0) -> None:
        self._spec, self._strength = policy.spec, strength
        self._positions = policy.spec.layout.positions
        self._runner = PolicyRunner(policy)
        self._uses_charges = policy.spec.action == "chargeTargets"
        self._until_decision = 0.0
        self._trial_ended = False
        self.charges = np.zeros(len(self._positions))
        # Compile the kernels before the first tick.
        self._update_charges()
        moved(*CENTER, 0.0, 0.0)
        actions.pull_at(self.charges, *CENTER, self._positions)
        self.charges[:] = 0

    def adjust(self, sureness: float, strength: float) -> None:
        """Push with `strength` from now on. It never waits, and so has no use for `sureness`."""
        self._strength = strength

    def end_trial(self) -> None:
        """Tell the next decision that a trial has ended."""
        self._trial_ended, self._until_decision = True, 0.0
        self.charges[:] = 0

    def push(self, cursor: Point, step: Point, full_step: float, elapsed: float) -> Point:
        """Return the push to add to the user's `step`, which is `full_step` long at full speed."""
        # Near a target the pull is stiff: a long tick taken in one stride would overshoot.
        strides = max(1, math.ceil(elapsed / self._spec.dt_s - _SLACK))
        part = elapsed / strides / self._spec.dt_s
        stride, total_x, total_y = (step[0] / strides, step[1] / strides), 0.0, 0.0
        for remaining in range(strides - 1, -1, -1):
            if self._until_decision < _SLACK:
                self._decide(cursor, (step[0] / full_step, step[1] / full_step), self._trial_ended)
                self._trial_ended = False
                self._until_decision += 1
            self._until_decision -= part
            x, y = self._full_push(cursor, stride, full_step / strides, part)
            x, y = self._strength * x, self._strength * y
            total_x, total_y = total_x + x, total_y + y
            if remaining:
                cursor = moved(cursor[0], cursor[1], stride[0] + x, stride[1] + y)
        return total_x, total_y

    def _decide(self, cursor: Point, velocity: Point, trial_ended: bool) -> None:
        self._runner.step(actions.observed(cursor, velocity, trial_ended, self._spec))
        self._update_charges()

    def _update_charges(self) -> None:
        if self._uses_charges:
            actions.fill_charges(self._runner.action, self._spec.temperature, self.charges)

    def _full_push(self, cursor: Point, stride: Point, full_stride: float, part: float) -> Point:
        """Return the push at full strength over a `part` of the policy's interval."""
        if self._uses_charges:
            x, y = actions.pull_at(self.charges, cursor[0], cursor[1], self._positions)
            return self._spec.gain * part * x, self._spec.gain * part * y
        x, y = actions.blend(self._runner.action, np.array(stride), full_stride).tolist()
        return x - stride[0], y - stride[1]


class GuidePilot:
    """Run the copilot that waits until it is sure: `bayes`, or `bayes` adjusted by a `policy`."""

    def __init__(
        self, scene: TaskRules, sureness: float, strength: float, policy: Policy | None = None
    ) -> None:
        self._guide, spare = Guide(scene, sureness, 1, strength), Guide(scene)
        self._runner = PolicyRunner(policy) if policy else None
        self._dt_s = policy.spec.dt_s if policy else math.inf
        self._action = (self._runner.action if self._runner else np.zeros(len(ACTIONS)))[None]
        # Indexing NumPy's arrays would cost more than the kernels do.
        rows = (self._guide.seen[0], self._guide.observation[0], self._guide.steps[0])
        self._rows: list[Any] = [row.data for row in rows]
        self._fill_seen = struct.Struct(f"{len(rows[0])}d").pack_into
        self._until_decision_s, self._starting = 0.0, False
        self.charges = self._guide.belief.shares[0]
        self.probabilities: Sequence[float] = (0.0,) * 4
        self.moving = 1.0
        """The decoder's output in this tick. Set both attributes before `push`."""
        spare.observe(CENTER, CENTER, self.probabilities, 1.0, False, 1.0)  # Compiles the kernels.
        spare.step(self._action, [CENTER], 1.0)

    def adjust(self, sureness: float, strength: float) -> None:
        """Change the settings from the next push on."""
        self._guide.adjust(sureness, strength)

    def forget_bias(self) -> None:
        """Learn the decoder's bias afresh."""
        self._guide.belief.forget_bias()

    def end_trial(self) -> None:
        """Tell the next push that a trial has ended."""
        self._starting, self._until_decision_s = True, 0.0

    def push(self, cursor: Point, step: Point, full_step: float, elapsed: float) -> Point:
        """Return the push to add to the user's `step`, which is `full_step` long at full speed."""
        seen, observation, whole_step = self._rows
        velocity, said = (step[0] / full_step, step[1] / full_step), self.probabilities
        self._fill_seen(seen, 0, *cursor, *velocity, *said, self.moving, self._starting)
        self._guide.look(elapsed)
        self._starting = False
        while self._runner and self._until_decision_s < elapsed - _SLACK:
            self._runner.step(observation)
            self._until_decision_s += self._dt_s
        self._until_decision_s -= elapsed
        whole_step[0], whole_step[1] = step
        self._guide.act(self._action, elapsed)
        return whole_step[0] - step[0], whole_step[1] - step[1]
