"""The filters' compiled kernels, beside SciPy and NumPy."""

from collections.abc import Callable, Mapping
from itertools import cycle

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from modules.decoding.adaptation import Intention
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from modules.filtering.affine import SpatialFilter
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.filtering.spatial import SpatialState
from modules.recordings.synthetic import pink_noise
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman

_TICK_SAMPLES, _TICK_CHANNELS, _RATE_HZ = 6, 16, 125.0
_HIDDEN_SIZE, _KALMAN_TICKS, _FORGETTING = 16, 250, 0.5 ** (0.05 / 2000)
_WINDOW_SAMPLES, _WINDOW_CHANNELS, _CSP_COMPONENTS = 160, 64, 4
_SOSFILT, _NUMPY, _PRODUCT = "scipy.signal.sosfilt", "NumPy", "float32 NumPy"


def iir(seconds: float) -> Comparison:
    """Time one tick of the default filter, beside `scipy.signal.sosfilt` with its state."""
    rng = np.random.default_rng(0)
    offsets_uv = rng.normal(0, 20_000, _TICK_CHANNELS)
    ticks = (offsets_uv + rng.normal(0, 20, (50, _TICK_SAMPLES, _TICK_CHANNELS))).astype(np.float32)
    ticks.flags.writeable = False  # As a port gives them.
    sos = design_sos(FilterSettings(), _RATE_HZ)
    ours = SosFilter(sos, _TICK_CHANNELS)
    state = signal.sosfilt_zi(sos)[:, :, None] * ticks[0, 0]

    def peer(samples: NDArray) -> NDArray:
        nonlocal state
        filtered, state = signal.sosfilt(sos, samples, axis=0, zi=state)
        return filtered

    require_same("iir", list(map(ours.process, ticks)), list(map(peer, ticks)), 1e-6)
    tick = ticks[-1]
    times_us = alternate({OURS: lambda: ours.process(tick), _SOSFILT: lambda: peer(tick)}, seconds)
    work = f"{_TICK_SAMPLES} new samples x {_TICK_CHANNELS} channels"
    return Comparison.of(work, times_us, _SOSFILT)


def kalman(seconds: float) -> Comparison:
    """Time one decoding step and one CLDA update, beside the same formulas in NumPy."""
    rng = np.random.default_rng(0)
    labels = np.arange(_KALMAN_TICKS) % 4
    centers = rng.normal(size=(4, _HIDDEN_SIZE))
    hidden = centers[labels] + rng.normal(size=(_KALMAN_TICKS, _HIDDEN_SIZE))
    arrays = fit_kalman(hidden, labels, 0.1)
    ours, peer = KalmanFilter(arrays), NumpyKalman(arrays)
    hidden = hidden.astype(np.float32)
    hidden.flags.writeable = False  # As a port gives them.
    ticks = [(z, _intention(rng.normal(0, 0.3, 2))) for z in hidden]
    steps = {OURS: _stepper(ours, ticks), _NUMPY: _stepper(peer, ticks)}

    for _ in ticks:
        for step in steps.values():
            step()
        require_same("kalman state", ours.state, peer.state, 1e-6)
    ours.commit()
    peer.commit()
    require_same("kalman M1", ours.M1, peer.M1, 1e-6)
    require_same("kalman M2", ours.M2, peer.M2, 1e-6)
    return Comparison.of("one decoding step and one CLDA update", alternate(steps, seconds), _NUMPY)


def _intention(target: NDArray) -> Intention:
    intention = Intention()
    intention.aim(np.zeros(2), target)
    return intention


def _stepper(
    tracker: KalmanFilter | NumpyKalman, ticks: list[tuple[NDArray, Intention]]
) -> Callable[[], None]:
    """Make a function that takes the next tick. Repeating one would leave singular statistics."""
    endless = cycle(ticks)

    def step() -> None:
        z, intention = next(endless)
        tracker.decode(z)
        tracker.adapt(intention.states, z, _FORGETTING, intention.weights)

    return step


def csp(seconds: float) -> Comparison:
    """Time a window through four spatial filters, beside one float32 NumPy product."""
    window, unmixing = _mixed_window()
    state = SpatialState("csp", unmixing[:, :_CSP_COMPONENTS].astype("float32"))
    filters = state.matrix
    return _compare_spatial(window, state, {_PRODUCT: lambda: window @ filters}, seconds)


def ica(seconds: float) -> Comparison:
    """Time a window to all its components. The baseline is given one that is already centred."""
    window, unmixing = _mixed_window()
    mean, matrix = window.mean(axis=0), unmixing.astype("float32")
    centered = window - mean
    peers = {_PRODUCT: lambda: centered @ matrix, "with the mean": lambda: (window - mean) @ matrix}
    return _compare_spatial(window, SpatialState("ica", matrix.T, mean), peers, seconds)


def _mixed_window() -> tuple[NDArray[np.float32], NDArray]:
    """Make a (samples, channels) window in microvolts, and the matrix that unmixes it."""
    mixing = np.random.default_rng(0).normal(0, 5, (_WINDOW_CHANNELS, _WINDOW_CHANNELS))
    window = (pink_noise(_WINDOW_SAMPLES, _WINDOW_CHANNELS, 1.0, 0) @ mixing).astype(np.float32)
    window.flags.writeable = False  # As a port gives it.
    return window, np.linalg.inv(mixing)


def _compare_spatial(
    window: NDArray,
    state: SpatialState,
    peers: Mapping[str, Callable[[], NDArray]],
    seconds: float,
) -> Comparison:
    """Time `state` on `window`, beside `peers` that each compute the same."""
    ours = SpatialFilter(state.affine())
    mixed = ours.process(window)
    for name, peer in peers.items():
        require_same(f"{state.kernel} in {name}", mixed, peer(), 1e-4)
    times_us = alternate({OURS: lambda: ours.process(window), **peers}, seconds)
    work = f"a {_WINDOW_SAMPLES} x {_WINDOW_CHANNELS} window to {mixed.shape[1]} components"
    return Comparison.of(work, times_us, _PRODUCT)
