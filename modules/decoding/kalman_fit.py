"""Fitting the Kalman filter to labelled hidden states, and a stored one to a session's tick."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_state import (
    STATE_SIZE,
    VELOCITIES,
    VELOCITY_LEFT_AFTER_1_S,
    KalmanArrays,
    checked,
    decoder_of,
    load_kalman,
    reweighted,
    same_statistics,
    tick_of,
    transition,
)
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


@dataclass(frozen=True, eq=False)
class KalmanStart:
    """A filter as it was stored, by training or by an earlier session."""

    arrays: KalmanArrays
    doubt: str = ""
    """Why it may not belong to the decoder, as the rest of a sentence about its file."""

    @classmethod
    def load(cls, bundle: DecoderBundle, folder: Path, state: Path | None) -> "KalmanStart":
        """The filter in the file `state`, or else that of `bundle`, the decoder in `folder`."""
        trained = checked(bundle.kalman, f"The Kalman filter of {folder}")
        if state is None:
            return cls(trained)
        arrays, owner = load_kalman(state), decoder_of(state)
        if owner is None and not same_statistics(arrays, trained):
            return cls(arrays, "does not say which decoder it was learnt with")
        if owner not in (None, bundle.weights.digest()):
            return cls(arrays, "was learnt with another decoder")
        return cls(arrays)

    def for_ticks(
        self, dt: float, gain: float, weight_s: float | None, observation_s: float | None
    ) -> KalmanArrays:
        """Its arrays for ticks of `dt` seconds, with statistics that weigh as `weight_s` seconds.

        The stored noise is that of a step of `observation_s`. In a shorter tick the intention
        wanders less, and the window is only part of an observation, since the last one was much
        the same. The gain depends only on the ratio of those two noises, so W takes both factors.
        Without `observation_s`, a tick of any length counts as one step, as in RASPy.
        """
        arrays = {**self.arrays, "A": transition(dt, gain)}
        if observation_s is not None:
            left, usually = VELOCITY_LEFT_AFTER_1_S**dt, VELOCITY_LEFT_AFTER_1_S**observation_s
            wandering, observations = (1 - left**2) / (1 - usually**2), (1 - left) / (1 - usually)
            arrays["W"] = arrays["W"] * (wandering * observations)
            stored_dt = tick_of(self.arrays)
            if weight_s is None and stored_dt and not math.isclose(stored_dt, dt, rel_tol=1e-3):
                weight_s = float(arrays["EBS"]) * stored_dt
        return arrays if weight_s is None else reweighted(arrays, weight_s / dt)
