"""What the CSP and ICA cases share: mixed pink noise, and timing a state on one window of it."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from modules.filtering.affine import SpatialFilter
from modules.filtering.spatial import SpatialState
from modules.recordings.synthetic import pink_noise
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

SAMPLES, CHANNELS = 160, 64
PEER = "float32 NumPy"


def mixed_window() -> tuple[NDArray[np.float32], NDArray]:
    """A (samples, channels) window in microvolts, and the matrix that unmixes its columns."""
    mixing = np.random.default_rng(0).normal(0, 5, (CHANNELS, CHANNELS))
    window = (pink_noise(SAMPLES, CHANNELS, 1.0, 0) @ mixing).astype(np.float32)
    window.flags.writeable = False  # As a port gives it.
    return window, np.linalg.inv(mixing)


def compare_on(
    window: NDArray,
    state: SpatialState,
    peers: Mapping[str, Callable[[], NDArray]],
    seconds: float,
) -> Comparison:
    """`peers` each map `window` as `state` does. The one named PEER is the baseline."""
    ours = SpatialFilter(state.affine())
    mixed = ours.process(window)
    for name, peer in peers.items():
        require_same(f"{state.kernel} in {name}", mixed, peer(), 1e-4)
    times_us = alternate({OURS: lambda: ours.process(window), **peers}, seconds)
    work = f"a {SAMPLES} x {CHANNELS} window to {mixed.shape[1]} components"
    return Comparison.of(work, times_us, PEER)
