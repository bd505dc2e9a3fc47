"""Training from end to end: `train(load_config(path), out)`.

What needs the extra `train` is imported inside functions, after `train` has checked for it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import confusion_matrix, roc_auc_score

from modules.analysis.physiology import Physiology
from modules.decoding.bundle import DecoderBundle
from modules.decoding.methods import Weights, find_method
from modules.labels import CLASSES, LABELS
from modules.recordings.labeled import LabeledRecording, load_labeled
from Offline_EEGNet.config import (
    TrainingConfig,
    TrainingOptions,
    fallback_warnings,
    load_config,
    with_available_method,
)
from Offline_EEGNet.data.dataset import Dataset, build_dataset
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES
from Offline_EEGNet.eegnet.devices import find_device
from Offline_EEGNet.output import check_output, save_decoder
from Offline_EEGNet.own_maker import short_name
from Offline_EEGNet.scoring.calibration import calibrated
from Offline_EEGNet.scoring.evaluation import (
    Accuracy,
    Evaluation,
    activation_patterns,
    pair_accuracies,
    score,
)
from Offline_EEGNet.scoring.findings import findings
from Offline_EEGNet.scoring.fold_fit import (
    choose,
    decode,
    fit_fold,
    fit_weights,
    method_warnings,
    with_rest,
)
from Offline_EEGNet.scoring.folds import assign_folds, cross_predict
from Offline_EEGNet.scoring.imagery import physiology_summary, training_physiology
from Offline_EEGNet.scoring.kalman_noise import fit_honest_kalman
from Offline_EEGNet.spatial_filters.training_stage import SpatialStage

__all__ = ["Progress", "TrainingResult", "load_config", "train"]

Progress = Callable[[str, float], None]
"""Told the stage's name, and the share of all the fitting that is done."""
_EARLY_SHARE, _LEAST_EARLY_TRIALS = 2 / 3, 3


@dataclass(frozen=True)
class TrainingResult:
    """Where the decoder is, and how its recipe scored on held-out trials."""

    decoder: Path
    method: str
    evaluation: Evaluation
    chance: float
    trials: dict[str, int]
    stand_in: str
    warnings: tuple[str, ...]
    trial_s: dict[str, float] = field(default_factory=dict)
    """How long each class's trials were taken to last: the median."""
    screening: dict[str, Any] = field(default_factory=dict)
    """What the signal check dropped and flagged."""
    physiology: Physiology | None = None
    """How the rhythms differ between the classes. None with few trials or shuffled labels."""

    @property
    def accuracy(self) -> float:
        """The share of held-out windows that were right, as the mean over folds."""
        return self.evaluation.score.accuracy

    @property
    def folds(self) -> list[float]:
        """Each fold's accuracy."""
        return self.evaluation.score.folds

    @property
    def baselines(self) -> dict[str, float]:
        """The `accuracy` of each classical method."""
        return {name: item.accuracy for name, item in self.evaluation.baselines.items()}

    def summary(self) -> dict[str, Any]:
        """What `train --json` prints."""
        facts = {name: value for name, value in vars(self).items() if name != "evaluation"}
        facts["physiology"] = physiology_summary(self.physiology, self.evaluation)
        return facts | {"decoder": str(self.decoder)} | _scores(self.evaluation)


