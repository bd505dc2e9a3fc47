"""The task as a Gymnasium environment."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.rewards import read_reward, reward
from SJtools.copilot.settings import EnvSettings

EPISODE_TICKS = 4096
"""An episode spans many trials, because the live loop keeps a policy's memory between them."""

_OBSERVATION_BOUND = float(np.finfo(np.float32).max)
"""A decoded velocity has no limit of its own."""


def spaces(settings: EnvSettings) -> tuple[Box, Box]:
    """The observation space and the action space."""
    size = settings.policy_spec().observation_size
    return (
        Box(-_OBSERVATION_BOUND, _OBSERVATION_BOUND, (size,), np.float32),
        Box(-1.0, 1.0, (settings.action_size,), np.float32),
    )


class CopilotEnv(gymnasium.Env):
    """One task. When a trial ends, `info` has its `hit`, `wrong`, `outward` and `ticks`."""

    def __init__(
        self, settings: EnvSettings | None = None, weights: Mapping[str, float] | None = None
    ) -> None:
        self.settings, self._weights = settings or EnvSettings(), weights or read_reward()
        self.observation_space, self.action_space = spaces(self.settings)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray, dict[str, Any]]:
        super().reset(seed=seed)
        self.task = BatchTask(self.settings, 1, int(self.np_random.integers(2**63)))
        self._ticks = 0
        return self.task.observe()[0], {}

    def step(self, action: NDArray) -> tuple[NDArray, float, bool, bool, dict[str, Any]]:
        earned = 0.0
        for _ in range(self.settings.decision_ticks):
            outcome = self.task.step(np.asarray(action)[None])
            self._ticks += 1
            earned += reward(self._weights, outcome, self.settings).item()
            if outcome.ended[0]:
                break
        trial = {name: getattr(outcome, name) for name in ("hit", "wrong", "outward", "ticks")}
        info = {name: value.item() for name, value in trial.items()} if outcome.ended[0] else {}
        return self.task.observe()[0], earned, False, self._ticks >= EPISODE_TICKS, info
