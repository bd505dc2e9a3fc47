"""Fitting a decoder to some trials, and running it on the others."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.decoding.methods import Method, Weights, classifier, find_method
from modules.decoding.speed import speed_warnings
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import WINDOW_SAMPLES, Windows
from Offline_EEGNet.scoring.evaluation import LearningCurve
from Offline_EEGNet.spatial_filters.training_stage import SpatialStage

_USUAL_TICK_S = 0.05

Monitor = Callable[[int, float, Weights], None]
"""Told, about ten times a fit, the step, the mean loss since it was last told, and the weights."""


class Decoded(NamedTuple):
    """What the live kernels make of some windows."""

    outputs: NDArray
    """(windows, 4)"""
    hidden: NDArray
    """(windows, hidden size)"""
    resting: NDArray
    """(windows,)"""


@dataclass(frozen=True, eq=False)
class FoldFit:
    outputs: NDArray
    """(windows, 4) for the held-out trials' scored windows, in order."""
    spaced: Decoded
    """For their spaced windows, which include those of rest."""
    curve: LearningCurve
    """Empty for a method that is fitted in one go."""


def fit_weights(
    windows: Windows,
    options: TrainingOptions,
    report: Callable[[float], None],
    monitor: Monitor | None = None,
) -> Weights:
    """Fit the option `method`. `report` is told the share of the work that is done."""
    weights = resolve_name(find_method(options.method).fit)(windows, options, report, monitor)
    report(1.0)
    return weights


def method_warnings(method: Method, weights: Weights) -> list[str]:
    """What to know before taking `weights` into a session."""
    notes = resolve_name(method.notes)(weights) if method.notes else ()
    slow = speed_warnings(weights, WINDOW_SAMPLES, _USUAL_TICK_S) if method.timed else ()
    return [*notes, *slow]


def fit_fold(
    spatial: SpatialStage,
    learn_from: NDArray,
    options: TrainingOptions,
    report: Callable[[float], None],
    watch: bool = True,
) -> FoldFit:
    """Learn from the trials where `learn_from` is true, and decode the rest."""
    dataset = spatial.dataset(learn_from)
    windows = dataset.training.where(learn_from[dataset.training.trials])
    spaced = dataset.spaced.where(~learn_from[dataset.spaced.trials])
    held_out = spaced.where(is_scored := dataset.is_scored(spaced.labels))
    curve = LearningCurve([], [], [])

    def monitor(step: int, loss: float, weights: Weights) -> None:
        predicted = choose(decode(weights, held_out).outputs, dataset.scored.labels)
        curve.steps.append(step)
        curve.training_loss.append(loss)
        curve.held_out_accuracy.append(float(np.mean(predicted == held_out.labels)))

    weights = fit_weights(windows, options, report, monitor if watch else None)
    decoded = decode(weights, spaced)
    return FoldFit(decoded.outputs[is_scored], decoded, curve)


def decode(weights: Weights, windows: Windows) -> Decoded:
    network = classifier(weights, windows.length)
    each = (window for batch in windows.batches() for window in batch)
    results = [(*network.infer(window), network.resting) for window in each]
    return Decoded(*map(np.array, zip(*results, strict=True)))


def with_rest(outputs: NDArray, trained_labels: NDArray) -> NDArray:
    """The column of `outputs` for each label that was trained. Rest has what a direction leaves."""
    columns = np.column_stack([outputs, 1 - outputs.sum(axis=1)])
    return columns[:, np.unique(trained_labels)]


def choose(outputs: NDArray, trained_labels: NDArray) -> NDArray:
    """For each row of `outputs`, the likeliest of the labels that were trained."""
    return np.unique(trained_labels)[with_rest(outputs, trained_labels).argmax(axis=1)]
