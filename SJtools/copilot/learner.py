"""The PPO learner, its batch of environments, and its weights as plain arrays."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from modules.copilot.policy import LstmWeights, Policy, PolicySpec
from SJtools.copilot.batch_task import BatchTask, TickOutcome
from SJtools.copilot.checkpoint import TrainingPlan
from SJtools.copilot.env import EPISODE_TICKS, spaces
from SJtools.copilot.rewards import reward
from SJtools.copilot.settings import EnvSettings, variations

Learner = PPO | RecurrentPPO

WARM_LOG_STD = -1.5
"""A policy that already works explores gently: a standard deviation of 0.22 in place of 1."""


class CopilotVecEnv(VecEnv):
    """A batch of `n` tasks whose episodes end together. `outcomes` are those of the last step.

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


def build_learner(plan: TrainingPlan, steps_done: int = 0) -> Learner:
    """An untrained learner. One that resumes at `steps_done` meets new trials."""
    network: dict[str, Any] = {"net_arch": {"pi": list(plan.layer_sizes), "vf": [64]}}
    if plan.lstm_size:
        network["lstm_hidden_size"] = plan.lstm_size
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        learner = (RecurrentPPO if plan.lstm_size else PPO)(
            "MlpLstmPolicy" if plan.lstm_size else "MlpPolicy",
            CopilotVecEnv(plan.settings, plan.reward, plan.n_envs, varied=plan.varied),
            learning_rate=plan.learning_rate,
            n_steps=plan.n_steps,
            batch_size=plan.batch_size,
            n_epochs=plan.epochs,
            gamma=plan.gamma,
            gae_lambda=plan.gae_lambda,
            policy_kwargs=network,
            seed=(plan.seed + steps_done) % 2**32,
            device="cpu",
        )
    if plan.settings.action == "guide":
        # The action of all zeros is `bayes`, so this start imitates it exactly.
        torch.nn.init.zeros_(_actor_layers(learner)[-1].weight)
    learner.num_timesteps = steps_done
    return learner


def export_policy(learner: Learner, spec: PolicySpec) -> Policy:
    """The learner's deterministic action, in the form that the live loop runs."""
    lstm = None
    if isinstance(learner, RecurrentPPO):
        weight_ih, weight_hh, bias_ih, bias_hh = map(_array, _lstm_parameters(learner))
        lstm = LstmWeights(weight_ih, weight_hh, bias_ih + bias_hh)
    layers = [(_array(layer.weight), _array(layer.bias)) for layer in _actor_layers(learner)]
    return Policy(spec, lstm, layers)


@torch.no_grad()
def warm_start(learner: Learner, policy: Policy) -> None:
    """Make the learner act as `policy`, whose shape it has. Its critic stays untrained."""
    pairs: list[tuple[torch.Tensor, NDArray]] = []
    if policy.lstm:
        pairs += zip(_lstm_parameters(learner), [*policy.lstm, 0 * policy.lstm.bias], strict=True)
    for layer, (weight, bias) in zip(_actor_layers(learner), policy.layers, strict=True):
        pairs += [(layer.weight, weight), (layer.bias, bias)]
    for parameter, array in pairs:
        parameter.copy_(torch.tensor(array))
    learner.policy.log_std.fill_(WARM_LOG_STD)


@torch.no_grad()
def set_noise(learner: Learner, spread: float) -> None:
    learner.policy.log_std.fill_(math.log(spread))


def let_actor_learn(learner: Learner, allowed: bool) -> None:
    for name, parameter in learner.policy.named_parameters():
        if name.startswith(("lstm_actor", "mlp_extractor.policy_net", "action_net", "log_std")):
            parameter.requires_grad_(allowed)


def learner_arrays(learner: Learner) -> dict[str, NDArray]:
    """The weights of actor and critic, and the optimiser's moments."""
    arrays = {f"net/{name}": _array(value) for name, value in learner.policy.state_dict().items()}
    for index, moments in learner.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"adam/{index}/{name}": _array(value) for name, value in moments.items()}
    return arrays


def restore_arrays(learner: Learner, arrays: dict[str, NDArray]) -> None:
    """The inverse of `learner_arrays`."""
    weights: dict[str, torch.Tensor] = {}
    moments: dict[int, dict[str, torch.Tensor]] = {}
    for key, array in arrays.items():
        part, *index, name = key.split("/")
        home = weights if part == "net" else moments.setdefault(int(index[0]), {})
        home[name] = torch.tensor(array)
    learner.policy.load_state_dict(weights)
    optimizer = learner.policy.optimizer
    optimizer.load_state_dict(optimizer.state_dict() | {"state": moments})


def _lstm_parameters(learner: Learner) -> list[torch.Tensor]:
    names = ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
    return [learner.policy.get_parameter(f"lstm_actor.{name}_l0") for name in names]


def _actor_layers(learner: Learner) -> list[torch.nn.Linear]:
    modules = [*learner.policy.mlp_extractor.policy_net, learner.policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def _array(tensor: torch.Tensor) -> NDArray:
    return tensor.detach().numpy().copy()
