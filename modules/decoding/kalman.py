"""The Kalman filter that turns hidden states into cursor velocity, and adapts as it is used.

The filter and its closed-loop decoder adaptation (CLDA) follow Lee et al., Nature Machine
Intelligence, 2025. The state is x = [px, py, v_right, v_left, v_up, v_down, 1].
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.decoding import kalman_kernels as kernels
from modules.decoding.kalman_state import STATE_SIZE, VELOCITIES, KalmanArrays, checked

UPDATES_PER_INVERSION = 200
"""How many Sherman-Morrison updates T's inverse may take before it is derived afresh."""
_MAX_SETTLING_STEPS = 100_000
_ONE_SAMPLE = np.ones(1)

Snapshot = tuple[tuple[NDArray, ...], tuple[float, int, float]]


class KalmanFilter:
    """Decodes with fixed matrices M1 and M2, while `adapt` prepares the next ones.

    `arrays` are those of a `*_kf.npz`, used as they are. After each step the velocities are scaled
    down to an L1 norm of `max_speed` if they exceed it.
    """

    def __init__(self, arrays: Mapping[str, NDArray], max_speed: float = 1.0) -> None:
        arrays = checked(arrays)
        self.max_speed = float(max_speed)
        self.hidden_size = size = len(arrays["T"])
        self.state = np.zeros(STATE_SIZE)
        self.state[-1] = 1
        self.weight = float(arrays["EBS"])
        """The effective number of samples in the statistics."""
        self.A, self.W = arrays["A"], arrays["W"]
        self.M1, self.M2 = np.zeros_like(self.A), np.zeros_like(arrays["K_k"])

        # The kernels' layout: without position, and with hidden units along the rows.
        self._stacks = small, wide, large = (
            np.zeros((8, 5, 5)),
            np.zeros((4, 5, size)),
            np.zeros((4, size, size)),
        )
        small[:4] = [arrays[key][2:, 2:] for key in ("A", "W", "R", "S_k")]
        wide[0], wide[2], large[0] = arrays["S"].T[2:], arrays["K_k"][2:], arrays["T"]
        self._R, self._P = small[2:4]
        self._S, self._C, self._K = wide[:3]
        self._T, self.T_inverse = large[:2]

        self._z, self._moved = np.zeros(size), np.zeros(STATE_SIZE)
        self._updates, self._fade = 0, 1.0  # Since T's inverse was last derived afresh.
        self._committed = tuple(np.empty_like(stack) for stack in self._stacks)
        kernels.regress(small, wide)
        kernels.invert(wide, large)
        self.commit()

    def decode(self, z: ArrayLike) -> bool:
        """Advance `state` by the hidden state z (H,). If z is not finite: no change, and False."""
        self._z[...] = z
        return kernels.decode(self.M1, self.M2, self._z, self.state, self._moved, self.max_speed)

    def halt(self) -> None:
        """Set the velocities to zero."""
        self.state[VELOCITIES] = 0

    def adapt(
        self, intended: NDArray, z: ArrayLike, forgetting: float, weights: NDArray = _ONE_SAMPLE
    ) -> bool:
        """Learn that z (H,) meant the states `intended` (n, 7), with `weights` (n,).

        Earlier statistics are multiplied by `forgetting`, once. Decoding does not change until
        `commit`. Returns False, having learnt nothing, if an input is not finite.
        """
        if intended.shape != (len(weights), STATE_SIZE):
            raise ValueError(f"intended must be ({len(weights)}, 7), not {intended.shape}")
        self._z[...] = z
        small, wide, large = self._stacks
        updates, fade = self._updates + 1, self._fade * forgetting
        # Rounding errors in the inverse grow, and the noise floor sinks, as the statistics fade.
        stale = updates >= UPDATES_PER_INVERSION or fade < 0.5
        weight = kernels.adapt(
            small, wide, large, intended, weights, self._z, forgetting, self.weight, stale
        )
        if math.isnan(weight):
            return False
        self.weight = weight
        self._updates, self._fade = (0, 1.0) if stale else (updates, fade)
        return True

    def settle(self) -> None:
        """Take Riccati steps until the gain stops changing, and decode with it."""
        for _ in range(_MAX_SETTLING_STEPS):
            before = self._K.copy()
            kernels.riccati(*self._stacks, self.weight)
            if np.abs(self._K - before).max() <= 1e-9 * np.abs(self._K).max():
                break
        self.commit()

    def commit(self) -> None:
        """Decode from now on with what has been learnt: M1 = A - K C A and M2 = K."""
        self.M1[:] = self.A
        self.M1[2:] -= self._K @ self._C.T @ self.A[2:]
        self.M2[2:] = self._K
        for kept, stack in zip(self._committed, self._stacks, strict=True):
            kept[:] = stack
        self._committed_counts = self.weight, self._updates, self._fade

    def discard(self) -> None:
        """Forget what `adapt` has learnt since the last `commit`."""
        for kept, stack in zip(self._committed, self._stacks, strict=True):
            stack[:] = kept
        self.weight, self._updates, self._fade = self._committed_counts

    def snapshot(self) -> Snapshot:
        """Copy what has been committed, for `restore`."""
        return tuple(stack.copy() for stack in self._committed), self._committed_counts

    def restore(self, snapshot: Snapshot) -> None:
        """Forget all that was learnt after `snapshot`, and decode as then."""
        stacks, (self.weight, self._updates, self._fade) = snapshot
        for stack, kept in zip(self._stacks, stacks, strict=True):
            stack[:] = kept
        self.commit()

    def set_speed(self, A: NDArray) -> None:
        """Take from A (7, 7) how velocities move the position. Nothing learnt depends on that."""
        self.A[:2] = self.M1[:2] = A[:2]

    @property
    def C(self) -> NDArray:
        """The observation matrix (H, 7)."""
        return np.pad(self._C.T, ((0, 0), (2, 0)))

    @property
    def Q(self) -> NDArray:
        """The covariance of the observation noise (H, H)."""
        return (self._T - self._C.T @ self._S) / self.weight

    def arrays(self) -> KalmanArrays:
        """A copy of everything learnt so far, committed or not, with the keys of a `*_kf.npz`."""
        return {
            "R": np.pad(self._R, (2, 0)),
            "S": np.pad(self._S.T, ((0, 0), (2, 0))),
            "T": self._T.copy(),
            "EBS": np.array(self.weight),
            "S_k": np.pad(self._P, (2, 0)),
            "K_k": np.pad(self._K, ((2, 0), (0, 0))),
            "A": self.A.copy(),
            "W": self.W.copy(),
        }