def train(
    config: TrainingConfig, out: Path | None = None, progress: Progress | None = None
) -> TrainingResult:
    """Cross-validate, fit a decoder to all the data, and save it in a new folder."""
    options, out = with_available_method(config.options), None if out is None else Path(out)
    report = progress or (lambda stage, share_done: None)
    check_output(out)
    find_device(options.device)
    report("Reading recordings", 0.0)
    labeled = load_labeled(config.recording_list)
    dataset = build_dataset(labeled, options)
    provenance = _provenance(labeled, options)
    physiology, unmeasured = _physiology(labeled, dataset, options)
    del labeled  # The raw samples are large, and the dataset has what it needs.
    folds = assign_folds(dataset.trial_labels, dataset.trial_folds, options.folds, options.seed)
    method, name = find_method(options.method), short_name(options.method)
    method.import_packages()
    spatial = SpatialStage(dataset, options)
    evaluation, held_out, resting = _evaluate(dataset, spatial, folds, options, report)
    dataset, fits = spatial.dataset(np.ones(len(folds), bool)), len(evaluation.score.folds) + 2
    final = partial(_report_fit, report, "Fitting all trials", fits - 1, fits)
    weights: Any = fit_weights(dataset.training, options, final)
    if method.calibrated:
        weights, held_out, resting = calibrated(weights, held_out, resting, dataset.spaced.labels)
    if weights.knows_rest:
        rest_auc = float(roc_auc_score(dataset.spaced.labels == REST_LABEL, resting))
        evaluation = replace(evaluation, rest_auc=rest_auc)
    held_out = held_out[dataset.is_scored(dataset.spaced.labels)]
    warnings = [*dataset.warnings, *spatial.warnings, *_class_warnings(dataset)]
    warnings += [*unmeasured, *fallback_warnings(config.options), *method_warnings(method, weights)]
    facts: dict[str, Any] = {
        "chance": 1 / len(dataset.classes),
        "trials": dataset.trial_counts,
        "stand_in": dataset.stand_in,
        "warnings": tuple(warnings),
        "screening": dataset.screening,
        "trial_s": {
            name: float(
                np.median(dataset.trial_seconds[dataset.trial_labels == LABELS.index(name)])
            )
            for name in dataset.trial_counts
        },
    }
    recipe = {
        **provenance,
        "spatial": spatial.kernel,
        "options": options.model_dump() | {"method": name},
    }
    training = _scores(evaluation) | facts | recipe
    training["physiology"] = physiology_summary(physiology, evaluation)
    bundle = _bundle(dataset, name, weights, held_out, training)
    folder = save_decoder(bundle, out)
    return TrainingResult(folder, name, evaluation, **facts, physiology=physiology)


def _physiology(
    labeled: Sequence[LabeledRecording], dataset: Dataset, options: TrainingOptions
) -> tuple[Physiology | None, list[str]]:
    """It only describes the data, so a failure is a warning and never costs the decoder."""
    if options.shuffle_labels:
        return None, []
    try:
        return training_physiology(labeled, dataset.channels), []
    except Exception as error:
        return None, [f"The physiology could not be measured ({type(error).__name__}: {error})."]


def _provenance(labeled: Sequence[LabeledRecording], options: TrainingOptions) -> dict[str, Any]:
    """Recordings of several people make a decoder that is none of theirs."""
    subjects = sorted({item.recording.subject or "" for item in labeled} - {""})
    return {
        "recordings": [Path(item.recording.path or "").name for item in labeled],
        "fingerprints": [item.fingerprint.to_json() for item in labeled],
        "subject": options.subject or ", ".join(subjects) or None,
    }


def _scores(evaluation: Evaluation) -> dict[str, Any]:
    rows = zip(evaluation.classes, evaluation.confusion.tolist(), strict=True)
    return {
        "accuracy": evaluation.score.accuracy,
        "interval": list(evaluation.score.interval),
        "beats_chance": evaluation.beats_chance,
        "folds": evaluation.score.folds,
        "baselines": {name: item.accuracy for name, item in evaluation.baselines.items()},
        "confusion": {cued: dict(zip(evaluation.classes, row, strict=True)) for cued, row in rows},
        "forward": evaluation.forward
        and {
            "accuracy": evaluation.forward.accuracy,
            "interval": list(evaluation.forward.interval),
        },
        "pairs": evaluation.pairs,
        "gain": evaluation.gain,
        "rest_auc": evaluation.rest_auc,
        "findings": findings(evaluation),
    }


def _report_fit(report: Progress, stage: str, index: int, fits: int, share: float) -> None:
    report(stage, (index + share) / fits)


