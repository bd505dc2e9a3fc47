"""Fitting a decoder to some trials, and running it on the others."""

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np
from numpy.typing import NDArray

from modules.decoding.methods import METHODS, Weights, classifier
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.evaluation import LearningCurve
from Offline_EEGNet.spatial_filters.training_stage import SpatialStage
from Offline_EEGNet.windows import Windows

Monitor = Callable[[int, float, Weights], None]
"""Told, about ten times a fit, the step, the mean loss since it was last told, and the weights."""


@dataclass(frozen=True, eq=False)
class FoldFit:
    outputs: NDArray
    """(windows, 4) for the held-out trials' scored windows, in order."""
    curve: LearningCurve
    """Empty for a method that is fitted in one go."""


def fit_weights(
    windows: Windows,
    options: TrainingOptions,
    report: Callable[[float], None],
    monitor: Monitor | None = None,
) -> Weights:
    """Fit the option `method`. `report` is told the share of the work that is done."""
    weights = resolve_name(METHODS[options.method].fit)(windows, options, report, monitor)
    report(1.0)
    return weights


def fit_fold(
    spatial: SpatialStage,
    learn_from: NDArray,
    options: TrainingOptions,
    report: Callable[[float], None],
) -> FoldFit:
    """Learn from the trials where `learn_from` is true, and decode the rest."""
    dataset = spatial.dataset(learn_from)
    windows = dataset.training.where(learn_from[dataset.training.trials])
    held_out = dataset.scored.where(~learn_from[dataset.scored.trials])
    curve = LearningCurve([], [], [])

    def monitor(step: int, loss: float, weights: Weights) -> None:
        predicted = choose(decode(weights, held_out)[0], dataset.scored.labels)
        curve.steps.append(step)
        curve.training_loss.append(loss)
        curve.held_out_accuracy.append(float(np.mean(predicted == held_out.labels)))

    weights = fit_weights(windows, options, report, monitor)
    return FoldFit(decode(weights, held_out)[0], curve)


def decode(weights: Weights, windows: Windows) -> tuple[NDArray, NDArray]:
    """Outputs (windows, 4) and hidden states (windows, size), from the kernel that runs live."""
    network = classifier(weights, windows.length)
    outputs = [network.infer(window) for batch in windows.batches() for window in batch]
    logits, hidden = zip(*outputs, strict=True)
    return np.array(logits), np.array(hidden)


def choose(outputs: NDArray, trained_labels: NDArray) -> NDArray:
    """For each row of `outputs`, the likeliest of the labels that were trained."""
    trained = np.unique(trained_labels)
    return trained[outputs[:, trained].argmax(axis=1)]
