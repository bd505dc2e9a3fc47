"""No verdict flatters: confounded designs, copies of the training data, and unequal classes."""

import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import butter, resample_poly, sosfilt

from main.support.errors import InputError
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import load_config
from Offline_EEGNet.evaluate.run import evaluate
from Offline_EEGNet.pipeline import train
from Offline_EEGNet.scoring.confounds import find_confound
from Offline_EEGNet.scoring.scorer import SIGNIFICANT_P, chance_p_value
from Offline_EEGNet.sweep.grid import parse_grid
from Offline_EEGNet.sweep.plan import plan_sweep
from scripts.protocol import train_step
from tests.support import synaptick

NAMES = {"l": "left", "r": "right", "u": "up", "d": "down", "-": "rest"}


@pytest.fixture
def inputs(shared_data):
    return shared_data / "inputs" / "verdicts"


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ("l-l-l-r-r-r", "time"),
        ("llllllrrrrrrllllllrrrrrr", "time"),
        ("lrrllrrl uuuu", "time"),
        ("llll rrrr", "file"),
        ("llll llll rrrr rrrr", None),
        ("lrrllrrl duuddudu", None),
        ("lrudrdluudrl", None),
        ("llllrlllllllrllllrllllllrlll", None),
    ],
)
def test_a_class_must_take_turns_with_another(files, cause):
    recording = Recording(samples=np.zeros((99, 1), "f4"), rate_hz=125, channels=("C3",))
    labeled = [
        LabeledRecording(recording, tuple(CuedTrial(NAMES[c], n, n + 1) for n, c in enumerate(run)))
        for run in files.split()
    ]
    found = find_confound(labeled)
    assert cause in found.split(":")[0] if cause else found is None


def test_blocks_of_drifting_noise_get_no_accuracy(inputs, tmp_path):
    config = inputs / "blocked_classes.yaml"
    quick = ["--set", "method=csp_lda", "--set", "folds=2"]
    result = json.loads(synaptick("train", config, *quick, "--json", cwd=tmp_path).stdout)
    assert result["accuracy"] is result["physiology"] is None
    assert not result["beats_chance"] and not result["baselines"]
    assert "confounded with time" in result["verdict"]


def test_a_sweep_refuses_classes_in_blocks(inputs):
    with pytest.raises(InputError, match="confounded with time"):
        plan_sweep([inputs / "blocked_classes.yaml"], parse_grid(["method=csp_lda"], []))


def test_a_protocol_does_not_train_on_classes_in_blocks(inputs, tmp_path, monkeypatch):
    config = load_config(inputs / "blocked_classes.yaml", ["method=csp_lda"])
    monkeypatch.setattr(train_step, "training_config", lambda *_: config)
    with pytest.raises(InputError, match="confounded with time"):
        train_step.perform(SimpleNamespace(recordings=()), tmp_path / "train")
    assert not (tmp_path / "train").exists()


def test_a_filtered_copy_of_the_training_data_gets_no_score(inputs, tmp_path):
    for name in ("noise_run", "noise_run_filtered"):
        (tmp_path / f"{name}.yaml").write_text(f"recordings: [{inputs / name}.edf]")
    first = train(load_config(tmp_path / "noise_run.yaml", ["method=tangent"]), tmp_path / "a")
    assert not first.evaluation.beats_chance
    copy = tmp_path / "noise_run_filtered.yaml"
    with pytest.raises(InputError, match="was trained on"):
        evaluate(first.decoder, [copy])
    config = load_config(copy, ["method=tangent", f"start_from={first.decoder}"])
    assert train(config, tmp_path / "b").accuracy is None


def test_unequal_classes_can_beat_chance(inputs, tmp_path):
    config = load_config(inputs / "unequal_classes.yaml", ["method=tangent", "folds=2"])
    assert train(config, tmp_path / "a").evaluation.beats_chance


def test_guesses_that_follow_the_recording_are_at_chance():
    random, trials = np.random.default_rng(0), np.repeat(np.arange(24), 10)
    recordings, passed = trials // 12, 0
    cued = 2 * recordings + (trials % 4 == 0)
    for seed in range(30):
        guessed = 2 * recordings + random.integers(2, size=24)[trials]
        passed += chance_p_value(guessed, cued, trials, recordings, seed) <= SIGNIFICANT_P
    assert passed <= 2


def test_a_processed_copy_is_recognised_but_shared_hum_is_not():
    random = np.random.default_rng(0)
    hum = 200 * np.sin(2 * np.pi * 50 * np.arange(15_000) / 250)[:, None] * random.random(8)
    eeg, other = random.normal(0, 20, (2, 15_000, 8)) + hum
    filtered = sosfilt(butter(4, (8, 30), "band", fs=250, output="sos"), eeg, axis=0)
    copy = resample_poly(filtered - filtered[:, :1], 16, 25)[1003:6000]
    stored = Fingerprint.from_json(Fingerprint.of(eeg, 250).to_json())
    assert stored.overlaps(Fingerprint.of(copy, 160))
    assert not stored.overlaps(Fingerprint.of(other, 250))
    assert replace(stored, contour="").overlaps(Fingerprint.of(eeg[500:], 250))


def test_a_run_beside_its_filtered_copy_is_refused(inputs, tmp_path):
    with pytest.raises(InputError, match="holds the same EEG"):
        train(load_config(inputs / "noise_and_filtered.yaml", ["method=tangent"]), tmp_path / "a")


def test_a_csp_state_that_saw_the_trials_gives_no_accuracy(inputs, tmp_path):
    config, state = inputs / "unequal_classes.yaml", tmp_path / "a.cortex_state"
    synaptick("calibrate", "--kernel", "csp", "--dataset", config, "--output", state, cwd=tmp_path)
    settings = ["method=csp_lda", "folds=2", f"spatial={state}"]
    result = train(load_config(config, settings), tmp_path / "a")
    assert result.accuracy is None and "spatial=csp" in result.summary()["verdict"]
