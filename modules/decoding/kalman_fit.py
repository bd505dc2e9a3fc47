"""Fitting the Kalman filter to labelled hidden states."""

import numpy as np
from numpy.typing import ArrayLike

from main.support.errors import InputError
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_state import STATE_SIZE, VELOCITIES, KalmanArrays, transition
from modules.labels import CLASSES, LABELS


def fit_kalman(
    hidden: ArrayLike, labels: ArrayLike, velocity_noise: float, dt: float = 0.05
) -> KalmanArrays:
    """The arrays of a `*_kf.npz`, with a settled gain.

    `hidden` is (n, H) and `labels` (n,) indexes `LABELS`. At rest every velocity is zero, as is
    that of a class that never occurs. `velocity_noise` is the network's mean squared error, and
    `dt` the tick (s).
    """
    z, labels = np.asarray(hidden, np.float64), np.asarray(labels)
    if z.ndim != 2 or z.size == 0 or labels.shape != z.shape[:1]:
        raise InputError(
            f"The Kalman fit needs hidden states (n, H) and labels (n,), not {z.shape} and "
            f"{labels.shape}."
        )
    if not np.isin(labels, range(len(LABELS))).all():
        raise InputError(f"The Kalman fit's labels must be indices into {LABELS}.")
    if not np.isfinite(z).all() or not 0 < velocity_noise < np.inf:
        raise InputError(
            "The Kalman fit needs finite hidden states and a finite, positive error. Check the "
            "recordings for gaps, or lower the learning rate."
        )
    x = np.zeros((len(z), STATE_SIZE))
    x[:, VELOCITIES] = np.eye(len(LABELS), len(CLASSES))[labels.astype(int)]
    x[:, -1] = 1
    W = np.diag([0, 0, *[velocity_noise] * len(CLASSES), 0])
    kalman = KalmanFilter(
        {
            "R": x.T @ x,
            "S": z.T @ x,
            "T": z.T @ z,
            "EBS": np.array(len(z)),
            "S_k": np.zeros_like(W),
            "K_k": np.zeros((STATE_SIZE, z.shape[1])),
            "A": transition(dt),
            "W": W,
        }
    )
    kalman.settle()
    return kalman.arrays()
