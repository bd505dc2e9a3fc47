"""A trained copilot as plain arrays: its description, its stored folder, and running it."""

import json
import math
import struct
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.locations import DEMO_DATA
from main.support.npz import read_npz, write_npz
from main.support.stored_json import Flag, JsonFormat, Strict
from modules.copilot import actions, guide
from modules.copilot.scene import StoredLayout, TargetLayout
from modules.kernel import kernel

SPEC_FILE, WEIGHTS_FILE = "policy.json", "weights.npz"
BUNDLED_POLICIES = DEMO_DATA / "copilot"
_RESTORE = "Restore it from a copy, or train it again."
_FORMAT = JsonFormat("copilot", _RESTORE, version=2)

Action = Literal["chargeTargets", "vxy", "guide"]
"""Version 2 adds "guide": the policy observes and acts through `modules.copilot.guide.Guide`."""


@dataclass(frozen=True)
class PolicySpec:
    """A policy's observations, the meaning of its outputs, and the task that it was trained for.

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
    """The factor on the pull, in a tick of `dt_s`."""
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
    """An LSTM's weights in torch's layout: the gates are input, forget, cell and output."""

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


class PolicyRunner:
    """Steps a policy. Its memory runs on from trial to trial, as it does in training."""

    def __init__(self, policy: Policy) -> None:
        layers, units = list(policy.layers), 0
        if lstm := policy.lstm:
            layers.insert(0, (np.hstack([lstm.weight_ih, lstm.weight_hh]), lstm.bias))
            units = len(lstm.bias) // 4
        # Layer after layer: its bias, then a row of weights for each input.
        flat = np.concatenate([np.vstack([bias, weight.T]).ravel() for weight, bias in layers])
        self._weights = flat.astype(np.float32 if flat.itemsize <= 4 else np.float64)
        self._widths = np.array([len(bias) for _, bias in layers])
        self._memory = np.zeros((2, units))
        self._input = np.zeros(policy.spec.observation_size, np.float32)
        self._fill_input = partial(struct.pack_into, f"{len(self._input)}f", self._input.data, 0)
        self._work = np.zeros((2, max(len(self._input) + units, *self._widths)))
        self.action = self._work[0, : policy.spec.action_size]
        """The newest action, in [-1, 1]. Each step overwrites it."""
        self.step(self._input)  # Compiles the kernel.
        self.reset()

    def reset(self) -> None:
        self._memory[:] = self._work[:] = 0

    def step(self, observation: Iterable[float]) -> None:
        """Set `action` for one observation, which is taken as float32."""
        self._fill_input(*observation)
        _run_layers(self._input, self._weights, self._widths, self._memory, self._work)

    def act(self, observation: NDArray) -> NDArray[np.float64]:
        """The action for one observation, as a new array."""
        self.step(observation.tolist())
        return self.action.copy()


@kernel()
def _run_layers(
    seen: NDArray, weights: NDArray, widths: NDArray, memory: NDArray, work: NDArray
) -> None:
    """Put the action in work[0]. `memory` is the LSTM's hidden and cell state, or is empty."""
    values, sums, hidden, cell = work[0], work[1], memory[0], memory[1]
    size, start = len(seen) + len(hidden), 0
    for index in range(size):
        values[index] = seen[index] if index < len(seen) else hidden[index - len(seen)]
    for layer, width in enumerate(widths):
        stop = start + (size + 1) * width
        _affine(weights[start:stop], values[:size], sums[:width])
        start, size = stop, width
        if layer == 0 and len(hidden):
            _update_memory(sums, hidden, cell)
            size = len(hidden)
            for unit in range(size):
                values[unit] = hidden[unit]
        elif layer < len(widths) - 1:
            for unit in range(size):
                values[unit] = math.tanh(sums[unit])
    for unit in range(size):
        values[unit] = min(max(sums[unit], -1.0), 1.0)


@kernel()
def _affine(weights: NDArray, values: NDArray, sums: NDArray) -> None:
    width = len(sums)
    for unit in range(width):
        sums[unit] = weights[unit]
    for index, value in enumerate(values):
        row = weights[(index + 1) * width :]
        for unit in range(width):
            sums[unit] += row[unit] * value


@kernel()
def _update_memory(gates: NDArray, hidden: NDArray, cell: NDArray) -> None:
    size = len(hidden)
    for unit in range(size):
        admit = 1 / (1 + math.exp(-gates[unit]))
        keep = 1 / (1 + math.exp(-gates[size + unit]))
        show = 1 / (1 + math.exp(-gates[3 * size + unit]))
        cell[unit] = keep * cell[unit] + admit * math.tanh(gates[2 * size + unit])
        hidden[unit] = show * math.tanh(cell[unit])