def _evaluate(
    dataset: Dataset,
    spatial: SpatialStage,
    folds: NDArray,
    options: TrainingOptions,
    report: Progress,
) -> tuple[Evaluation, NDArray, NDArray]:
    """The cross-validation; and when held out, each spaced window's output (windows, 4) and
    probability of rest."""
    report("Scoring the baselines", 0.0)
    baselines = _score_baselines(dataset, folds, options.seed)
    scored, window_folds = dataset.scored, folds[dataset.spaced.trials]
    held, curves = np.unique(window_folds), []
    spaced, resting = np.empty((len(window_folds), len(CLASSES))), np.empty(len(window_folds))
    for index, fold in enumerate(held):
        stage = f"Fold {index + 1} of {len(held)}"
        fit = fit_fold(
            spatial,
            folds != fold,
            options,
            partial(_report_fit, report, stage, index, len(held) + 2),
        )
        spaced[window_folds == fold], _, resting[window_folds == fold] = fit.spaced
        curves.append(fit.curve)
    outputs = spaced[dataset.is_scored(dataset.spaced.labels)]
    predicted = choose(outputs, scored.labels)
    later = partial(_report_fit, report, "Forward in time", len(held), len(held) + 2)
    electrodes = replace(scored, signal=np.concatenate(dataset.aligned))
    return (
        Evaluation(
            dataset.classes,
            dataset.channels,
            score(predicted, scored, folds, options.seed),
            baselines,
            confusion_matrix(scored.labels, predicted),
            activation_patterns(electrodes, with_rest(outputs, scored.labels), RATE_HZ),
            [curve for curve in curves if curve.steps],
            _score_forward(dataset, spatial, options, later),
            pair_accuracies(outputs, scored.labels),
        ),
        spaced,
        resting,
    )


def _score_forward(
    dataset: Dataset,
    spatial: SpatialStage,
    options: TrainingOptions,
    report: Callable[[float], None],
) -> Accuracy | None:
    """Folds drawn from the same runs cannot see drift, as a session after training will."""
    labels, scored = dataset.trial_labels, dataset.scored
    early = np.arange(len(labels)) < _EARLY_SHARE * len(labels)
    later = scored.where(~early[scored.trials])
    enough = np.bincount(labels[early], minlength=len(LABELS))[labels].min() >= _LEAST_EARLY_TRIALS
    # With one recording after another for each class, only the last class would be scored.
    if not (enough and len(np.unique(later.labels)) > 1):
        return None
    outputs = fit_fold(spatial, early, options, report, watch=False).outputs
    return score(choose(outputs, scored.labels), later, np.zeros(len(labels), int), options.seed)


def _score_baselines(dataset: Dataset, folds: NDArray, seed: int) -> dict[str, Accuracy]:
    """Nothing without the extra `train`, which CSP and LDA can do without."""
    if find_spec("pyriemann") is None:
        return {}
    from Offline_EEGNet.scoring.baselines import BASELINES

    windows = dataset.baseline
    return {
        name: score(cross_predict(method, windows, windows, folds), windows, folds, seed)
        for name, method in BASELINES.items()
    }


def _bundle(
    dataset: Dataset, method: str, weights: Weights, held_out: NDArray, training: dict[str, Any]
) -> DecoderBundle:
    outputs, hidden, _ = decode(weights, dataset.scored)
    outputs_lead = find_method(method).outputs_lead
    return DecoderBundle(
        channels=dataset.channels,
        rate_hz=RATE_HZ,
        window_samples=WINDOW_SAMPLES,
        classes=dataset.directions,
        filter=dataset.filter,
        statistics=dataset.statistics,
        method=method,
        prefilter=dataset.prefilter,
        weights=weights,
        kalman=fit_honest_kalman(hidden, outputs, held_out, dataset.scored.labels, outputs_lead),
        training=training,
    )


def _class_warnings(dataset: Dataset) -> Iterator[str]:
    if missing := [name for name in CLASSES if name not in dataset.classes]:
        yield f"This decoder cannot move the cursor {' or '.join(missing)}: it had no such trials."
    shares = np.bincount(dataset.scored.labels) / len(dataset.scored)
    if shares.max() > 1 / len(dataset.classes) + 0.1:
        yield (
            f"The classes are unequal: always answering '{LABELS[shares.argmax()]}' would score "
            f"{shares.max():.0%}. Compare the accuracy with that, not with chance."
        )
