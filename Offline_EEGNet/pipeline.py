"""Training from end to end: `train(load_config(path), out)`.

data/ turns the recordings into windows, methods/ fits a decoder to them, and scoring/ scores it
on the trials that it has not seen.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.metrics import roc_auc_score

from modules.analysis.flicker_response import FlickerResponse
from modules.analysis.physiology import Physiology
from modules.decoding.bundle import DecoderBundle
from modules.decoding.methods import Report, find_method
from modules.decoding.own.maker import short_name
from modules.decoding.training_data import fingerprint_of
from modules.labels import CLASSES, LABELS
from modules.recordings.labeled import LabeledRecording, load_labeled
from Offline_EEGNet.config import (
    TrainingConfig,
    TrainingOptions,
    fallback_warnings,
    find_device,
    load_config,
)
from Offline_EEGNet.data.dataset import Dataset, build_dataset
from Offline_EEGNet.data.recording_facts import class_words
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES
from Offline_EEGNet.methods.fitting import decode, fit_weights, method_warnings
from Offline_EEGNet.methods.own import needed_trust
from Offline_EEGNet.output import check_output, save_decoder
from Offline_EEGNet.scoring.calibration import calibrated, fit_honest_kalman, with_rest
from Offline_EEGNet.scoring.confounds import reason_for_no_accuracy
from Offline_EEGNet.scoring.evaluation import (
    Evaluation,
    LearningCurve,
    activation_patterns,
    pair_accuracies,
    pattern_bands,
    recommended_gain,
)
from Offline_EEGNet.scoring.findings import findings, verdict
from Offline_EEGNet.scoring.folds import CrossValidation, baseline_notes
from Offline_EEGNet.scoring.frequencies import flicker_response, options_for, unstated_flicker
from Offline_EEGNet.scoring.imagery import physiology_summary, training_physiology
from Offline_EEGNet.scoring.scorer import (
    Accuracy,
    chance,
    chance_p_value,
    choose,
    confusion_by_name,
    count_confusion,
    dominant_class,
    score,
)

__all__ = ["Progress", "TrainingResult", "load_config", "train"]

Progress = Callable[[str, float], None]
"""Called with the name of a stage, and the share of all the work that is done."""
_EARLY_SHARE, _LEAST_EARLY_TRIALS = 2 / 3, 3
_READ, _FILTERED, _PREPARED = 0.02, 0.08, 0.12
"""The share of the work that is done after each stage before the fits."""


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
    """How the rhythms differ between the classes. None with flicker, few trials or a control."""
    words: dict[str, str] = field(default_factory=dict)
    """What the participant saw for each class, where the sessions say."""
    flicker: FlickerResponse | None = None
    """The response to each frequency. None with imagery, few trials or a control."""
    trust: dict[str, list[str]] = field(default_factory=dict)
    """The settings that allow the code which the decoder holds, if it holds any."""

    @property
    def accuracy(self) -> float | None:
        """The share of held-out windows that were right; None if it would flatter the decoder."""
        return _scores(self.evaluation)["accuracy"]

    @property
    def folds(self) -> list[float]:
        """Each fold's accuracy."""
        return _scores(self.evaluation)["folds"]

    @property
    def baselines(self) -> dict[str, float]:
        """The `accuracy` of each classical method."""
        return _scores(self.evaluation)["baselines"]

    def summary(self) -> dict[str, Any]:
        """What `train --json` prints."""
        facts = {k: value for k, value in vars(self).items() if k not in ("evaluation", "trust")}
        facts |= _response_summaries(self.physiology, self.flicker, self.evaluation)
        return facts | {"decoder": str(self.decoder)} | _scores(self.evaluation, self.words)


