"""A training run's plan and progress, stored in one archive of arrays and JSON."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.npz import read_npz, write_npz
from main.support.stored_json import JsonFormat
from SJtools.copilot.settings import EnvSettings

MAX_ROLLOUT = 1 << 20
CRITIC_RATE = 2e-3
"""The learning rate while the critic learns alone."""

SCHEDULES: dict[str, Callable[[float], float]] = {
    "constant": lambda remaining: 1.0,
    "linear": lambda remaining: remaining,
    "cosine": lambda remaining: (1 - math.cos(math.pi * remaining)) / 2,
}
"""The share of the learning rate, from the share of the run that remains."""

CHECKPOINT_FILE = "checkpoint.npz"
MAX_BYTES = 512 * 2**20
_FORMAT = JsonFormat(
    "copilot's training", "Restore it from a copy, or start from its policy with -init.", version=1
)


@dataclass(frozen=True)
class TrainingPlan:
    settings: EnvSettings
    reward: dict[str, float]
    timesteps: int
    n_envs: int = 64
    n_steps: int = 128
    """Steps of each task between updates."""
    batch_size: int = 512
    lr: float = 3e-4
    lr_scheduler: str = "constant"
    seed: int = 0
    lstm_size: int = 64
    """0 for PPO, which has no memory."""
    layer_sizes: tuple[int, ...] = (64,)
    noise: float | None = None
    """The spread of exploration at the start. None is 1, or less for a policy that works."""
    critic_steps: int = 0
    """For this many steps only the critic learns: an untrained one would spoil a good actor."""
    epochs: int = 4
    gamma: float = 0.99
    gae_lambda: float = 0.95
    varied: bool = False
    """Whether it trains in all the `variations` of its task at once."""

    def __post_init__(self) -> None:
        if not 2 <= self.rollout <= MAX_ROLLOUT:
            raise InputError(
                f"-n_steps times -n_envs is {self.rollout:,}. Keep it from 2 to {MAX_ROLLOUT:,}."
            )
        if self.rollout % self.batch_size == 1:
            raise InputError(
                f"Batches of {self.batch_size} leave one of {self.rollout} steps by itself, which "
                "cannot be normalised. Choose another -batch_size."
            )

    @property
    def rollout(self) -> int:
        """Steps between updates, over all tasks."""
        return self.n_envs * self.n_steps

    def trains_actor(self, steps_done: int) -> bool:
        """Whether the rollout that starts at `steps_done` changes the actor."""
        return steps_done >= self.critic_steps

    def learning_rate(self, remaining: float) -> float:
        # A rollout counts as done before it is learnt from, which would make the last rate 0.
        at_its_start = min(1.0, max(0.0, remaining) + self.rollout / self.timesteps)
        if not self.trains_actor(round((1 - at_its_start) * self.timesteps)):
            return CRITIC_RATE
        return self.lr * SCHEDULES[self.lr_scheduler](at_its_start)

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"settings": self.settings.to_json()}


class Rollout(NamedTuple):
    """One point of the learning curve. The counts are of outward trials."""

    steps: int
    reward: float
    """The mean, a step."""
    trials: int
    hits: int
    hit_ticks: int


@dataclass
class _Run:
    plan: TrainingPlan
    history: list[Rollout]


@dataclass
class Checkpoint:
    plan: TrainingPlan
    history: list[Rollout] = field(default_factory=list)
    arrays: dict[str, NDArray] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return self.history[-1].steps if self.history else 0

    def save(self, folder: Path) -> None:
        """Take the last checkpoint's place in one move, so that a crash leaves a whole one."""
        run = _FORMAT.header() | {"plan": self.plan.to_json(), "history": self.history}
        arrays: dict[str, Any] = {"run": np.array(json.dumps(run).encode()), **self.arrays}
        write_npz(folder / CHECKPOINT_FILE, arrays)

    @classmethod
    def load(cls, folder: Path) -> "Checkpoint":
        path = folder / CHECKPOINT_FILE
        if not path.is_file():
            raise InputError(
                f"{folder} has no {CHECKPOINT_FILE}. Give -resume the folder of a training run, "
                "or start from a policy with -init."
            )
        arrays = read_npz(path, _FORMAT.advice, max_bytes=MAX_BYTES)
        text = arrays.pop("run", np.empty(0)).tolist()
        if not isinstance(text, bytes | str):
            raise _FORMAT.damaged(path, "'run' is missing or is not text")
        run = _FORMAT.check(_FORMAT.parse(text, path), _Run, path)
        return cls(run.plan, run.history, arrays)
