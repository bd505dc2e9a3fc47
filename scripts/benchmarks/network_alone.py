"""The bundled decoder's EEGNet as a decoder of its own, which is what the peers can run."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from main.support.locations import DEMO_DATA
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


def default_bundle() -> DecoderBundle:
    """Load a decoder as training makes it. The demo's has three bands, and knows rest better."""
    return DecoderBundle.load(DEMO_DATA / "four_bands")


def bundled_network() -> DecoderBundle:
    """Load the EEGNet without alignment, and fit its Kalman filter to the simulated subject."""
    bundle = DecoderBundle.load(bundled_decoder())
    assert isinstance(bundle.weights, FusedWeights)
    weights = bundle.weights.network
    network = EEGNet(weights, bundle.window_samples)
    windows = simulated_windows(bundle, _WINDOWS_A_CLASS)
    outputs, hidden = zip(*map(network.infer, windows), strict=True)
    labels = np.repeat(np.arange(len(CLASSES)), _WINDOWS_A_CLASS)
    error = float(np.mean((np.array(outputs) - np.eye(len(CLASSES))[labels]) ** 2))
    kalman = fit_kalman(hidden, labels, error)
    return replace(bundle, method="eegnet", weights=weights, prefilter=Prefilter(), kalman=kalman)


def simulated_eeg(bundle: DecoderBundle, count: int) -> NDArray:
    """Make filtered (samples, channels), as long as `count` windows for each class in turn."""
    subject = Simulator(bundle.channels, bundle.rate_hz, np.random.default_rng(0))
    eeg = [subject.generate(count * bundle.window_samples, CLASS_CUES[name]) for name in CLASSES]
    band_pass = SosFilter(design_sos(bundle.filter, bundle.rate_hz), len(bundle.channels))
    return band_pass.process(np.vstack(eeg))


def simulated_windows(bundle: DecoderBundle, count: int) -> NDArray:
    """Make `count` filtered, normalised windows of each class: (windows, channels, samples)."""
    normalized = Welford(bundle.statistics).process(simulated_eeg(bundle, count))
    windows = normalized.reshape(-1, bundle.window_samples, len(bundle.channels))
    return np.ascontiguousarray(windows.swapaxes(1, 2))
