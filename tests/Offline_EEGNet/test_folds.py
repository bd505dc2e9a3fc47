from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from main.support.errors import InputError
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.fitting import Decoded
from Offline_EEGNet.scoring import folds
from Offline_EEGNet.scoring.folds import CrossValidation, assign_folds


@pytest.mark.parametrize("given", [(None, None), (7, 2)])
def test_no_trial_or_sample_is_on_both_sides_of_a_split(make_labeled, monkeypatch, given):
    labeled = [make_labeled(CLASSES * 5, fold=fold) for fold in given]
    dataset = build_dataset(labeled, TrainingOptions())
    validation, tested = CrossValidation(dataset, TrainingOptions()), []

    def always_first_class(training, held_out):
        covered = [
            np.unique(side.starts[:, None] + np.arange(125)) for side in (training, held_out)
        ]
        assert not np.intersect1d(*covered).size
        assert sorted([*set(training.trials), *set(held_out.trials)]) == list(range(40))
        tested.extend(set(held_out.trials))
        return Decoded(np.tile([1, 0, 0, 0], (len(held_out), 1)), None, None)

    # The training windows stand in for the weights, so that decoding sees both sides.
    monkeypatch.setattr(folds, "fit_weights", lambda training, *_: training)
    monkeypatch.setattr(folds, "decode", always_first_class)
    scores = []
    for fold in np.unique(validation.folds):
        predicted, held_out = validation.predict_held_out(validation.folds != fold, print)
        scores.append(np.mean(predicted == held_out.labels))
    assert scores == pytest.approx([0.25] * (2 if given[0] else 5), abs=0.02)
    assert sorted(tested) == list(range(40))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([None] * 4, "Too few trials: 5 folds need at least 5 of each class.* 2 right, 2 left"),
        ([0, 0, 1, None], "Only some recordings"),
        ([0, 0, 1, 0], "Every 'left' trial is in fold 0"),
    ],
)
def test_folds_that_cannot_be_made(given, message):
    with pytest.raises(InputError, match=message):
        assign_folds(np.array([0, 1, 0, 1]), given, 5, seed=0)


@pytest.mark.parametrize("classes", [CLASSES, CLASSES[2:]])
def test_baselines_learn_from_rank_deficient_data(make_labeled, classes):
    labeled = make_labeled(classes * 4)
    samples = labeled.recording.samples
    samples[:, :4] -= samples[:, :4].mean(axis=1, keepdims=True)
    samples[:, 4] = 0
    dataset = build_dataset([labeled], TrainingOptions())
    scores = CrossValidation(dataset, TrainingOptions(folds=2)).score_baselines()
    assert min(scores["csp_lda"].folds + scores["tangent_space"].folds) > 0.9


def test_baselines_of_a_wide_montage_read_fewer_components_and_say_so(make_labeled):
    labeled, random = make_labeled(CLASSES[:2] * 8), np.random.default_rng(0)
    samples = labeled.recording.samples @ random.normal(size=(5, 48)) / 3
    samples = (samples + random.normal(0, 5, samples.shape)).astype(np.float32)
    wide = replace(labeled.recording, samples=samples, channels=tuple(f"E{n}" for n in range(48)))
    options = TrainingOptions(folds=2, align=False)
    dataset, shares = build_dataset([replace(labeled, recording=wide)], options), []
    scores = CrossValidation(dataset, options).score_baselines(shares.append)
    assert min(scores["csp_lda"].folds + scores["tangent_space"].folds) > 0.9
    assert shares == [0, 0.25, 0.5, 0.75]
    assert "32 strongest principal components of the 48" in folds.baseline_notes(dataset)[0]


def test_a_baseline_learns_from_no_trial_that_it_is_scored_on(make_labeled, monkeypatch):
    options = TrainingOptions(folds=2)
    validation = CrossValidation(build_dataset([make_labeled(CLASSES * 2)], options), options)
    baseline = Mock()
    monkeypatch.setattr(folds, "_make_baseline", lambda name: baseline)
    monkeypatch.setattr(folds, "_covariances", lambda windows: set(windows.trials))
    validation.predict_baseline("csp_lda", fold=1)
    assert baseline.fit.call_args.args[0] == set(np.flatnonzero(validation.folds == 0))
    assert baseline.predict.call_args.args[0] == set(np.flatnonzero(validation.folds == 1))
