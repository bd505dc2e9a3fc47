"""Running a trained policy's layers, one observation at a time."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.copilot.policy import Policy
from modules.kernel import kernel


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
        self._numbers: Any = self._input.data
        self._work = np.zeros((2, max(len(self._input) + units, *self._widths)))
        self.action = self._work[0, : policy.spec.action_size]
        """The newest action, in [-1, 1]. Each step overwrites it."""
        self.step(self._input)  # Compiles the kernel.
        self.reset()

    def reset(self) -> None:
        self._memory[:] = self._work[:] = 0

    def step(self, observation: Iterable[float]) -> None:
        """Set `action` for one observation, which is taken as float32."""
        numbers = self._numbers
        for index, number in zip(range(len(numbers)), observation, strict=True):
            numbers[index] = number
        _run_layers(self._input, self._weights, self._widths, self._memory, self._work)

    def act(self, observation: NDArray) -> NDArray[np.float64]:
        """The action for one observation, as a new array."""
        self.step(observation.tolist())
        return self.action.copy()


@kernel()
def _run_layers(
    seen: NDArray, weights: NDArray, widths: NDArray, memory: NDArray, work: NDArray
) -> None:
    """`memory` is the LSTM's hidden and cell state, and may be empty. The action is in work[0]."""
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
