"""Fitting the flicker decoder to one person's response."""

from modules.decoding.flicker import FlickerWeights
from modules.decoding.flicker_fit import coefficients_at, fit_flicker_weights
from modules.labels import LABELS
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import RATE_HZ, Windows


def fit_flicker(windows: Windows, options: TrainingOptions, *_: object) -> FlickerWeights:
    """Fit the directions of `flicker_hz` that `windows` has, and rest if it has any."""
    windows, shown = windows.thinned(), options.flicker_hz or {}
    flicker_hz = {name: hz for name, hz in shown.items() if LABELS.index(name) in windows.labels}
    stops = windows.starts + windows.length
    coefficients = coefficients_at(windows.signal, stops, flicker_hz, RATE_HZ, windows.length)
    return fit_flicker_weights(coefficients, windows.labels, flicker_hz, RATE_HZ)
