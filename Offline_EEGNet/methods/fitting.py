"""Fitting any method of the table to windows, and running its weights on others."""

from collections.abc import Iterator
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.planning.model import live_tick_us
from modules.decoding.methods import (
    METHODS,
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
    """Run the live classifier on each of `windows`, which are in order of time."""
    network = classifier(weights, windows.length)
    each: Iterator[NDArray] = (window for batch in windows.batches() for window in batch)
    if any(row.follows_stream for row in METHODS.values() if isinstance(weights, row.weights)):
        each = _after_all_before(each, windows, network)
    results = [(*network.infer(window), network.resting) for window in each]
    return Decoded(*map(np.array, zip(*results, strict=True)))


def _after_all_before(each: Iterator[NDArray], windows: Windows, network: Any) -> Iterator[NDArray]:
    """Yield each window once `network` has been given every sample up to its end."""
    given = 0
    for window, stop in zip(each, windows.starts + windows.length, strict=True):
        network.push(windows.signal[given:stop])
        given = stop
        yield window


def method_warnings(method: Method, weights: Weights) -> list[str]:
    """List what the user should know before taking `weights` into a session."""
    notes = resolve_name(method.notes)(weights) if method.notes else ()
    slow = speed_warnings(weights, WINDOW_SAMPLES, live_tick_us() / 1e6) if method.timed else ()
    return [*notes, *slow]
