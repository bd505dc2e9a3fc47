"""An imported decoder against RASPy's live path, rendered in NumPy, SciPy and torch."""

import pickle
import shutil
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.support.errors import InputError
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.kalman_state import transition
from modules.decoding.methods import classifier
from modules.decoding.raspy import NoStatistics, SessionRms
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import check_start
from scripts.raspy.recognise import import_path
from scripts.raspy.trained_model import convert, import_trained_model
from tests.raspy_models import config_of, live_window, write_model

SMALL = {"filters": 3, "depth": 2, "taps": (9, 4), "pools": (5, 8)}


def test_reproduces_raspys_trace(shared_data, tmp_path):
    imported = import_trained_model(shared_data / "raspy/trained_model", tmp_path)
    network = classifier(DecoderBundle.load(tmp_path).weights, 125)
    with np.load(shared_data / "raspy/trained_model_trace.npz") as trace:
        logits, hidden = zip(*(network.infer(w.T) for w in trace["windows"]), strict=True)
        assert_allclose(logits, trace["logits"][:, [1, 0, 2, 3]], atol=1e-5)
        assert_allclose(hidden, trace["hidden"], atol=1e-5)
    assert imported.details["kalman_in_doubt"]  # The sample's filter is another network's.


@pytest.mark.parametrize(
    "options",
    [
        {"zero_center": False},
        {"ch_to_drop": ["Fp1", "FP2", "T3"], "taps": (50, 16), "pools": (3, 8)},
        {"filters": 3, "depth": 3, "window": 250, "samples": 77, "taps": (8, 3), "pools": (2, 5)},
        {"window": 63, "samples": 128, "taps": (33, 7), "pools": (4, 1), "filters": 1, "depth": 1},
        {**SMALL, "window": 100, "pools": (1, 30), "zero_center": True, "sampling_frequency": 250},
    ],
)
def test_every_tick_is_raspys(tmp_path, options):
    (network,) = write_model(tmp_path / "model", config_of(**options))
    bundle = DecoderBundle.load(import_trained_model(tmp_path / "model", tmp_path / "out").path)
    length, rate = options.get("window", 125), options.get("sampling_frequency", 125)
    kept = [c for c in range(16) if "ch_to_drop" not in options or c not in (0, 1, 12)]
    random = np.random.default_rng(1)
    eeg = random.normal(size=(900, 16)) * np.linspace(1, 4, 900)[:, None]
    eeg = (eeg * random.uniform(2, 40, 16) + random.normal(0, 20, 16)).astype(np.float32)
    eeg[400:470, 3], eeg[600, 5] = np.nan, 3000
    aligner = Aligner(OPENBCI_CHANNELS, rate, bundle.channels, bundle.rate_hz)
    frontend = Frontend(aligner, bundle.statistics, bundle.window_samples, bundle.prefilter)
    ours, found, windows = classifier(bundle.weights, bundle.window_samples), [], []
    frontend, ours = pickle.loads(pickle.dumps((frontend, ours)))  # As a process receives them.
    stops = [0, 7, 7, 60, 350, *range(356, 900, 25)]
    for start, stop in pairwise(stops):
        frontend.push(eeg[start:stop])
        assert frontend.ready == (stop >= length)
        if frontend.ready:
            found.append(ours.infer(frontend.window))
            windows.append(live_window(eeg[:stop, kept], length, options.get("zero_center", True)))
    for own, wanted in zip(zip(*found, strict=True), network(np.array(windows)), strict=True):
        assert wanted.std(axis=0).mean() > 1e-3
        assert_allclose(own, wanted, atol=1e-5)


@pytest.mark.parametrize("zero_center", [False, True])
def test_chunks_do_not_matter_and_dead_channels_give_zeros(zero_center):
    eeg = np.random.default_rng(0).normal(size=(100, 4))
    eeg[:, 1], eeg[:, 2], eeg[95, 3] = 1e-9, np.nan, np.inf
    windows = np.ones((2, 4, 20), np.float32)
    for window, pieces in zip(windows, (1, 33), strict=True):
        normalizer = SessionRms(NoStatistics(4, zero_center), 20)
        for piece in np.array_split(eeg, pieces):
            normalizer.slide(window, piece)
    assert_array_equal(*windows)
    assert (windows[0] == 0).sum(axis=1).tolist() == [0, 20, 20, 1]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raspy") / "model"
    write_model(folder, config_of(**SMALL), scores=(9.5, 61, 40), dt=0.02)
    with (folder / "results.csv").open("a") as file:
        file.write("Average,1,99\n3,1,nan\n")
    return folder


def test_the_best_fold_is_taken_unless_one_is_named(model, tmp_path):
    chosen = [convert(model), convert(model, 0), convert(model / "2"), convert(model / "1")]
    digests = [each.bundle.weights.digest() for each in chosen]
    assert [each.fold for each in chosen] == [1, 0, 2, 1]
    assert len(set(digests)) == 3 and digests[0] == digests[3]
    assert import_path(model / "2", tmp_path).details["fold"] == 2
    with pytest.raises(InputError, match=r"no fold 7.*0, 1, 2, with --fold"):
        convert(model, 7)
    with pytest.raises(InputError, match="is fold 2, but --fold is 0"):
        convert(model / "2", 0)


def test_another_networks_filter_is_doubted(model, tmp_path):
    assert import_trained_model(model, tmp_path / "own").to_do == []
    mixed = shutil.copytree(model, tmp_path / "mixed")
    shutil.copy(mixed / "0_kf.npz", mixed / "1_kf.npz")
    (doubt,) = import_trained_model(mixed, tmp_path / "other").to_do
    assert "fold 1 cannot be shown to fit" in doubt


@pytest.mark.parametrize(
    ("A", "gain", "said"),
    [
        (transition(0.02, 0.5), 0.5, None),
        (transition(0.02, 0.8), 0.8, "0.8 workspace units a second"),
        (transition(0.1, 0.8), 0.8, "0.8 workspace units a second"),
        (np.eye(7), 0.5, "not of the usual form"),
    ],
)
def test_the_gain_is_a_speed_whatever_the_tick(model, tmp_path, A, gain, said):
    folder = shutil.copytree(model, tmp_path / "model")
    with np.load(model / "1_kf.npz") as stored:
        np.savez(folder / "1_kf.npz", **dict(stored) | {"A": A})
    converted = convert(folder)
    assert converted.bundle.gain == gain
    assert [said in line for line in converted.differences] == ([True] if said else [])


def test_training_cannot_start_from_it(model, tmp_path):
    decoder = import_trained_model(model, tmp_path / "out").path
    for folder, reason in ((decoder, "imported from RASPy"), (model, "synaptick import")):
        with pytest.raises(InputError, match=reason):
            check_start(TrainingOptions(method="eegnet", start_from=str(folder)), OPENBCI_CHANNELS)
