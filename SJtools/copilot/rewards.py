"""Rewards: a sum of named, weighted terms."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from main.support.errors import InputError, Problems, suggest
from main.support.yaml_file import read_yaml
from SJtools.copilot.batch_task import TickOutcome
from SJtools.copilot.decoders import Floats
from SJtools.copilot.settings import EnvSettings

DEFAULT_REWARD = Path(__file__).with_name("default_reward.yaml")
GUIDE_REWARD = Path(__file__).with_name("guide_reward.yaml")
MAX_WEIGHT = 1e6


def _length(vectors: Floats) -> Floats:
    return np.hypot(vectors[:, 0], vectors[:, 1])


def _progress(outcome: TickOutcome, settings: EnvSettings) -> Floats:
    return _length(outcome.offset_before) - _length(outcome.offset_after)


def _progress_exp(outcome: TickOutcome, settings: EnvSettings) -> Floats:
    before, after = _length(outcome.offset_before), _length(outcome.offset_after)
    return np.exp(-after / settings.target_size) - np.exp(-before / settings.target_size)


def _heading(outcome: TickOutcome, settings: EnvSettings) -> Floats:
    way, step = outcome.offset_before, outcome.offset_before - outcome.offset_after
    return settings.dt_s * (way * step).sum(axis=1) / (_length(way) * _length(step) + 1e-12)


TERMS: dict[str, Callable[[TickOutcome, EnvSettings], Floats]] = {
    "progress": _progress,
    "progress_exp": _progress_exp,
    "heading": _heading,
    "belief": lambda outcome, settings: outcome.belief_rise * np.ones(len(outcome.hit)),
    "hit": lambda outcome, settings: outcome.hit.astype(float),
    "selection": lambda outcome, settings: (outcome.hit & outcome.outward).astype(float),
    "wrong": lambda outcome, settings: outcome.wrong.astype(float),
    "timeout": lambda outcome, settings: outcome.timed_out.astype(float),
    # Trials follow one another without end, so a cost on every tick would be a mere constant.
    "time": lambda outcome, settings: settings.dt_s * ~outcome.on_target,
}


def reward(weights: Mapping[str, float], outcome: TickOutcome, settings: EnvSettings) -> Floats:
    """Each task's reward (n,) for one tick."""
    total = np.zeros(len(outcome.hit))
    for name, weight in weights.items():
        if weight:
            total += weight * TERMS[name](outcome, settings)
    return total


def read_reward(path: Path = DEFAULT_REWARD) -> dict[str, float]:
    """The weights in a YAML file of `term: weight` lines."""
    tree, problems = read_yaml(path), Problems()
    if not isinstance(tree.value, dict):
        raise InputError(f"{path}: expected lines of `term: weight`, for {', '.join(TERMS)}.")
    for name, entry in tree.value.items():
        if name not in TERMS:
            problems.add(entry.place, f"there is no reward term '{name}'. {suggest(name, TERMS)}")
        elif type(entry.value) not in (int, float) or not abs(entry.value) <= MAX_WEIGHT:
            problems.add(entry.place, f"{name} needs a number within {MAX_WEIGHT:,.0f} of zero.")
    problems.raise_if_any()
    weights = {name: float(entry.value) for name, entry in tree.value.items()}
    if not any(weights.values()):
        raise InputError(f"{path}: no term has a weight, so nothing would be learnt. Give one.")
    return weights
