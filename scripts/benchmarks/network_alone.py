"""The bundled decoder's EEGNet as a decoder of its own, which is what the peers can run."""

from dataclasses import replace

import numpy as np

from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNet
from modules.decoding.fused import FusedWeights
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.locate import bundled_decoder
from modules.decoding.prefilter import Prefilter
from modules.decoding.welford import Welford
from modules.filtering.iir import SosFilter, design_sos
from modules.labels import CLASS_CUES, CLASSES

_WINDOWS_A_CLASS = 100


def bundled_network() -> DecoderBundle:
    """With no alignment, and with a Kalman filter that is fitted to the simulated subject."""
    bundle = DecoderBundle.load(bundled_decoder())
    assert isinstance(bundle.weights, FusedWeights)
    weights, length, channels = bundle.weights.network, bundle.window_samples, len(bundle.channels)
    subject = Simulator(bundle.channels, bundle.rate_hz, np.random.default_rng(0))
    eeg = [subject.generate(_WINDOWS_A_CLASS * length, CLASS_CUES[name]) for name in CLASSES]
    band_pass = SosFilter(design_sos(bundle.filter, bundle.rate_hz), channels)
    normalized = Welford(bundle.statistics).process(band_pass.process(np.vstack(eeg)))
    network, windows = EEGNet(weights, length), normalized.reshape(-1, length, channels)
    outputs, hidden = zip(*(network.infer(window.T) for window in windows), strict=True)
    labels = np.repeat(np.arange(len(CLASSES)), _WINDOWS_A_CLASS)
    error = float(np.mean((np.array(outputs) - np.eye(len(CLASSES))[labels]) ** 2))
    kalman = fit_kalman(hidden, labels, error)
    return replace(bundle, method="eegnet", weights=weights, prefilter=Prefilter(), kalman=kalman)