def train(
    config: TrainingConfig, out: Path | None = None, progress: Progress | None = None
) -> TrainingResult:
    """Cross-validate, fit a decoder to all the data, and save it in a new folder.

    Parameters
    ----------
    config : TrainingConfig
        The recordings and the options, from `load_config`.
    out : Path, optional
        The folder to create. By default it is a new one in data/raspy/trained_models.
    progress : callable, optional
        Called with the name of each stage, and the share of the work that is done, from 0 to 1.

    Returns
    -------
    TrainingResult
    """
    out = None if out is None else Path(out)
    progress = progress or (lambda stage, share_done: None)
    check_output(out)
    find_device(config.options.device)
    progress("Reading recordings", 0.0)
    labeled = load_labeled(config.recording_list)
    options = options_for(labeled, config.options)
    progress("Checking and filtering the signal", _READ)
    dataset = build_dataset(labeled, options)
    provenance = _provenance(labeled, dataset, options)
    words = class_words([item.recording for item in labeled])
    unscored = reason_for_no_accuracy(labeled, options)
    physiology, flicker, warnings = None, None, [f"No accuracy can be given. {unscored}"]
    if not unscored:
        progress("Measuring the response", _FILTERED)
        physiology, flicker, warnings = _measure_response(labeled, dataset, options)
    named_imagery = "method" in config.options.model_fields_set and not dataset.flicker_hz
    shown = unstated_flicker(labeled) if named_imagery else {}
    del labeled  # The raw samples are large, and the dataset has what it needs.

    fits = _Fits(CrossValidation(dataset, options), progress)
    evaluation = fits.evaluate()
    bundle, rest_auc = fits.fit_all_trials()
    evaluation = replace(evaluation, rest_auc=rest_auc, unscored=unscored, unstated_flicker=shown)

    facts: dict[str, Any] = {
        "chance": chance(dataset.classes),
        "trials": dataset.trial_counts,
        "stand_in": dataset.stand_in,
        "warnings": (
            *dataset.warnings,
            *fits.spatial.warnings,
            *_class_warnings(evaluation),
            *warnings,
            *baseline_notes(dataset),
            *fallback_warnings(config.options, options),
            *method_warnings(find_method(options.method), bundle.weights),
        ),
        "screening": dataset.screening,
        "trial_s": dataset.median_trial_s,
        "words": words,
    }
    training = bundle.training | _scores(evaluation, words) | facts | provenance
    training["spatial"] = fits.spatial.kernel
    training["options"] = options.model_dump() | {"method": bundle.method}
    training |= _response_summaries(physiology, flicker, evaluation)
    folder = save_decoder(replace(bundle, training=training), out)
    facts |= {"physiology": physiology, "flicker": flicker, "trust": needed_trust(bundle.weights)}
    return TrainingResult(folder, bundle.method, evaluation, **facts)


def fit_decoder(config: TrainingConfig, progress: Progress) -> DecoderBundle:
    """Fit the same decoder as `train`, but skip all that only serves the report."""
    progress("Reading recordings", 0.0)
    labeled = load_labeled(config.recording_list)
    options = options_for(labeled, config.options)
    progress("Checking and filtering the signal", _READ)
    dataset = build_dataset(labeled, options)
    del labeled
    fits = _Fits(CrossValidation(dataset, options), progress)
    fits.fit_folds(with_curves=False)
    accuracy = fits.validation.score(choose(fits.scored_outputs, dataset.classes)).accuracy
    bundle, _ = fits.fit_all_trials()
    gain = recommended_gain(accuracy, dataset.classes, bool(dataset.flicker_hz))
    return replace(bundle, training=bundle.training | {"gain": gain})


