"""Cross-validation: each fold of trials is decoded by a method that was fitted to the others."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.util import find_spec
from itertools import count

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import Pipeline, make_pipeline

from main.support.errors import InputError, import_extra
from modules.decoding.bands import MOST_COMPONENTS
from modules.decoding.methods import Report, Weights
from modules.labels import LABELS
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.covariances import principal_axes
from Offline_EEGNet.data.dataset import Dataset
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, Windows
from Offline_EEGNet.methods.filter_bank_cca import filter_bank_cca
from Offline_EEGNet.methods.fitting import Decoded, decode, fit_weights
from Offline_EEGNet.methods.spatial_filters import SpatialStage
from Offline_EEGNet.scoring.evaluation import LearningCurve
from Offline_EEGNet.scoring.scorer import Accuracy, choose, score, share_right

_COVARIANCE_BASELINES = ("csp_lda", "tangent_space")
"""Classical decoders to compare with. They read the covariances of band-passed windows."""
_FLICKER_BASELINE = "filter_bank_cca"
_CSP_FILTERS = 8
_TANGENT_C = 0.01
"""Overlapping windows hold far less evidence than their number suggests, so the penalty is high."""
_RIDGE = 1e-5
"""A share of the mean variance. It keeps covariances invertible, as with a flat channel."""


class CrossValidation:
    """A dataset split into folds. Whole trials are held out, so none is ever on both sides."""

    def __init__(self, dataset: Dataset, options: TrainingOptions) -> None:
        self.dataset, self.options = dataset, options
        self.folds = _folds_of(dataset, options)
        """(trials,) each trial's fold."""

    @cached_property
    def spatial(self) -> SpatialStage:
        return SpatialStage(self.dataset, self.options)

    def decode_held_out(
        self, learn_from: NDArray, report: Report, curve: LearningCurve | None = None
    ) -> Decoded:
        """Fit the trials where `learn_from` is true, and decode the others' spaced windows.

        A method that is trained in steps adds its progress to `curve`.
        """
        dataset = self.spatial.dataset(learn_from)
        training = dataset.training.where(learn_from[dataset.training.trials])
        held_out = dataset.spaced.where(~learn_from[dataset.spaced.trials])
        scored = held_out.where(dataset.is_scored(held_out.labels))

        def monitor(step: int, loss: float, weights: Weights) -> None:
            assert curve is not None
            predicted = choose(decode(weights, scored).outputs, dataset.classes)
            curve.steps.append(step)
            curve.training_loss.append(loss)
            curve.held_out_accuracy.append(share_right(predicted, scored.labels))

        weights = fit_weights(training, self.options, report, monitor if curve else None)
        return decode(weights, held_out)

    def predict_held_out(self, learn_from: NDArray, report: Report) -> tuple[NDArray, Windows]:
        """Fit as `decode_held_out` does. Return a label for each scored window, and the windows."""
        spaced = self.dataset.spaced.where(~learn_from[self.dataset.spaced.trials])
        is_scored = self.dataset.is_scored(spaced.labels)
        outputs = self.decode_held_out(learn_from, report).outputs[is_scored]
        return choose(outputs, self.dataset.classes), spaced.where(is_scored)

    def score(self, predicted: NDArray) -> Accuracy:
        """Score a held-out label for each of the dataset's scored windows."""
        scored = self.dataset.scored
        folds = self.folds[scored.trials]
        return score(predicted, scored.labels, scored.trials, self.options.seed, folds)

    def score_baselines(self, report: Report = lambda share: None) -> dict[str, Accuracy]:
        """Score each baseline on every fold."""
        folds, scores = self.folds[self.dataset.baseline.trials], {}
        names, numbers, done = baselines_for(self.dataset), np.unique(folds), count()
        for name in names:
            predicted = np.empty(len(folds), int)
            for fold in numbers:
                report(next(done) / (len(names) * len(numbers)))
                predicted[folds == fold] = self.predict_baseline(name, fold)
            scores[name] = self.score(predicted)
        return scores

    def predict_baseline(self, name: str, fold: int) -> NDArray:
        """Fit a baseline to the other folds, and label the scored windows of `fold`."""
        windows = self.dataset.baseline
        held_out = self.folds[windows.trials] == fold
        if name == _FLICKER_BASELINE:
            return _predict_by_cca(self.dataset.scored.where(held_out), self.dataset.flicker_hz)
        if windows.channels > MOST_COMPONENTS:
            windows = _strongest_components(windows, ~held_out)
        baseline = _make_baseline(name)
        baseline.fit(_covariances(windows.where(~held_out)), windows.labels[~held_out])
        return baseline.predict(_covariances(windows.where(held_out)))


