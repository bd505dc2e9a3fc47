from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binomtest

from modules.channels import OPENBCI_CHANNELS
from modules.labels import CLASSES, LABELS
from Offline_EEGNet.data.windows import Windows
from Offline_EEGNet.scoring.evaluation import Evaluation, activation_patterns
from Offline_EEGNet.scoring.findings import findings
from Offline_EEGNet.scoring.scorer import (
    Accuracy,
    choose,
    score,
)


def windows_of(trials, each, signal=None):
    numbers = np.repeat(np.arange(trials), each)
    return Windows(signal, 125, 125 * np.arange(len(numbers)), numbers % 2, numbers)


def test_the_interval_counts_trials_not_windows():
    windows = windows_of(200, 15)
    predicted = np.where(windows.trials < 140, windows.labels, 3)
    found = score(predicted, windows.labels, windows.trials, 0, windows.trials % 5)
    assert found.accuracy == pytest.approx(0.7)
    assert found.interval == pytest.approx(tuple(binomtest(140, 200).proportion_ci()), abs=0.012)
    assert found == score(predicted, windows.labels, windows.trials, 0, windows.trials % 5)


def test_the_interval_is_that_of_the_mean_over_unequal_folds():
    windows, folds = windows_of(200, 3), (np.arange(200) < 40).astype(int)
    predicted = np.where(windows.trials < 40, windows.labels, 3)
    found = score(predicted, windows.labels, windows.trials, 0, folds[windows.trials])
    assert found.folds == [0, 1]
    assert found.interval[0] < 0.5 < found.interval[1]


def test_only_the_decoders_own_classes_are_chosen_and_a_tie_is_rest():
    outputs = np.array([[0.9, 0.2, 0.5, 0.0], [0.0, 0.7, 0.6, 0.9]])
    assert [LABELS[n] for n in choose(outputs, ("left", "up"))] == ["up", "left"]
    assert [LABELS[n] for n in choose(outputs, ("up", "rest"))] == ["rest", "up"]


def test_patterns_find_the_channel_and_band_that_the_output_follows():
    random = np.random.default_rng(0)
    signal, on = random.normal(size=(400 * 125, 3)), np.arange(400) % 2
    signal[:, 1] += np.repeat(on, 125) * np.sin(2 * np.pi * 35 * np.arange(len(signal)) / 125)
    signal[:, 2] = 0
    patterns = activation_patterns(windows_of(400, 1, signal), np.eye(2)[on], 125)
    np.testing.assert_allclose(patterns["fast"], [[0, -0.95, 0], [0, 0.95, 0]], atol=0.12)
    assert np.abs(patterns["motor"]).max() < 0.15


def evaluation_of(channels=("C3", "Fp1.", "T3"), strength=(0.5, 0.3, 0.3)):
    patterns = {"motor": np.tile(strength, (4, 1))}
    confusion = 60 * np.eye(4) + 10
    accuracy = Accuracy([0.7], (0.6, 0.8))
    return Evaluation(CLASSES, channels, accuracy, {}, confusion, patterns, [], p_value=0.001)


def test_a_sound_decoder_has_no_findings():
    assert findings(evaluation_of()) == []


def test_a_decoder_at_chance_is_given_advice_but_a_control_is_not():
    at_chance = replace(evaluation_of(), p_value=0.2)
    (finding,) = findings(at_chance)
    assert "no better than chance" in finding and "with every method" in finding
    (finding,) = findings(replace(at_chance, is_control=True))
    assert "as it should be" in finding and "electrodes" not in finding


def test_a_weak_class_is_named_with_what_it_is_taken_for():
    evaluation = evaluation_of()
    evaluation.confusion[2] = [10, 35, 45, 10]
    (finding,) = findings(evaluation)
    assert "'up' is weak: 45% right, against 70%" in finding and "taken for 'left'" in finding


@pytest.mark.parametrize(
    ("strength", "words"),
    [
        ((0.3, 0.6, 0.2), "eye channels: its output follows Fp1. more"),
        ((0.3, 0.2, 0.6), "muscle channels: its output follows T3 more"),
    ],
)
def test_leaning_on_artifacts_is_named(strength, words):
    (finding,) = findings(evaluation_of(strength=strength))
    assert words in finding


@pytest.mark.parametrize("count", [8, 16])
def test_default_positions_are_mentioned(count):
    (finding,) = findings(evaluation_of(OPENBCI_CHANNELS[:count], [0.05] * count))
    assert "5 points below" in finding
