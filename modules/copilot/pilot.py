"""Running a copilot on its own clock, whatever the length of the session's tick."""

import math
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

from modules.copilot import actions
from modules.copilot.bayes import BayesCopilot
from modules.copilot.layout import TargetLayout
from modules.copilot.policy import Policy, PolicyRunner
from modules.task.targets import WORKSPACE_EDGE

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

    def end_trial(self) -> None:
        """Tell the next decision that a trial has ended."""
        self._trial_ended, self._until_decision = True, 0.0
        self.charges = np.zeros_like(self.charges)

    def push(self, cursor: NDArray, step: NDArray, full_step: float, elapsed: float) -> NDArray:
        """What to add to the user's `step` (2,), which is `full_step` long at full speed."""
        # Near a target the pull is stiff: a long tick taken in one stride would overshoot.
        strides = max(1, math.ceil(elapsed / self._dt_s - _SLACK))
        part = elapsed / strides / self._dt_s
        velocity, stride, total = step / full_step, step / strides, np.zeros(2)
        for _ in range(strides):
            if self._until_decision < _SLACK:
                self._decide(cursor, velocity, self._trial_ended)
                self._trial_ended = False
                self._until_decision += 1
            self._until_decision -= part
            push = self._strength * self._help(cursor, stride, full_step / strides, part)
            total += push
            cursor = (cursor + stride + push).clip(-WORKSPACE_EDGE, WORKSPACE_EDGE)
        return total

    @abstractmethod
    def _decide(self, cursor: NDArray, velocity: NDArray, trial_ended: bool) -> None: ...

    def _help(self, cursor: NDArray, stride: NDArray, full_stride: float, part: float) -> NDArray:
        """The push at full strength over a `part` of `dt_s`."""
        return self._gain * part * actions.pull(self.charges, cursor, self._positions)


class BayesPilot(Pilot):
    def __init__(self, layout: TargetLayout, tick_s: float, strength: float = 1.0) -> None:
        dt_s = min(tick_s, BAYES_DT_S)
        super().__init__(layout, dt_s, BAYES_GAIN * dt_s / BAYES_DT_S, strength)
        self._bayes = BayesCopilot(layout, dt_s)

    def _decide(self, cursor: NDArray, velocity: NDArray, trial_ended: bool) -> None:
        self.charges = self._bayes.act(cursor[None], velocity[None], np.array([trial_ended]))[0]


class PolicyPilot(Pilot):
    def __init__(self, policy: Policy, strength: float = 1.0) -> None:
        self._spec = spec = policy.spec
        super().__init__(spec.layout, spec.dt_s, spec.gain, strength)
        self._runner = PolicyRunner(policy)
        self._action = np.zeros(spec.action_size)

    def _decide(self, cursor: NDArray, velocity: NDArray, trial_ended: bool) -> None:
        self._action = self._runner.act(actions.observe(cursor, velocity, trial_ended, self._spec))
        if self._spec.action == "chargeTargets":
            self.charges = actions.charges(self._action, self._spec.temperature)

    def _help(self, cursor: NDArray, stride: NDArray, full_stride: float, part: float) -> NDArray:
        if self._spec.action == "vxy":
            return actions.blend(self._action, stride, full_stride) - stride
        return super()._help(cursor, stride, full_stride, part)
