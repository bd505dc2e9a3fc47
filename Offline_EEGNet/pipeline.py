"""Training from end to end: `train(load_config(path), out)`.

What needs the extra `train` is imported inside functions, after `train` has checked for it.
"""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.errors import import_extra
from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.methods import Weights, classifier
from modules.labels import CLASSES
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import TrainingConfig, TrainingOptions, load_config
from Offline_EEGNet.dataset import RATE_HZ, WINDOW_SAMPLES, Dataset, build_dataset
from Offline_EEGNet.folds import assign_folds, cross_validate
from Offline_EEGNet.methods import FITS
from Offline_EEGNet.output import check_output, save_decoder
from Offline_EEGNet.spatial import SpatialStage
from Offline_EEGNet.windows import Windows

__all__ = ["Progress", "TrainingResult", "load_config", "train"]

_LEAST_ERROR = 1e-3
"""Probabilities can be exactly right on easy data, and the Kalman filter needs some noise."""

Progress = Callable[[str, float], None]
"""Told the stage's name, and the share of all the fitting that is done."""


@dataclass(frozen=True)
class TrainingResult:
    """Where the decoder is, and how its recipe scored on held-out trials."""

    decoder: Path
    method: str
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
    if options.method == "eegnet":
        import_extra("torch", "train")
    spatial = SpatialStage(dataset, options)
    report("Scoring the baselines", 0.0)
    baselines = _score_baselines(dataset, folds)
    held = np.unique(folds[dataset.scored.trials])
    scores, dataset, weights = _fit_folds(spatial, folds, held, options, report)
    facts: dict[str, Any] = {
        "chance": 1 / len(dataset.classes),
        "trials": dataset.trial_counts,
        "stand_in": options.stand_in or ", ".join(stand_ins),
        "warnings": (*dataset.warnings, *spatial.warnings, *_class_warnings(dataset)),
    }
    recipe = {
        "recordings": [item.path.name for item in config.recording_list.recordings],
        "spatial": spatial.kernel,
        "options": options.model_dump(),
    }
    bundle = _bundle(dataset, options.method, weights, _scores(scores, baselines) | facts | recipe)
    return TrainingResult(save_decoder(bundle, out), options.method, scores, baselines, **facts)


def _scores(folds: list[float], baselines: dict[str, list[float]]) -> dict[str, Any]:
    means = {name: fmean(scores) for name, scores in baselines.items()}
    return {"accuracy": fmean(folds), "folds": folds, "baselines": means}


def _score_baselines(dataset: Dataset, folds: NDArray) -> dict[str, list[float]]:
    """Nothing without the extra `train`, which CSP and LDA can do without."""
    if find_spec("pyriemann") is None:
        return {}
    from Offline_EEGNet.baselines import BASELINES

    return {
        name: cross_validate(method, dataset.baseline, dataset.baseline, folds)
        for name, method in BASELINES.items()
    }


def _fit_folds(
    spatial: SpatialStage, folds: NDArray, held: NDArray, options: TrainingOptions, report: Progress
) -> tuple[list[float], Dataset, Weights]:
    """The accuracy on each of the folds `held`, and the features and weights from every trial."""

    def fit(index: int, stage: str, learn_from: NDArray) -> tuple[Dataset, Weights]:
        dataset = spatial.dataset(learn_from)
        windows = dataset.training.where(learn_from[dataset.training.trials])
        return dataset, FITS[options.method](
            windows, options, lambda share: report(stage, (index + share) / (len(held) + 1))
        )

    scores = []
    for index, fold in enumerate(held):
        dataset, weights = fit(index, f"Fold {index + 1} of {len(held)}", folds != fold)
        held_out = dataset.scored.where(folds[dataset.scored.trials] == fold)
        trained = np.unique(dataset.scored.labels)
        predicted = trained[decode(weights, held_out)[0][:, trained].argmax(axis=1)]
        scores.append(float(np.mean(predicted == held_out.labels)))
    return scores, *fit(len(held), "Fitting all trials", np.ones(len(folds), bool))


def decode(weights: Weights, windows: Windows) -> tuple[NDArray, NDArray]:
    """Outputs (windows, 4) and hidden states (windows, size), from the kernel that runs live."""
    network = classifier(weights, windows.length)
    outputs = [network.infer(window) for batch in windows.batches() for window in batch]
    logits, hidden = zip(*outputs, strict=True)
    return np.array(logits), np.array(hidden)


def _bundle(
    dataset: Dataset, method: str, weights: Weights, training: dict[str, Any]
) -> DecoderBundle:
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
        method=method,
        prefilter=dataset.prefilter,
        weights=weights,
        kalman=fit_kalman(hidden, labels, max(float(np.mean(errors**2)), _LEAST_ERROR)),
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
