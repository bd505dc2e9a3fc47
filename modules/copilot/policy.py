"""A trained copilot as plain arrays: what it is, and the folder that it is stored in."""

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.locations import DEMO_DATA
from main.support.npz import read_npz, write_npz
from main.support.stored_json import Flag, JsonFormat, Strict
from modules.copilot import actions, guide
from modules.copilot.layout import StoredLayout, TargetLayout

SPEC_FILE, WEIGHTS_FILE = "policy.json", "weights.npz"
BUNDLED_POLICIES = DEMO_DATA / "copilot"
_RESTORE = "Restore it from a copy, or train it again."
_FORMAT = JsonFormat("copilot", _RESTORE, version=2)

Action = Literal["chargeTargets", "vxy", "guide"]
"""Version 2 adds "guide": the policy observes and acts through `modules.copilot.guide.Guide`."""


@dataclass(frozen=True)
class PolicySpec:
    """What a policy sees, what its outputs mean, and the task that it was trained for.

    A "guide" policy makes no use of `temperature`, `split_velocity`, `target_end` and `gain`.
    """

    layout: StoredLayout
    action: Action
    temperature: Annotated[float, Strict(ge=1e-6, le=1e6)]
    split_velocity: Flag
    target_end: Flag
    dt_s: Annotated[float, Strict(ge=0.001, le=10)]
    """Seconds between its steps."""
    gain: Annotated[float, Strict(ge=0, le=1)]
    """What the pull is multiplied by, in a tick of `dt_s`."""
    training: dict[str, Any] = field(default_factory=dict)
    """JSON-like notes on how it was trained."""

    @property
    def observation_size(self) -> int:
        if self.action == "guide":
            return guide.observation_size(len(self.layout.outward))
        return actions.observation_size(self)

    @property
    def action_size(self) -> int:
        if self.action == "guide":
            return len(guide.ACTIONS)
        return 3 if self.action == "vxy" else len(self.layout.positions)


class LstmWeights(NamedTuple):
    """In torch's layout: the gates are input, forget, cell and output."""

    weight_ih: NDArray
    """(4 x hidden, inputs)"""
    weight_hh: NDArray
    """(4 x hidden, hidden)"""
    bias: NDArray
    """(4 x hidden): torch's two, summed."""


@dataclass(frozen=True)
class Policy:
    """An optional LSTM, then layers of (weight (out, in), bias) with tanh between them."""

    spec: PolicySpec
    lstm: LstmWeights | None
    layers: list[tuple[NDArray, NDArray]]

    def save(self, folder: Path) -> None:
        arrays: dict[str, Any] = self.lstm._asdict() if self.lstm else {}
        for index, (weight, bias) in enumerate(self.layers):
            arrays |= {f"weight_{index}": weight, f"bias_{index}": bias}
        stored = _FORMAT.header() | asdict(self.spec) | {"layout": self.spec.layout.outward}
        folder.mkdir(parents=True, exist_ok=True)
        write_npz(folder / WEIGHTS_FILE, arrays)
        (folder / SPEC_FILE).write_text(json.dumps(stored, indent=2) + "\n", encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Policy":
        if not (folder / SPEC_FILE).is_file():
            raise InputError(
                f"{folder} is not a copilot's policy: it has no {SPEC_FILE}. "
                "Give the folder that `python -m SJtools.copilot.train` wrote."
            )
        spec = _FORMAT.load(folder / SPEC_FILE, PolicySpec)
        try:
            policy = cls(spec, *_read_weights(folder / WEIGHTS_FILE))
            policy._check_shapes()
        except InputError:
            raise
        except Exception as error:  # A wrong entry can fail in any way.
            reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
            raise InputError(
                f"The policy in {folder} is damaged: {reason.rstrip('.')}. {_RESTORE}"
            ) from error
        return policy

    def _check_shapes(self) -> None:
        size, fits = self.spec.observation_size, True
        if self.lstm:
            hidden = self.lstm.bias.size // 4
            wanted = [(4 * hidden, size), (4 * hidden, hidden), (4 * hidden,)]
            size, fits = hidden, [array.shape for array in self.lstm] == wanted
        for weight, bias in self.layers:
            fits &= weight.shape == (bias.size, size) and bias.ndim == 1
            size = bias.size
        if not (fits and self.layers and size == self.spec.action_size):
            raise ValueError(f"the shapes in {WEIGHTS_FILE} do not fit {SPEC_FILE}")


def _read_weights(path: Path) -> tuple[LstmWeights | None, list[tuple[NDArray, NDArray]]]:
    arrays = read_npz(path, _RESTORE)
    if not all(a.dtype.kind == "f" and np.isfinite(a).all() for a in arrays.values()):
        raise ValueError(f"{WEIGHTS_FILE} holds values that are not finite numbers")
    recurrent = any(name in arrays for name in LstmWeights._fields)
    lstm = LstmWeights(*(arrays.pop(name) for name in LstmWeights._fields)) if recurrent else None
    count = math.ceil(len(arrays) / 2)
    return lstm, [(arrays[f"weight_{index}"], arrays[f"bias_{index}"]) for index in range(count)]


def policies_in(folder: Path) -> list[Policy]:
    """The policy in `folder`, or else those in its sub-folders, in order of name."""
    inner = [] if (folder / SPEC_FILE).exists() else sorted(folder.glob(f"*/{SPEC_FILE}"))
    return [Policy.load(path.parent) for path in inner] or [Policy.load(folder)]


def bundled_policy(layout: TargetLayout) -> Policy:
    """The policy that Synaptick ships for `layout`."""
    for policy in policies_in(BUNDLED_POLICIES):
        if policy.spec.layout.matches(layout):
            return policy
    raise InputError(
        "No bundled policy is for these targets. Train one with: python -m SJtools.copilot.train"
    )
