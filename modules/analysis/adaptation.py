"""How a session changed its Kalman filter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from main.session import Session
from modules.decoding.kalman_state import VELOCITIES, load_kalman


@dataclass(frozen=True)
class GainChange:
    """The gain from each hidden unit to each velocity, at a session's start and at its end."""

    before: NDArray
    """(velocities, hidden units), as is `after`."""
    after: NDArray
    turns_deg: NDArray
    """(velocities,): the angle between the two rows."""
    ratios: NDArray
    """(velocities,): the row's length at the end over that at the start."""


def gain_change(session: Session) -> GainChange:
    """Raises `InputError` if a state is missing or damaged, or the two differ in size."""
    before, after = (
        load_kalman(session.folder / f"{name}_kf.npz")["K_k"][VELOCITIES]
        for name in ("init", "final")
    )
    if before.shape != after.shape:
        raise InputError("They are filters of different sizes.")
    sizes = np.linalg.norm([before, after], axis=2)
    with np.errstate(all="ignore"):
        cosines = ((before * after).sum(axis=1) / sizes.prod(axis=0)).clip(-1, 1)
        return GainChange(before, after, np.degrees(np.arccos(cosines)), sizes[1] / sizes[0])
