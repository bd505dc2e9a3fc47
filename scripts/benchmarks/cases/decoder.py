"""The default decoder on one window, beside pyRiemann and ONNX Runtime."""

import itertools

import numpy as np

from main.support.errors import import_extra
from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.bundle import DecoderBundle
from modules.decoding.fused import Fused, FusedWeights
from modules.decoding.locate import bundled_decoder
from modules.decoding.welford import Welford
from modules.filtering.iir import SosFilter, design_sos
from modules.labels import CLASS_CUES, CLASSES
from scripts.benchmarks.comparison import OURS, Comparison, alternate, require_same

PEER = "pyRiemann, ONNX Runtime"
_WINDOWS_A_CLASS = 16


def compare(seconds: float) -> Comparison:
    import_extra("torch", "bench")
    from scripts.benchmarks.peers.riemann_decoder import RiemannDecoder

    bundle = DecoderBundle.load(bundled_decoder())
    assert isinstance(bundle.weights, FusedWeights)
    length, channels = bundle.window_samples, len(bundle.channels)
    subject = Simulator(bundle.channels, bundle.rate_hz, np.random.default_rng(0))
    eeg = [subject.generate(_WINDOWS_A_CLASS * length, CLASS_CUES[name]) for name in CLASSES]
    band_pass = SosFilter(design_sos(bundle.filter, bundle.rate_hz), channels)
    normalized = Welford(bundle.statistics).process(band_pass.process(np.vstack(eeg)))
    windows = list(np.ascontiguousarray(normalized.reshape(-1, length, channels).swapaxes(1, 2)))
    ours, peer = Fused(bundle.weights, length), RiemannDecoder(bundle.weights, length)
    for window in windows:
        for mine, theirs in zip(ours.infer(window), peer.infer(window), strict=True):
            require_same("decoder", mine, theirs, 1e-4)
        require_same("decoder's rest", ours.resting, peer.resting, 1e-4)
    # An eigensolver's time depends on the matrix, so no window is given twice in a row.
    turns = itertools.cycle(windows)
    contenders = {OURS: lambda: ours.infer(next(turns)), PEER: lambda: peer.infer(next(turns))}
    work = f"eegnet_tangent on one {channels} x {length} window"
    return Comparison.of(work, alternate(contenders, seconds), PEER)
