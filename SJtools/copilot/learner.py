"""The PPO learner, and its weights as plain arrays."""

import math
import warnings
from typing import Any

import torch
from numpy.typing import NDArray
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO

from modules.copilot.policy import LstmWeights, Policy, PolicySpec
from SJtools.copilot.plan import TrainingPlan
from SJtools.copilot.vec_env import CopilotVecEnv

Learner = PPO | RecurrentPPO

WARM_LOG_STD = -1.5
"""A policy that already works explores gently: a standard deviation of 0.22 in place of 1."""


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
