"""One tick of the default filter, beside `scipy.signal.sosfilt` with its state."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

SAMPLES, CHANNELS, RATE_HZ = 6, 16, 125.0
PEER = "scipy.signal.sosfilt"


def compare(seconds: float) -> Comparison:
    rng = np.random.default_rng(0)
    offsets_uv = rng.normal(0, 20_000, CHANNELS)
    ticks = (offsets_uv + rng.normal(0, 20, (50, SAMPLES, CHANNELS))).astype(np.float32)
    ticks.flags.writeable = False  # As a port gives them.
    sos = design_sos(FilterSettings(), RATE_HZ)
    ours = SosFilter(sos, CHANNELS)
    state = signal.sosfilt_zi(sos)[:, :, None] * ticks[0, 0]

    def peer(samples: NDArray) -> NDArray:
        nonlocal state
        filtered, state = signal.sosfilt(sos, samples, axis=0, zi=state)
        return filtered

    require_same("iir", list(map(ours.process, ticks)), list(map(peer, ticks)), 1e-6)
    tick = ticks[-1]
    times_us = alternate({OURS: lambda: ours.process(tick), PEER: lambda: peer(tick)}, seconds)
    return Comparison.of(f"{SAMPLES} new samples x {CHANNELS} channels", times_us, PEER)