class _Fits:
    """The fits of one training, in order: one a fold, one forward in time, and one to all trials.

    The folds come first, because their held-out outputs calibrate the final decoder.
    """

    def __init__(self, validation: CrossValidation, progress: Progress) -> None:
        self.validation, self._dataset = validation, validation.dataset
        self._method = find_method(validation.options.method)
        self._method.import_packages()
        self.spatial = validation.spatial  # A filter that does not fit is refused before any fold.
        self._progress = progress
        self._window_folds = validation.folds[self._dataset.spaced.trials]
        self._folds = np.unique(self._window_folds)
        # For each spaced window, from the fit that held it out:
        self._outputs = np.empty((len(self._window_folds), len(CLASSES)))
        self._resting = np.empty(len(self._window_folds))

    @property
    def scored_outputs(self) -> NDArray:
        return self._outputs[self._dataset.is_scored(self._dataset.spaced.labels)]

    def fit_folds(self, with_curves: bool) -> list[LearningCurve]:
        curves = []
        for index, fold in enumerate(self._folds):
            report = self._report(f"Fold {index + 1} of {len(self._folds)}", index)
            curve = LearningCurve([], [], []) if with_curves else None
            decoded = self.validation.decode_held_out(self.validation.folds != fold, report, curve)
            self._outputs[self._window_folds == fold] = decoded.outputs
            self._resting[self._window_folds == fold] = decoded.resting
            if curve and curve.steps:
                curves.append(curve)
        return curves

    def evaluate(self) -> Evaluation:
        """Fit the folds, and measure all that the report shows."""
        baselines = self.validation.score_baselines(self._report("Scoring the baselines", -1))
        curves = self.fit_folds(with_curves=True)
        dataset, outputs = self._dataset, self.scored_outputs
        predicted, cued = choose(outputs, dataset.classes), dataset.scored.labels
        trials, options = dataset.scored.trials, self.validation.options
        recordings = dataset.trial_recordings[trials]
        electrodes = replace(dataset.scored, signal=np.concatenate(dataset.aligned))
        bands_hz = pattern_bands(dataset.flicker_hz)
        return Evaluation(
            classes=dataset.classes,
            channels=dataset.channels,
            score=self.validation.score(predicted),
            baselines=baselines,
            confusion=count_confusion(predicted, cued, dataset.classes),
            patterns=activation_patterns(electrodes, with_rest(outputs, cued), RATE_HZ, bands_hz),
            curves=curves,
            forward=self._score_forward(),
            pairs=pair_accuracies(outputs, cued),
            p_value=chance_p_value(predicted, cued, trials, recordings, options.seed),
            is_control=options.shuffle_labels,
            flicker_hz=dataset.flicker_hz,
        )

    def fit_all_trials(self) -> tuple[DecoderBundle, float | None]:
        """Fit the final decoder. Also return the held-out AUC of rest, if there is one."""
        options, method = self.validation.options, self._method
        dataset = self.spatial.dataset(np.ones(len(self.validation.folds), bool))
        report = self._report("Fitting all trials", len(self._folds) + 1)
        weights: Any = fit_weights(dataset.training, options, report)
        held_out, resting, labels = self._outputs, self._resting, dataset.spaced.labels
        if method.calibrated:
            weights, held_out, resting = calibrated(weights, held_out, resting, labels)
        held_out = held_out[dataset.is_scored(labels)]
        outputs, hidden, _ = decode(weights, dataset.scored)
        cued = dataset.scored.labels
        bundle = DecoderBundle(
            channels=dataset.channels,
            rate_hz=RATE_HZ,
            window_samples=WINDOW_SAMPLES,
            classes=dataset.directions,
            filter=dataset.filter,
            statistics=dataset.statistics,
            method=short_name(options.method),
            prefilter=dataset.prefilter,
            weights=weights,
            kalman=fit_honest_kalman(hidden, outputs, held_out, cued, method.outputs_lead),
            training={"late_channels": list(dataset.late_channels)},
        )
        if not (weights.knows_rest and REST_LABEL in labels):
            return bundle, None
        return bundle, float(roc_auc_score(labels == REST_LABEL, resting))

    def _score_forward(self) -> Accuracy | None:
        """Learn from the early trials and score the late ones: unlike folds, this sees drift."""
        labels, scored = self._dataset.trial_labels, self._dataset.scored
        early = np.arange(len(labels)) < _EARLY_SHARE * len(labels)
        fewest_early = np.bincount(labels[early], minlength=len(LABELS))[labels].min()
        # With one recording after another for each class, only the last class would be scored.
        late_classes = np.unique(scored.labels[~early[scored.trials]])
        if fewest_early < _LEAST_EARLY_TRIALS or len(late_classes) < 2:
            return None
        report = self._report("Forward in time", len(self._folds))
        predicted, late = self.validation.predict_held_out(early, report)
        return score(predicted, late.labels, late.trials, self.validation.options.seed)

    def _report(self, stage: str, fits_done: int) -> Report:
        """Report on one fit. The baselines count as one, before the first."""
        each = (1 - _PREPARED) / (len(self._folds) + 3)
        return lambda share: self._progress(
            stage, 1 - each * (len(self._folds) + 2 - fits_done - share)
        )


