"""A fold's Kalman filter, which says neither which network it is for nor at which tick."""

import math
from pathlib import Path

import numpy as np

from main.errors import InputError
from modules.decoding.kalman_state import (
    VELOCITIES,
    VELOCITY_LEFT_AFTER_1_S,
    KalmanArrays,
    load_kalman,
    transition,
)
from modules.decoding.raspy_eegnet import RaspyWeights
from Offline_EEGNet.raspy_model.settings import RESTORE


def read_kalman(path: Path, weights: RaspyWeights) -> KalmanArrays:
    """Refuses a filter that cannot read this network's hidden state at all."""
    if not path.is_file():
        raise InputError(f"{path}, the fold's Kalman filter, is missing. {RESTORE}")
    arrays = load_kalman(path)
    if len(arrays["T"]) != weights.hidden_size:
        raise InputError(
            f"{path} is the Kalman filter of another network: it takes {len(arrays['T'])} hidden "
            f"values, and this one gives {weights.hidden_size}. {RESTORE}"
        )
    return arrays


def agrees_with(arrays: KalmanArrays, weights: RaspyWeights) -> bool:
    """Whether the filter's statistics show that it was fitted to this network.

    They hold the mean hidden state of each direction. Through the network's own last layer, each
    output should be highest in its own direction. An unrelated filter passes about one time in
    256, and the true filter of a network that learnt nothing seldom does.
    """
    counts = arrays["R"][VELOCITIES, -1]
    if not (counts > 0).all():
        return False
    outputs = weights.dense @ (arrays["S"][:, VELOCITIES] / counts)
    return bool((outputs.argmax(axis=1) == np.arange(len(outputs))).all())


def gain_of(arrays: KalmanArrays) -> float | None:
    """The cursor's full speed in workspace units a second, or None if A is not of the usual form.

    A holds the step of one of RASPy's ticks, whose length shows in how fast velocities decay.
    """
    A = arrays["A"]
    if not 0 < A[2, 2] < 1:
        return None
    dt = math.log(A[2, 2], VELOCITY_LEFT_AFTER_1_S)
    gain = float(f"{A[0, 2] / dt:.6g}")
    return gain if 0 < gain <= 100 and np.allclose(A, transition(dt, gain), rtol=1e-4) else None
