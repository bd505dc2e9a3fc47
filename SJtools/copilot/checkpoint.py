"""A training run's state, in one archive of arrays and JSON."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from main.format_version import VERSION_KEY, check_version
from modules.npz import read_npz, write_npz
from SJtools.copilot.plan import TrainingPlan

FORMAT_VERSION = 1
CHECKPOINT_FILE = "checkpoint.npz"
MAX_BYTES = 512 * 2**20


class Rollout(NamedTuple):
    """One point of the learning curve. The counts are of outward trials."""

    steps: int
    reward: float
    """The mean, a tick."""
    trials: int
    hits: int
    hit_ticks: int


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
        run = {VERSION_KEY: FORMAT_VERSION, "plan": self.plan.to_json(), "history": self.history}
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
        advice = "Restore it from a copy, or start from its policy with -init."
        arrays = read_npz(path, advice, max_bytes=MAX_BYTES)
        try:
            run = json.loads(arrays.pop("run").item())
            check_version(run[VERSION_KEY], FORMAT_VERSION, path)
            history = [Rollout(*row) for row in run["history"]]
            return cls(TrainingPlan.from_json(run["plan"]), history, arrays)
        except InputError:
            raise
        except Exception as error:  # A wrong entry can fail in any way.
            raise InputError(f"{path} is damaged. {advice}") from error
