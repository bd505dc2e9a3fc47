"""One decoding step and one CLDA update, beside the same formulas in NumPy."""

from collections.abc import Callable
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from modules.decoding.intention import Intention
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman

HIDDEN_SIZE = 16
PEER = "NumPy"
_TICKS = 250
_FORGETTING = 0.5 ** (0.05 / 2000)


def compare(seconds: float) -> Comparison:
    rng = np.random.default_rng(0)
    labels = np.arange(_TICKS) % 4
    hidden = rng.normal(size=(4, HIDDEN_SIZE))[labels] + rng.normal(size=(_TICKS, HIDDEN_SIZE))
    arrays = fit_kalman(hidden, labels, 0.1)
    ours, peer = KalmanFilter(arrays), NumpyKalman(arrays)
    hidden = hidden.astype(np.float32)
    hidden.flags.writeable = False  # As a port gives them.
    ticks = [(z, _intention(rng.normal(0, 0.3, 2))) for z in hidden]
    steps = {OURS: _stepper(ours, ticks), PEER: _stepper(peer, ticks)}

    for _ in ticks:
        for step in steps.values():
            step()
        require_same("kalman state", ours.state, peer.state, 1e-6)
    ours.commit()
    peer.commit()
    require_same("kalman M1", ours.M1, peer.M1, 1e-6)
    require_same("kalman M2", ours.M2, peer.M2, 1e-6)
    return Comparison.of("one decoding step and one CLDA update", alternate(steps, seconds), PEER)


def _intention(target: NDArray) -> Intention:
    intention = Intention()
    intention.aim(np.zeros(2), target)
    return intention


def _stepper(
    kalman: KalmanFilter | NumpyKalman, ticks: list[tuple[NDArray, Intention]]
) -> Callable[[], None]:
    """Each call takes the next tick: one sample repeated would leave the statistics singular."""
    endless = cycle(ticks)

    def step() -> None:
        z, intention = next(endless)
        kalman.decode(z)
        kalman.adapt(intention.states, z, _FORGETTING, intention.weights)

    return step
