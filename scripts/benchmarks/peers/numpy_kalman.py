"""The Kalman filter's formulas in ordinary NumPy: the tests' oracle and the benchmarks' peer."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from modules.decoding.kalman_state import STATE_SIZE, VELOCITIES


class NumpyKalman:
    """Called like `KalmanFilter`, but on full matrices and with no shortcut.

    It does not guard against values that are not finite, or against a singular Q.
    """

    def __init__(self, arrays: Mapping[str, NDArray], max_speed: float = 1.0) -> None:
        keys = ("R", "S", "T", "S_k", "K_k", "A", "W")
        self.R, self.S, self.T, self.P, self.K, self.A, self.W = (arrays[key] for key in keys)
        self.weight = float(arrays["EBS"])
        self.max_speed = max_speed
        self.state = np.eye(STATE_SIZE)[-1]
        self._regress()
        self.commit()

    def decode(self, z: NDArray) -> None:
        """Advance `state` by the hidden state z (H,)."""
        self.state = self.M1 @ self.state + self.M2 @ z
        speed = np.abs(self.state[VELOCITIES]).sum()
        if speed > self.max_speed:
            self.state[VELOCITIES] *= self.max_speed / speed

    def adapt(self, intended: NDArray, z: NDArray, forgetting: float, weights: NDArray) -> None:
        """Learn that z (H,) meant the states `intended` (n, 7), with `weights` (n,)."""
        added = weights.sum()
        self.R = forgetting * self.R + intended.T * weights @ intended
        self.S = forgetting * self.S + np.outer(z, weights @ intended)
        self.T = forgetting * self.T + np.outer(added * z, z)
        self.weight = forgetting * self.weight + added
        self._regress()
        self.riccati()

    def riccati(self) -> None:
        """One step of the covariance P and the gain K."""
        P = self.A @ self.P @ self.A.T + self.W
        P[:2] = P[:, :2] = 0
        CP = self.C @ P
        self.K = np.linalg.solve(CP @ self.C.T + self.Q, CP).T
        self.P = P - self.K @ CP

    def commit(self) -> None:
        """Decode from now on with what has been learnt."""
        self.M1 = self.A - self.K @ self.C @ self.A
        self.M2 = self.K

    def _regress(self) -> None:
        self.C = self.S @ np.linalg.pinv(self.R, 1e-12)
        self.Q = (self.T - self.C @ self.S.T) / self.weight
