"""Training from end to end: `train(load_config(path), out)`.

What needs the extra `train` is imported inside functions, after `train` has checked for it.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.errors import import_extra
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNet, EEGNetWeights
from modules.decoding.kalman_fit import fit_kalman
from modules.labels import CLASSES
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import TrainingConfig, TrainingOptions, load_config
from Offline_EEGNet.dataset import RATE_HZ, WINDOW_SAMPLES, Dataset, build_dataset
from Offline_EEGNet.folds import assign_folds, cross_validate
from Offline_EEGNet.output import check_output, save_decoder
from Offline_EEGNet.windows import Windows

__all__ = ["Progress", "TrainingResult", "load_config", "train"]

Progress = Callable[[str, float], None]
"""Told the stage's name, and the share of all optimiser steps that is done."""


@dataclass(frozen=True)
class TrainingResult:
    """Where the decoder is, and how its recipe scored on held-out trials."""

    decoder: Path
    folds: list[float]
    """Each fold's accuracy."""
    baselines: dict[str, list[float]]
    """The same for each classical method."""
    chance: float
    trials: dict[str, int]
    stand_in: str
    warnings: tuple[str, ...]

    @property
    def accuracy(self) -> float:
        return fmean(self.folds)

    def summary(self) -> dict[str, Any]:
        """What `train --json` prints."""
        return asdict(self) | {"decoder": str(self.decoder)} | _scores(self.folds, self.baselines)


def train(
    config: TrainingConfig, out: Path | None = None, progress: Progress | None = None
) -> TrainingResult:
    """Cross-validate, fit a decoder to all the data, and save it in a new folder."""
    options, out = config.options, None if out is None else Path(out)
    report = progress or (lambda stage, share_done: None)
    check_output(out)
    report("Reading recordings", 0.0)
    labeled = load_labeled(config.recording_list)
    stand_ins = sorted({item.recording.stand_in for item in labeled} - {""})
    dataset = build_dataset(labeled, options)
    del labeled  # The raw samples are large, and the dataset has what it needs.
    folds = assign_folds(dataset.trial_labels, dataset.trial_folds, options.folds, options.seed)
    for package in ("torch", "pyriemann"):
        import_extra(package, "train")
    report("Scoring the baselines", 0.0)
    baselines = _score_baselines(dataset, folds)
    scores, weights = _fit_networks(dataset, folds, options, report)
    facts: dict[str, Any] = {
        "chance": 1 / len(dataset.classes),
        "trials": dataset.trial_counts,
        "stand_in": options.stand_in or ", ".join(stand_ins),
        "warnings": (*dataset.warnings, *_class_warnings(dataset)),
    }
    recipe = {
        "recordings": [item.path.name for item in config.recording_list.recordings],
        "options": options.model_dump(),
    }
    bundle = _bundle(dataset, weights, _scores(scores, baselines) | facts | recipe)
    return TrainingResult(save_decoder(bundle, out), scores, baselines, **facts)


def _scores(folds: list[float], baselines: dict[str, list[float]]) -> dict[str, Any]:
    means = {name: fmean(scores) for name, scores in baselines.items()}
    return {"accuracy": fmean(folds), "folds": folds, "baselines": means}


def _score_baselines(dataset: Dataset, folds: NDArray) -> dict[str, list[float]]:
    from Offline_EEGNet.baselines import BASELINES

    return {
        name: cross_validate(method, dataset.baseline, dataset.baseline, folds)
        for name, method in BASELINES.items()
    }


def _fit_networks(
    dataset: Dataset, folds: NDArray, options: TrainingOptions, report: Progress
) -> tuple[list[float], EEGNetWeights]:
    """Each fold's accuracy, and the network fitted to every trial."""
    from Offline_EEGNet.fit import fit_network

    count = len(np.unique(folds[dataset.scored.trials]))
    stages = [*(f"Fold {index + 1} of {count}" for index in range(count)), "Fitting all trials"]
    steps = _steps(stages, options.steps)
    trained = np.unique(dataset.scored.labels)

    def fit(windows: Windows) -> EEGNetWeights:
        return fit_network(windows, options, lambda: report(*next(steps))).fold()

    def classify(training: Windows, held_out: Windows) -> NDArray:
        logits, _ = decode(fit(training), held_out)
        return trained[logits[:, trained].argmax(axis=1)]

    return cross_validate(classify, dataset.training, dataset.scored, folds), fit(dataset.training)


def _steps(stages: list[str], each: int) -> Iterator[tuple[str, float]]:
    total = len(stages) * each
    return ((stages[step // each], (step + 1) / total) for step in range(total))


def decode(weights: EEGNetWeights, windows: Windows) -> tuple[NDArray, NDArray]:
    """Logits (windows, 4) and hidden states (windows, 16), from the kernel that runs live."""
    network = EEGNet(weights, windows.length)
    outputs = [network.infer(window) for batch in windows.batches() for window in batch]
    logits, hidden = zip(*outputs, strict=True)
    return np.array(logits), np.array(hidden)


def _bundle(dataset: Dataset, weights: EEGNetWeights, training: dict[str, Any]) -> DecoderBundle:
    labels = dataset.scored.labels
    logits, hidden = decode(weights, dataset.scored)
    errors = (logits - np.eye(len(CLASSES))[labels])[:, np.unique(labels)]
    return DecoderBundle(
        channels=dataset.channels,
        rate_hz=RATE_HZ,
        window_samples=WINDOW_SAMPLES,
        classes=dataset.classes,
        filter=dataset.filter,
        statistics=dataset.statistics,
        weights=weights,
        kalman=fit_kalman(hidden, labels, float(np.mean(errors**2))),
        training=training,
    )


def _class_warnings(dataset: Dataset) -> Iterator[str]:
    if missing := [name for name in CLASSES if name not in dataset.classes]:
        yield f"This decoder cannot move the cursor {' or '.join(missing)}: it had no such trials."
    shares = np.bincount(dataset.scored.labels) / len(dataset.scored)
    if shares.max() > 1 / len(dataset.classes) + 0.1:
        yield (
            f"The classes are unequal: always answering '{CLASSES[shares.argmax()]}' would score "
            f"{shares.max():.0%}. Compare the accuracy with that, not with chance."
        )
