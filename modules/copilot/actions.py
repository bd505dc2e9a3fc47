"""What a copilot sees and what its actions do: the same in training and in the live loop.

Every function takes any leading batch shape. Velocity is the decoded one, 1 at full speed.
"""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

SOFTENING = 0.01
"""Added to the squared distance, so that a target's pull stays finite on top of it."""


class ObservationSpec(Protocol):
    """The settings that shape an observation."""

    @property
    def split_velocity(self) -> bool: ...

    @property
    def target_end(self) -> bool: ...


def charges(action: NDArray, temperature: float) -> NDArray:
    """The charges (..., targets + 1), which sum to 1, for an action of that shape in [-1, 1]."""
    levels = (np.clip(action, -1, 1) + 1) / (2 * temperature)
    weights = np.exp(levels - levels.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def pull(charges: NDArray, cursor: NDArray, positions: NDArray) -> NDArray:
    """The summed pull (..., 2) on `cursor` (..., 2) of targets at `positions`, before the gain."""
    x, y = positions[:, 0] - cursor[..., :1], positions[:, 1] - cursor[..., 1:]
    weights = charges / (x * x + y * y + SOFTENING)
    return np.stack([(weights * x).sum(axis=-1), (weights * y).sum(axis=-1)], axis=-1)


def blend(action: NDArray, decoder_step: NDArray, full_speed_step: float) -> NDArray:
    """The cursor's whole step (..., 2) for an action (..., 3) of vx, vy and alpha in [-1, 1]."""
    action = np.clip(action, -1, 1)
    alpha = (action[..., 2:] + 1) / 2
    return alpha * action[..., :2] * full_speed_step + (1 - alpha) * decoder_step


def observe(
    cursor: NDArray, velocity: NDArray, trial_ended: ArrayLike, spec: ObservationSpec
) -> NDArray[np.float32]:
    """Cursor, velocity (or its right, left, up and down parts), and the flag if it is wanted."""
    if spec.split_velocity:
        velocity = np.maximum(velocity[..., [0, 0, 1, 1]] * (1, -1, 1, -1), 0)
    parts = [cursor, velocity]
    if spec.target_end:
        parts.append(np.asarray(trial_ended)[..., None])
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def observation_size(spec: ObservationSpec) -> int:
    return 2 + (4 if spec.split_velocity else 2) + spec.target_end