def _folds_of(dataset: Dataset, options: TrainingOptions) -> NDArray:
    """Split the trials. Unlearnt rest takes part, so that every method gets the same folds."""
    labels, given = dataset.trial_labels, dataset.trial_folds
    if any(fold is not None for fold in given):
        return assign_folds(labels, given, options.folds, options.seed)
    every = np.full(len(labels) + len(dataset.unlearnt_rest), REST_LABEL)
    learnt = np.setdiff1d(np.arange(len(every)), dataset.unlearnt_rest)
    every[learnt] = labels
    return assign_folds(every, (), options.folds, options.seed)[learnt]


def assign_folds(labels: NDArray, given: Sequence[int | None], folds: int, seed: int) -> NDArray:
    """Return each trial's fold: the `given` one if there are any, or a stratified random one."""
    if any(fold is not None for fold in given):
        return _checked(labels, given)
    counts = Counter(LABELS[label] for label in labels)
    if min(counts.values()) < folds:
        found = ", ".join(f"{trials} {name}" for name, trials in counts.items())
        raise InputError(
            f"Too few trials: {folds} folds need at least {folds} of each class, and there are "
            f"{found}. Add recordings, or lower the option 'folds'."
        )
    assigned = np.empty(len(labels), np.int64)
    splits = StratifiedKFold(folds, shuffle=True, random_state=seed).split(labels, labels)
    for fold, (_, held_out) in enumerate(splits):
        assigned[held_out] = fold
    return assigned


def _checked(labels: NDArray, given: Sequence[int | None]) -> NDArray:
    if None in given:
        raise InputError("Only some recordings have a 'fold'. Give one to all of them, or to none.")
    assigned = np.array(given)
    for label in np.unique(labels):
        holders = np.unique(assigned[labels == label])
        if len(holders) < 2:
            raise InputError(
                f"Every '{LABELS[label]}' trial is in fold {holders[0]}, which leaves none to "
                "learn from when it is held out. Spread each class over two folds or more, or "
                "remove every 'fold'."
            )
    return assigned


def baselines_for(dataset: Dataset) -> list[str]:
    """Name the baselines that can be scored. Those of covariances need the extra `train`."""
    names = list(_COVARIANCE_BASELINES) if find_spec("pyriemann") else []
    # CCA only chooses among frequencies, so it cannot tell a single one from rest.
    return [*names, _FLICKER_BASELINE] if len(dataset.flicker_hz) > 1 else names


def _predict_by_cca(windows: Windows, flicker_hz: Mapping[str, float]) -> NDArray:
    frequencies_hz = flicker_hz.values()
    scores = filter_bank_cca(
        windows.signal, windows.starts, windows.length, RATE_HZ, frequencies_hz
    )
    return np.array([LABELS.index(name) for name in flicker_hz])[scores.argmax(axis=1)]


def _make_baseline(name: str) -> Pipeline:
    import_extra("pyriemann", "train")
    from pyriemann.spatialfilters import CSP
    from pyriemann.tangentspace import TangentSpace

    if name == "csp_lda":
        return make_pipeline(CSP(_CSP_FILTERS, metric="euclid"), LinearDiscriminantAnalysis())
    return make_pipeline(TangentSpace(), LogisticRegression(C=_TANGENT_C, max_iter=2000))


def _strongest_components(windows: Windows, learn_from: NDArray) -> Windows:
    """Keep as many principal components as the decoder's own covariances do.

    The tangent space of all the channels would cost their number cubed, for every window.
    """
    learnt = windows.where(learn_from).thinned(windows.length)
    total = np.zeros((windows.channels, windows.channels))
    for start in learnt.starts:
        window = windows.signal[start : start + windows.length]
        total += window.T @ window / (np.square(window).sum() or 1.0)  # An artifact counts once.
    axes = principal_axes(total)[1][:MOST_COMPONENTS].astype(np.float32)
    return replace(windows, signal=windows.signal @ axes.T)


def baseline_notes(dataset: Dataset) -> list[str]:
    """Say so if the baselines do not read every channel."""
    count = len(dataset.channels)
    if count <= MOST_COMPONENTS or _COVARIANCE_BASELINES[0] not in baselines_for(dataset):
        return []
    return [
        f"The CSP and tangent-space baselines read the {MOST_COMPONENTS} strongest principal "
        f"components of the {count} channels, which each fold finds in its own training trials."
    ]


def _covariances(windows: Windows) -> NDArray:
    """Compute (windows, channels, channels). Band-passed EEG has no mean to subtract."""
    batches = (batch.astype(np.float64) for batch in windows.batches())
    covariances = np.concatenate([batch @ batch.swapaxes(1, 2) for batch in batches])
    covariances /= windows.length
    variances = np.trace(covariances, axis1=1, axis2=2) / windows.channels
    ridges = _RIDGE * np.where(variances > 0, variances, 1.0)
    return covariances + ridges[:, None, None] * np.eye(windows.channels)
