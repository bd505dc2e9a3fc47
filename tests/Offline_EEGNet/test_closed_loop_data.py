"""Training on sessions: closed-loop labels, mixed recordings and `latest`."""

import json
import os
import shutil
import subprocess
import sys

import mne
import numpy as np
import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from modules.labels import CLASSES, Cue
from modules.recordings.labeled import load_labeled
from modules.recordings.reader import read_recording
from modules.recordings.recording_list import ListedRecording, RecordingList
from Offline_EEGNet.config import TrainingOptions, load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.data.windows import WINDOW_SAMPLES
from Offline_EEGNet.scoring.folds import assign_folds
from tests.support import ROOT, synaptick_json, write

QUICK = ["--set", "method=csp_lda", "--set", "folds=2", "--set", "score_step_s=1"]


def record(model, folder, seconds, *settings):
    options = RunOptions(seconds, fast=True, inline=True, headless=True, out=folder)
    assert run_session(model, settings, options).status == "completed"
    return folder


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sessions") / "closed"
    return record("sim/simulated_subject", folder, 240, "return_to_center=true", "seed=1")


@pytest.fixture(scope="module")
def prompted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sessions") / "prompted"
    return record("sim/open_loop", folder, None, "blocks=2", "prompt_s=5")


def dataset_of(*paths):
    listed = RecordingList(tuple(ListedRecording(path) for path in paths))
    return build_dataset(load_labeled(listed), TrainingOptions())


def task_at(folder, field, samples):
    """What task.bin says in the tick that delivered each sample."""
    session = open_session(folder)
    return session.column("task", field)[session.column("task", "eeg_step").searchsorted(samples)]


def test_labels_are_what_the_subject_intended_on_any_way(closed):
    windows = dataset_of(closed).scored
    middles = windows.starts + WINDOW_SAMPLES // 2
    labels = np.array([Cue[name.upper()] for name in CLASSES])[windows.labels]
    intention, cue = (task_at(closed, name, middles) for name in ("intention", "state_task"))
    for kind in (cue < Cue.STILL, cue == Cue.STILL, cue > Cue.STILL):
        assert kind.sum() >= 10
        assert np.mean(labels[kind] == intention[kind]) > 0.95


def test_the_stretches_of_a_trial_are_one_trial(closed):
    windows = dataset_of(closed).training
    pairs = set(zip(windows.trials, task_at(closed, "trial_index", windows.starts), strict=True))
    assert len(pairs) == len(set(windows.trials)) == len({index for _, index in pairs})
    assert len(set(zip(windows.trials, windows.labels, strict=True))) > len(pairs)


def test_a_paused_prompt_is_one_trial_with_no_window_in_the_pause(prompted, tmp_path):
    paused = shutil.copytree(prompted, tmp_path / "paused")
    task = open_session(prompted)["task"]
    records = np.memmap(paused / "task.bin", task.dtype, "r+", task.offset)
    pause = np.flatnonzero(task["state_task"].ravel() >= 0)[45:50]
    records["state_task"][pause] = Cue.NONE
    records.flush()
    whole, parted = dataset_of(prompted), dataset_of(paused)
    assert parted.trial_labels.tolist() == whole.trial_labels.tolist()
    assert np.diff(parted.training.starts[parted.training.trials == 0]).max() > WINDOW_SAMPLES


@pytest.mark.usefixtures("without_baselines")
def test_sessions_of_both_kinds_mix_with_an_edf_at_another_rate(closed, prompted, tmp_path):
    other = record(
        "sim/open_loop", tmp_path / "o", 60, "prompt_s=5", "UpdateEEG.rate_hz=250", "seed=2"
    )
    recording = read_recording(other)
    info = mne.create_info(list(recording.channels), 250, "eeg")
    volts = (recording.samples - recording.samples.mean(axis=0)).T * 1e-6
    raw = mne.io.RawArray(volts, info, verbose="error")
    names, onsets, durations = zip(*recording.events, strict=True)
    raw.set_annotations(mne.Annotations(onsets, durations, names))
    raw.export(tmp_path / "other.edf", verbose="error")
    paths = [prompted, closed, tmp_path / "other.edf"]
    mixed = dataset_of(*paths)
    assert len(mixed.trial_labels) == sum(len(dataset_of(path).trial_labels) for path in paths)
    assert len(set(assign_folds(mixed.trial_labels, mixed.trial_folds, 5, 0))) == 5
    config = write(tmp_path / "mix.yaml", f"recordings: {json.dumps(list(map(str, paths)))}")
    result = synaptick_json("train", config, *QUICK, cwd=tmp_path)
    assert result["accuracy"] > 0.5 and result["stand_in"] == "simulated"


@pytest.fixture
def checkout(tmp_path):
    """The folder Offline_EEGNet of a stand-in project, with a file that hides a package."""
    folder = shutil.copytree(ROOT / "Offline_EEGNet", tmp_path / "Offline_EEGNet")
    write(tmp_path / "pyproject.toml", "")
    write(folder / "typer.py", "raise SystemExit('hidden')")
    return folder


def pipeline(folder, *words):
    command = [sys.executable, "pipeline_kf_func.py", *words]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_script_says_how_to_record_if_there_are_no_prompts(checkout, closed):
    shutil.copytree(closed, checkout.parent / "data/raspy/closed")
    finished = pipeline(checkout, "config.yaml")
    assert finished.returncode == 2
    assert "exp/open_loop_text_cyton" in finished.stderr and "sim/open_loop" in finished.stderr


def test_the_script_trains_on_the_roots_newest_prompts(checkout, closed, prompted, monkeypatch):
    sessions = checkout.parent / "data/raspy"
    for name, source in {"old": prompted, "new": prompted, "closed": closed}.items():
        shutil.copytree(source, sessions / name, copy_function=shutil.copy)
    record("sim/open_loop", sessions / "no_trials", 1)
    write(sessions / "damaged/session.json", "{")
    finished = pipeline(checkout, "config.yaml", *QUICK, "--json")
    assert finished.returncode == 0, finished.stderr
    assert str((sessions / "new").resolve()) in finished.stderr
    (decoder,) = (sessions / "trained_models").iterdir()
    assert decoder.samefile(json.loads(finished.stdout)["decoder"])
    assert not (checkout / "data/raspy").exists()
    monkeypatch.chdir(checkout.parent)
    assert load_config(checkout / "config.yaml").recording_list.recordings[0].path.name == "new"


def test_the_scripts_relative_paths_are_from_the_working_directory(checkout):
    write(checkout / "taken/decoder.json", "mine")
    write(checkout / "my.edf", "")
    finished = pipeline(checkout, "config.yaml", "--set", "recordings=my.edf", "--out", "taken")
    assert finished.returncode == 2 and "taken already exists" in finished.stderr
