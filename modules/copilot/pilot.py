"""Running a copilot on its own clock, whatever the length of the session's tick."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from modules.copilot import actions
from modules.copilot.bayes import BayesCopilot
from modules.copilot.guide import ACTIONS, Guide
from modules.copilot.layout import TargetLayout
from modules.copilot.policy import Policy
from modules.copilot.runner import PolicyRunner
from modules.copilot.scene import TaskRules
from modules.task.targets import CENTER, Point, moved

BAYES_DT_S, BAYES_GAIN = 0.05, 0.015
_SLACK = 1e-6


class Pilot(ABC):
    """Decides every `dt_s` seconds, and pushes by its last decision in between.

    `gain` multiplies the pull over `dt_s`, and `strength` the whole push.
    """

    def __init__(self, layout: TargetLayout, dt_s: float, gain: float, strength: float) -> None:
        self._positions = layout.positions
        self._dt_s, self._gain, self._strength = dt_s, gain, strength
        self._until_decision = 0.0
        self._trial_ended = False
        self.charges = np.zeros(len(self._positions))
        actions.pull_at(self.charges, *CENTER, self._positions)  # Compiles the kernel.

    def adjust(self, sureness: float, strength: float) -> None:
        """Push with `strength` from now on. It never waits, and so has no use for `sureness`."""
        self._strength = strength

    def end_trial(self) -> None:
        """Tell the next decision that a trial has ended."""
        self._trial_ended, self._until_decision = True, 0.0
        self.charges[:] = 0

    def push(self, cursor: Point, step: Point, full_step: float, elapsed: float) -> Point:
        """What to add to the user's `step`, which is `full_step` long at full speed."""
        # Near a target the pull is stiff: a long tick taken in one stride would overshoot.
        strides = max(1, math.ceil(elapsed / self._dt_s - _SLACK))
        part = elapsed / strides / self._dt_s
        stride, total_x, total_y = (step[0] / strides, step[1] / strides), 0.0, 0.0
        for remaining in range(strides - 1, -1, -1):
            if self._until_decision < _SLACK:
                self._decide(cursor, (step[0] / full_step, step[1] / full_step), self._trial_ended)
                self._trial_ended = False
                self._until_decision += 1
            self._until_decision -= part
            x, y = self._help(cursor, stride, full_step / strides, part)
            x, y = self._strength * x, self._strength * y
            total_x, total_y = total_x + x, total_y + y
            if remaining:
                cursor = moved(cursor, (stride[0] + x, stride[1] + y))
        return total_x, total_y

    @abstractmethod
    def _decide(self, cursor: Point, velocity: Point, trial_ended: bool) -> None: ...

    def _help(self, cursor: Point, stride: Point, full_stride: float, part: float) -> Point:
        """The push at full strength over a `part` of `dt_s`."""
        x, y = actions.pull_at(self.charges, cursor[0], cursor[1], self._positions)
        return self._gain * part * x, self._gain * part * y


class BayesPilot(Pilot):
    def __init__(self, layout: TargetLayout, tick_s: float, strength: float = 1.0) -> None:
        dt_s = min(tick_s, BAYES_DT_S)
        super().__init__(layout, dt_s, BAYES_GAIN * dt_s / BAYES_DT_S, strength)
        self._bayes, spare = BayesCopilot(layout, dt_s), BayesCopilot(layout, dt_s)
        spare.act_for(0, CENTER, CENTER, False, self.charges.copy())  # Compiles the kernel.

    def _decide(self, cursor: Point, velocity: Point, trial_ended: bool) -> None:
        self._bayes.act_for(0, cursor, velocity, trial_ended, self.charges)


class PolicyPilot(Pilot):
    def __init__(self, policy: Policy, strength: float = 1.0) -> None:
        self._spec = spec = policy.spec
        super().__init__(spec.layout, spec.dt_s, spec.gain, strength)
        self._runner = PolicyRunner(policy)
        self._charging = spec.action == "chargeTargets"
        self._charge()  # Compiles the kernel.
        self.charges[:] = 0

    def _decide(self, cursor: Point, velocity: Point, trial_ended: bool) -> None:
        self._runner.step(actions.observed(cursor, velocity, trial_ended, self._spec))
        self._charge()

    def _charge(self) -> None:
        if self._charging:
            actions.fill_charges(self._runner.action, self._spec.temperature, self.charges)

    def _help(self, cursor: Point, stride: Point, full_stride: float, part: float) -> Point:
        if self._charging:
            return super()._help(cursor, stride, full_stride, part)
        x, y = actions.blend(self._runner.action, np.array(stride), full_stride).tolist()
        return x - stride[0], y - stride[1]


class GuidePilot:
    """Waits until it is sure. A `policy` adjusts it every `dt_s` of its own; none is `bayes`."""

    def __init__(
        self, scene: TaskRules, sureness: float, strength: float, policy: Policy | None = None
    ) -> None:
        self._guide, spare = Guide(scene, sureness, 1, strength), Guide(scene)
        self._runner = PolicyRunner(policy) if policy else None
        self._dt_s = policy.spec.dt_s if policy else math.inf
        self._action = np.zeros((1, len(ACTIONS)))
        self._until_decision_s, self._starting = 0.0, False
        self.charges = self._guide.belief.shares[0]
        self.probabilities: Sequence[float] = (0.0,) * 4
        self.moving = 1.0
        """What the decoder says in this tick: set both before `push`."""
        spare.observe(CENTER, CENTER, self.probabilities, 1.0, False, 1.0)  # Compiles the kernels.
        spare.step(self._action, [CENTER], 1.0)

    def adjust(self, sureness: float, strength: float) -> None:
        """Use these from the next push on."""
        self._guide.adjust(sureness, strength)

    def end_trial(self) -> None:
        """Tell the next push that a trial has ended."""
        self._starting, self._until_decision_s = True, 0.0

    def push(self, cursor: Point, step: Point, full_step: float, elapsed: float) -> Point:
        """What to add to the user's `step`, which is `full_step` long at full speed."""
        velocity, said = (step[0] / full_step, step[1] / full_step), self.probabilities
        seen = self._guide.observe(cursor, velocity, said, self.moving, self._starting, elapsed)
        self._starting = False
        while self._runner and self._until_decision_s < elapsed - _SLACK:
            self._runner.step(seen[0].tolist())
            self._action[0] = self._runner.action
            self._until_decision_s += self._dt_s
        self._until_decision_s -= elapsed
        x, y = self._guide.step(self._action, [step], elapsed)[0].tolist()
        return x - step[0], y - step[1]
