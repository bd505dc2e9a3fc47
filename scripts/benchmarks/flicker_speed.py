"""The flicker decoder, beside filter-bank CCA in NumPy."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.flicker import Flicker, FlickerWeights
from modules.decoding.microvolts import slide
from modules.flicker import DEFAULT_FLICKER_HZ
from Offline_EEGNet.methods.filter_bank_cca import filter_bank_cca
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same
from scripts.benchmarks.peers.live_cca import LiveCca

_CHANNELS, _RATE_HZ, _WINDOW_SAMPLES, _TICK_SAMPLES = 8, 125, 125, 6
_STREAM_S = 6
_CCA = "filter-bank CCA in NumPy"


def flicker(seconds: float) -> Comparison:
    """Time a live tick, with our noise estimate and learning, beside filter-bank CCA."""
    weights = FlickerWeights.untrained(DEFAULT_FLICKER_HZ, _CHANNELS, _RATE_HZ)
    frequencies = list(weights.flicker_hz.values())
    rng, times = np.random.default_rng(0), np.arange(_STREAM_S * _RATE_HZ) / _RATE_HZ
    response = np.outer(np.sin(2 * np.pi * frequencies[-1] * times), np.ones(_CHANNELS))
    signal = (response + rng.normal(size=response.shape)).astype(np.float32)
    ticks = list(signal.reshape(-1, _TICK_SAMPLES, _CHANNELS))
    decoder, window = Flicker(weights, _WINDOW_SAMPLES), signal[:_WINDOW_SAMPLES].T.copy()
    cca = LiveCca(frequencies, _CHANNELS, _WINDOW_SAMPLES, _RATE_HZ)

    def ours() -> NDArray:
        for samples in ticks:
            slide(window, samples)
            decoder.push(samples)
            output = decoder.infer(window)[0]
        return output

    def peer() -> NDArray:
        for samples in ticks:
            cca.push(samples)
            scores = cca.scores()
        return scores

    cca.push(signal[:_WINDOW_SAMPLES])
    baseline = filter_bank_cca(signal, np.array([0]), _WINDOW_SAMPLES, _RATE_HZ, frequencies)
    require_same("the live CCA", cca.scores(), baseline[0], 1e-4)
    # The methods differ, so only their answers can agree.
    for _ in range(3):
        require_same("flicker's answer", ours().argmax(), peer().argmax())
    streams_us = alternate({OURS: ours, _CCA: peer}, seconds)
    work = (
        f"a tick of {_TICK_SAMPLES} samples: one {_CHANNELS} x {_WINDOW_SAMPLES} window, "
        f"among {len(frequencies)} frequencies"
    )
    return Comparison.of(work, {name: us / len(ticks) for name, us in streams_us.items()}, _CCA)
