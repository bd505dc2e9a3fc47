"""The filters' compiled kernels, beside SciPy and NumPy."""

from collections.abc import Callable
from itertools import cycle, product

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from main.support.errors import SynaptickError
from modules.decoding.adaptation import Intention
from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from modules.filtering.affine import SpatialFilter
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.filtering.spatial import Kernel, SpatialState
from modules.recordings.synthetic import pink_noise
from Offline_EEGNet.data.spatial_inputs import compare_with_float64
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman
from scripts.benchmarks.peers.numpy_spatial import NumpySpatial

_TICK_SAMPLES, _TICK_CHANNELS, _RATE_HZ = 6, 16, 125.0
_HIDDEN_SIZE, _KALMAN_TICKS, _FORGETTING = 16, 250, 0.5 ** (0.05 / 2000)
_WINDOW, _LIVE_TICK, _CSP_COMPONENTS = (160, 64), (2, 16), 4
_SOSFILT, _NUMPY, _VERIFIED = "scipy.signal.sosfilt", "NumPy", "float64 NumPy"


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
    """Time a window through four spatial filters, beside NumPy."""
    return _compare_spatial("csp", _WINDOW, seconds)


def ica(seconds: float) -> Comparison:
    """Time a window to all its components, beside NumPy."""
    return _compare_spatial("ica", _WINDOW, seconds)


def csp_tick(seconds: float) -> Comparison:
    """Time `csp` on a live tick's samples."""
    return _compare_spatial("csp", _LIVE_TICK, seconds)


def ica_tick(seconds: float) -> Comparison:
    """Time `ica` on a live tick's samples."""
    return _compare_spatial("ica", _LIVE_TICK, seconds)


def _compare_spatial(kernel: Kernel, shape: tuple[int, int], seconds: float) -> Comparison:
    """Time `shape` (samples, channels) of EEG with offsets, once both sides pass `--verify`."""
    rows, channels = shape
    rng = np.random.default_rng(0)
    mixing, offsets_uv = rng.normal(0, 5, (channels, channels)), rng.normal(0, 20_000, channels)
    samples = (pink_noise(_WINDOW[0], channels, 1.0, 0)[:rows] @ mixing + offsets_uv).astype("f4")
    unmixing = np.linalg.inv(mixing).astype(np.float32)
    if kernel == "csp":
        affine = SpatialState(kernel, unmixing[:, :_CSP_COMPONENTS].copy()).affine()
    else:
        affine = SpatialState(kernel, unmixing.T, offsets_uv.astype(np.float32)).affine()
    gapped = samples.copy()
    gapped[-1, 1] = np.nan
    samples.flags.writeable = gapped.flags.writeable = False  # As a port gives them.
    ours, peer = SpatialFilter(affine), NumpySpatial(affine, rows)
    for (name, side), given in product(((OURS, ours), (_VERIFIED, peer)), (samples, gapped)):
        wrong, error = compare_with_float64(affine, given, side.process(given))
        if wrong:
            raise SynaptickError(f"{kernel} in {name} differs from its definition by {error:.3g}.")
    matrix, centered = affine.matrix, samples - affine.center
    contenders = {
        OURS: lambda: ours.process(samples),
        _VERIFIED: lambda: peer.process(samples),
        "float32, fails --verify": lambda: centered @ matrix,
    }
    work = f"{rows} samples x {channels} channels to {matrix.shape[1]} components"
    return Comparison.of(work, alternate(contenders, seconds), _VERIFIED)
