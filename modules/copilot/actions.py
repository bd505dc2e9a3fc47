"""What a copilot sees and what its actions do: the same in training and in the live loop.

The live loop calls the functions of one user, which take plain numbers where they can. Training
calls them through those that take any leading batch shape. Velocity is the decoded one, 1 at full
speed.
"""

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.kernel import kernel

SOFTENING = 0.01
"""Added to the squared distance, so that a target's pull stays finite on top of it."""


class ObservationSpec(Protocol):
    """The settings that shape an observation."""

    @property
    def split_velocity(self) -> bool: ...

    @property
    def target_end(self) -> bool: ...


@kernel()
def fill_charges(action: NDArray, temperature: float, charges: NDArray) -> None:
    """Set `charges` (targets + 1,), which sum to 1, from an action of that shape in [-1, 1]."""
    highest = total = 0.0
    for target in range(len(action)):
        charges[target] = (min(max(action[target], -1.0), 1.0) + 1) / (2 * temperature)
        highest = max(highest, charges[target])
    for target in range(len(action)):
        charges[target] = math.exp(charges[target] - highest)
        total += charges[target]
    for target in range(len(action)):
        charges[target] /= total


@kernel()
def pull_at(charges: NDArray, x: float, y: float, positions: NDArray) -> tuple[float, float]:
    """The summed pull on a cursor at (x, y) of targets at `positions`, before the gain."""
    pull_x = pull_y = 0.0
    for target in range(len(positions)):
        to_x, to_y = positions[target, 0] - x, positions[target, 1] - y
        weight = charges[target] / (to_x * to_x + to_y * to_y + SOFTENING)
        pull_x += weight * to_x
        pull_y += weight * to_y
    return pull_x, pull_y


def charges(action: NDArray, temperature: float) -> NDArray:
    """`fill_charges` for actions (..., targets + 1)."""
    filled = np.empty(action.shape)
    _charge_each(_rows(action), float(temperature), _rows(filled))
    return filled


def pull(charges: NDArray, cursor: NDArray, positions: NDArray) -> NDArray:
    """`pull_at` (..., 2) for charges (..., targets + 1) and cursors (..., 2)."""
    if charges.shape != (*cursor.shape[:-1], len(positions)):
        raise ValueError(f"charges {charges.shape} do not fit the cursors and the targets")
    pulls = np.empty(cursor.shape)
    _pull_each(_rows(charges), _rows(cursor), _rows(positions), _rows(pulls))
    return pulls


def _rows(array: NDArray) -> NDArray[np.float64]:
    return np.ascontiguousarray(array, np.float64).reshape(-1, array.shape[-1])


@kernel()
def _charge_each(actions: NDArray, temperature: float, charges: NDArray) -> None:
    for user in range(len(actions)):
        fill_charges(actions[user], temperature, charges[user])


@kernel()
def _pull_each(charges: NDArray, cursors: NDArray, positions: NDArray, pulls: NDArray) -> None:
    for user in range(len(cursors)):
        x, y = cursors[user, 0], cursors[user, 1]
        pulls[user, 0], pulls[user, 1] = pull_at(charges[user], x, y, positions)


def blend(action: NDArray, decoder_step: NDArray, full_speed_step: float) -> NDArray:
    """The cursor's whole step (..., 2) for an action (..., 3) of vx, vy and alpha in [-1, 1]."""
    action = np.clip(action, -1, 1)
    alpha = (action[..., 2:] + 1) / 2
    return alpha * action[..., :2] * full_speed_step + (1 - alpha) * decoder_step


def observed(cursor: Any, velocity: Any, trial_ended: Any, spec: ObservationSpec) -> tuple:
    """Cursor, velocity (or its right, left, up and down parts), and the flag if it is wanted.

    `cursor` and `velocity` are pairs (x, y): of numbers, or of arrays.
    """
    if spec.split_velocity:
        x, y = velocity
        velocity = (abs(x) + x) / 2, (abs(x) - x) / 2, (abs(y) + y) / 2, (abs(y) - y) / 2
    return (*cursor, *velocity, trial_ended) if spec.target_end else (*cursor, *velocity)


def observe(
    cursor: NDArray, velocity: NDArray, trial_ended: ArrayLike, spec: ObservationSpec
) -> NDArray[np.float32]:
    """What is `observed` (..., size) of cursors and velocities (..., 2)."""
    parts = observed(cursor.T, velocity.T, np.transpose(trial_ended), spec)
    return np.ascontiguousarray(np.array(parts, np.float32).T)


def observation_size(spec: ObservationSpec) -> int:
    return 2 + (4 if spec.split_velocity else 2) + spec.target_end
