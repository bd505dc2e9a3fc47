"""The flicker decoder, beside filter-bank CCA in NumPy."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.flicker import FlickerWeights
from modules.decoding.flicker_fit import decode_stream
from modules.flicker import DEFAULT_FLICKER_HZ
from Offline_EEGNet.methods.filter_bank_cca import filter_bank_cca
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

_CHANNELS, _RATE_HZ, _WINDOW_SAMPLES, _TICK_SAMPLES = 8, 125, 125, 6
_STREAM_S, _SETTLING_S = 20, 3
_CCA = "filter-bank CCA in NumPy"


def flicker(seconds: float) -> Comparison:
    """Time a window of a stream, with our noise estimate and learning, beside filter-bank CCA.

    The peer is given all the windows at once, which is quicker than it could be in a live loop.
    """
    weights = FlickerWeights.untrained(DEFAULT_FLICKER_HZ, _CHANNELS, _RATE_HZ)
    frequencies = list(weights.flicker_hz.values())
    rng, times = np.random.default_rng(0), np.arange(_STREAM_S * _RATE_HZ) / _RATE_HZ
    response = np.outer(np.sin(2 * np.pi * frequencies[-1] * times), np.ones(_CHANNELS))
    signal = (response + rng.normal(size=response.shape)).astype(np.float32)
    stops = np.arange(_SETTLING_S * _RATE_HZ, len(signal), _TICK_SAMPLES)

    def ours() -> NDArray:
        return decode_stream(weights, signal, stops, _WINDOW_SAMPLES)[0]

    def peer() -> NDArray:
        starts = stops - _WINDOW_SAMPLES
        return filter_bank_cca(signal, starts, _WINDOW_SAMPLES, _RATE_HZ, frequencies)

    # The methods differ, so only their answers can agree.
    require_same("flicker's answer", ours().argmax(axis=1), peer().argmax(axis=1))
    streams_us = alternate({OURS: ours, _CCA: peer}, seconds)
    work = f"one {_CHANNELS} x {_WINDOW_SAMPLES} window, among {len(frequencies)} frequencies"
    return Comparison.of(work, {name: us / len(stops) for name, us in streams_us.items()}, _CCA)
