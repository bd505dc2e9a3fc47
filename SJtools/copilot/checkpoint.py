"""A training run's state, in one archive of arrays and JSON."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.npz import read_npz, write_npz
from main.support.stored_json import JsonFormat
from SJtools.copilot.plan import TrainingPlan

CHECKPOINT_FILE = "checkpoint.npz"
MAX_BYTES = 512 * 2**20
_FORMAT = JsonFormat(
    "copilot's training", "Restore it from a copy, or start from its policy with -init.", version=1
)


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
