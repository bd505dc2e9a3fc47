"""Fitting any method of the table to windows, and running its weights on others."""

from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.decoding.methods import (
    Method,
    Monitor,
    Report,
    Weights,
    classifier,
    find_method,
    speed_warnings,
)
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import WINDOW_SAMPLES, Windows

_USUAL_TICK_S = 0.05


class Decoded(NamedTuple):
    """The live classifier's results for some windows."""

    outputs: NDArray
    """(windows, 4)"""
    hidden: NDArray
    """(windows, hidden size)"""
    resting: NDArray
    """(windows,)"""


def fit_weights(
    windows: Windows, options: TrainingOptions, report: Report, monitor: Monitor | None = None
) -> Weights:
    """Fit the method that `options` names."""
    weights = resolve_name(find_method(options.method).fit)(windows, options, report, monitor)
    report(1.0)
    return weights


def decode(weights: Weights, windows: Windows) -> Decoded:
    network = classifier(weights, windows.length)
    each = (window for batch in windows.batches() for window in batch)
    results = [(*network.infer(window), network.resting) for window in each]
    return Decoded(*map(np.array, zip(*results, strict=True)))


def method_warnings(method: Method, weights: Weights) -> list[str]:
    """List what the user should know before taking `weights` into a session."""
    notes = resolve_name(method.notes)(weights) if method.notes else ()
    slow = speed_warnings(weights, WINDOW_SAMPLES, _USUAL_TICK_S) if method.timed else ()
    return [*notes, *slow]
