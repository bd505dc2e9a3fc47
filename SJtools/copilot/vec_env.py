"""A batch of tasks as one stable-baselines3 environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from SJtools.copilot.batch_task import BatchTask, TickOutcome
from SJtools.copilot.env import EPISODE_TICKS, spaces
from SJtools.copilot.rewards import reward
from SJtools.copilot.settings import EnvSettings, variations


class CopilotVecEnv(VecEnv):
    """`n` tasks whose episodes end together. `outcomes` and `rewards` are of the last step.

    A step is one decision of the policy. With `varied`, the tasks are the settings' `variations`.
    """

    render_mode = None

    def __init__(
        self,
        settings: EnvSettings,
        weights: Mapping[str, float],
        n: int,
        seed: int = 0,
        varied: bool = False,
    ) -> None:
        self.settings, self._weights, self.num_envs = settings, weights, n
        self._rng = np.random.default_rng(seed)
        self._lessons = variations(settings)[:n] if varied else [settings]
        self._members = np.array_split(np.arange(n), len(self._lessons))
        super().__init__(n, *spaces(settings))

    def reset(self) -> NDArray:
        if self._seeds[0] is not None:
            self._rng = np.random.default_rng(self._seeds[0])
            self._reset_seeds()
        self.tasks = [
            BatchTask(lesson, len(members), int(self._rng.integers(2**63)))
            for lesson, members in zip(self._lessons, self._members, strict=True)
        ]
        self._steps = 0
        return self._observe()

    def _observe(self) -> NDArray:
        return np.concatenate([task.observe() for task in self.tasks])

    def step_async(self, actions: NDArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        self.outcomes: list[TickOutcome] = []
        self.rewards = np.zeros(self.num_envs, np.float32)
        for task, members in zip(self.tasks, self._members, strict=True):
            action = self._actions[members]
            played = [task.step(action) for _ in range(self.settings.decision_ticks)]
            self.rewards[members] = sum(reward(self._weights, o, task.settings) for o in played)
            self.outcomes += played
        self._steps += 1
        seen, is_over = self._observe(), self._steps >= EPISODE_TICKS
        infos: list[dict[str, Any]] = [{} for _ in seen]
        if is_over:
            infos = [{"terminal_observation": row, "TimeLimit.truncated": True} for row in seen]
            seen = self.reset()
        return seen, self.rewards.copy(), np.full(self.num_envs, is_over), infos

    def close(self) -> None:
        """The tasks hold nothing but arrays."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("The tasks of a batch share their attributes.")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("The tasks of a batch are not separate environments.")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
