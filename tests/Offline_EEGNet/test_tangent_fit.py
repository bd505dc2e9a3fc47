from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.bundle import DecoderBundle
from modules.decoding.welford import Welford
from modules.filtering.iir import SosFilter, design_sos
from modules.labels import CLASS_CUES, CLASSES
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import TrainingOptions, load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.data.windows import REST_LABEL, Windows
from Offline_EEGNet.methods.fitting import decode
from Offline_EEGNet.methods.tangent import fit_tangent

OPTIONS = TrainingOptions(method="tangent")
THREE_BANDS = Path(__file__).parents[1] / "stored/v2/steered/used/decoder"


def moving(windows):
    return windows.where(windows.labels != REST_LABEL)


def calibration_and_later(person):
    """The windows of both, with the later runs aligned causally, as in a session."""
    first, later = (
        build_dataset(load_labeled(load_config(person / name).recording_list), options)
        for name, options in [
            ("calibration.yaml", OPTIONS),
            ("later.yaml", TrainingOptions(method="tangent", align=False)),
        ]
    )
    aligned = first.prefilter.apply(np.concatenate(later.aligned))
    return moving(first.spaced), replace(
        later.scored, signal=Welford(first.statistics).process(aligned)
    )


@pytest.fixture(scope="module")
def people(shared_data):
    found = []
    for name in ("S007", "S015", "S042"):
        training, later = calibration_and_later(shared_data / "physionet" / name)
        found.append((training, later, decode(fit_tangent(training, OPTIONS), later).outputs))
    return found


def of_eigenvalues(function, matrices):
    values, axes = np.linalg.eigh(matrices)
    return (axes * function(values)[..., None, :]) @ axes.swapaxes(-1, -2)


def scipy_bank(training, later):
    """The scores of a bank that runs SciPy's filters over the whole signal."""
    features = [], []
    for band in [(8, 13), (13, 20), (20, 30), (30, 40)]:
        sos, covariances = butter(3, band, "bandpass", fs=125, output="sos"), []
        for windows in (training, later):
            passed = replace(windows, signal=sosfilt(sos, windows.signal, axis=0)).take(slice(None))
            covariances.append(passed @ passed.swapaxes(1, 2))
        white = of_eigenvalues(lambda values: values**-0.5, covariances[0].mean(axis=0))
        for found, own in zip(features, covariances, strict=True):
            logarithms = of_eigenvalues(lambda values: np.log(values + 0.1), white @ own @ white)
            rows, columns = np.triu_indices(training.channels)
            found.append(logarithms[:, rows, columns] * np.where(rows == columns, 1, 2**0.5))
    seen, unseen = (np.hstack(found) - np.hstack(features[0]).mean(axis=0) for found in features)
    penalty = 4 * len(seen) * seen.var(axis=0).mean() * np.eye(seen.shape[1])
    return unseen @ np.linalg.solve(seen.T @ seen + penalty, seen.T @ np.eye(4)[training.labels])


def correlation(outputs, scores):
    logits = np.log(outputs)
    centered = [(each - each.mean(axis=1, keepdims=True)).ravel() for each in (logits, scores)]
    return np.corrcoef(centered)[0, 1]


def test_accuracy_on_real_later_runs_keeps_its_level(people):
    """It is 0.665. Nothing here is random, so the floor can be near enough to catch a loss."""
    accuracies = [np.mean(outputs.argmax(axis=1) == later.labels) for _, later, outputs in people]
    assert np.mean(accuracies) > 0.655, accuracies


def test_it_scores_real_windows_as_a_bank_of_scipys_filters_does(people):
    training, later, outputs = people[0]
    assert correlation(outputs, scipy_bank(training, later)) > 0.96


def test_a_decoder_with_other_bands_serves_as_a_start():
    """Eight windows teach little, so most of what is right has come from the start."""
    earlier = DecoderBundle.load(THREE_BANDS)
    simulator = Simulator(earlier.channels, 125, np.random.default_rng(0))
    labels = np.arange(84) % 4
    eeg = np.vstack([simulator.generate(375, CLASS_CUES[CLASSES[label]]) for label in labels])
    filtered = SosFilter(design_sos(earlier.filter, 125), 16).process(eeg)
    signal = Welford(earlier.statistics).process(filtered)
    windows = Windows(signal, 125, 375 * np.arange(84) + 250, labels, np.arange(84))
    few, others = windows.where(windows.trials // 8 == 1), windows.where(windows.trials >= 16)
    alone, started = (
        np.mean(decode(fit_tangent(few, options), others).outputs.argmax(axis=1) == others.labels)
        for options in (OPTIONS, TrainingOptions(method="tangent", start_from=str(THREE_BANDS)))
    )
    assert started > alone + 0.2, (alone, started)