def _measure_response(
    labeled: Sequence[LabeledRecording], dataset: Dataset, options: TrainingOptions
) -> tuple[Physiology | None, FlickerResponse | None, list[str]]:
    """Measure the rhythms, or the response to flicker. A failure is only a warning."""
    if options.shuffle_labels:
        return None, None, []
    try:
        if dataset.flicker_hz:
            return None, flicker_response(labeled, dataset.channels, dataset.flicker_hz), []
        return training_physiology(labeled, dataset.channels), None, []
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return None, None, [f"The physiology could not be measured ({cause})."]


def _response_summaries(
    physiology: Physiology | None, flicker: FlickerResponse | None, evaluation: Evaluation
) -> dict[str, Any]:
    return {
        "physiology": physiology_summary(physiology, evaluation),
        "flicker": flicker and flicker.summary(),
        "flicker_hz": evaluation.flicker_hz,
    }


def _provenance(
    labeled: Sequence[LabeledRecording], dataset: Dataset, options: TrainingOptions
) -> dict[str, Any]:
    """Describe where the data came from. With several subjects, all of them are named."""
    subjects = sorted({item.recording.subject or "" for item in labeled} - {""})
    return {
        "recordings": [Path(item.recording.path or "").name for item in labeled],
        "fingerprints": [
            fingerprint_of(item.recording, dataset.channels).to_json() for item in labeled
        ],
        "subject": options.subject or ", ".join(subjects) or None,
    }


def _scores(evaluation: Evaluation, words: dict[str, str] | None = None) -> dict[str, Any]:
    forward = evaluation.forward
    figures = {
        "balanced_accuracy": evaluation.balanced_accuracy,
        "p_value": evaluation.p_value,
        "accuracy": evaluation.score.accuracy,
        "interval": list(evaluation.score.interval),
        "folds": evaluation.score.folds,
        "baselines": {name: item.accuracy for name, item in evaluation.baselines.items()},
        "confusion": confusion_by_name(evaluation.confusion, evaluation.classes),
        "forward": forward and {"accuracy": forward.accuracy, "interval": list(forward.interval)},
        "pairs": evaluation.pairs,
        "rest_auc": evaluation.rest_auc,
    }
    if evaluation.unscored:
        empty: dict[str, Any] = {"folds": [], "baselines": {}, "confusion": {}, "pairs": {}}
        figures = dict.fromkeys(figures) | empty
    said, next_step = verdict(evaluation)
    return figures | {
        "beats_chance": evaluation.beats_chance,
        "gain": evaluation.gain,
        "verdict": said,
        "next_step": next_step,
        "findings": findings(evaluation, words),
    }


def _class_warnings(evaluation: Evaluation) -> Iterator[str]:
    classes = evaluation.classes
    if missing := [name for name in CLASSES if name not in classes]:
        yield f"This decoder cannot move the cursor {' or '.join(missing)}: it had no such trials."
    if dominant := dominant_class(
        confusion_by_name(evaluation.confusion, classes), chance(classes)
    ):
        name, share = dominant
        yield (
            f"The classes are unequal: always answering '{name}' would score {share:.0%}. "
            "Compare the balanced accuracy with chance instead."
        )
