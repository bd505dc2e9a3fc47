"""The starter decoder: choosing its montage, using it, and rebuilding it."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from main.session import open_session
from main.support.errors import InputError
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman_state import decoder_of
from modules.decoding.locate import montage_for, montages_of, starter_decoder
from modules.decoding.training_data import seen_in_training
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.labeled import load_labeled
from modules.recordings.reader import read_recording
from Offline_EEGNet.config import load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.evaluate.run import evaluate_parts
from Offline_EEGNet.scoring.evaluate_inputs import Part
from Offline_EEGNet.scoring.live_loop import Loop
from scripts import make_starter
from scripts.make_starter import (
    CHANNELS,
    MOTOR_CHANNELS,
    SENSORIMOTOR_CHANNELS,
    fit_starter,
    read_person,
    read_runs,
)
from tests.support import ROOT, synaptick, synaptick_json, write

STARTER = starter_decoder()
EIGHT = OPENBCI_CHANNELS[:8]
DEMO_RECORDING = ROOT / "data" / "demo" / "recording.edf"


@pytest.mark.parametrize(
    ("held", "expected"),
    [
        ([name.upper() for name in SENSORIMOTOR_CHANNELS[::-1]], SENSORIMOTOR_CHANNELS),
        (OPENBCI_CHANNELS[::-1], OPENBCI_CHANNELS),
        (OPENBCI_CHANNELS[:-1], EIGHT),
        (["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"], MOTOR_CHANNELS),
        ({*OPENBCI_CHANNELS, *SENSORIMOTOR_CHANNELS}, SENSORIMOTOR_CHANNELS),
    ],
)
def test_the_largest_montage_that_fits_is_chosen_by_name(held, expected):
    assert DecoderBundle.load(montage_for(STARTER, list(held))).channels == expected


def test_a_rig_that_fits_no_montage_is_told_what_would(tmp_path):
    settings = ["--set", "decoder=auto", "--set", "UpdateEEG.channels=C3,Cz,C4"]
    refused = synaptick("validate", "sim/simulated_subject", *settings, cwd=tmp_path)
    said = " ".join(refused.stderr.split())
    assert refused.returncode == 2 and "has the channels C3, Cz, C4" in said
    assert all(", ".join(channels) in said for channels in CHANNELS.values())


def test_it_is_small_credited_and_claims_no_rest():
    bundles = [DecoderBundle.load(folder) for folder in montages_of(STARTER)]
    assert [bundle.channels for bundle in bundles] == list(CHANNELS.values())
    for bundle in bundles:
        assert "ODC-By" in bundle.training["source"]["licence"]
        assert ".edf" not in json.dumps(bundle.training) and not bundle.weights.knows_rest
    assert sum(path.stat().st_size for path in STARTER.rglob("*.*")) < 400_000


def test_auto_runs_it_in_processes_and_the_session_replays_and_hands_on_its_state(tmp_path):
    rig = ["--set", "decoder=auto", "--set", f"UpdateEEG.channels={','.join(EIGHT[::-1])}"]
    words = ["run", "sim/simulated_subject", *rig, "--fast", "--headless", "--seconds", 6]
    first = synaptick(*words, "--out", "first", cwd=tmp_path)
    assert first.returncode == 0 and "so the starter is used" in " ".join(first.stderr.split())
    assert open_session(tmp_path / "first")["task"]["cursor_step"].any()
    assert synaptick_json("replay", "first", cwd=tmp_path)["identical"]
    state = tmp_path / "first" / "final_kf.npz"
    assert decoder_of(state) == DecoderBundle.load(montage_for(STARTER, EIGHT)).weights.digest()
    again = ["validate", "sim/simulated_subject", "--set", f"initial_state={state}"]
    assert synaptick(*again, *rig, cwd=tmp_path).returncode == 0
    assert "another decoder" in synaptick(*again, *rig[:2], cwd=tmp_path).stderr


def test_a_protocol_step_takes_it(tmp_path):
    write(
        tmp_path / "try.yaml",
        """
        steps:
          - {name: steer, run: exp/kf-4-directions, set: {decoder: starter, duration_s: 2}}
        """,
    )
    words = ["protocol", "try.yaml", "--subject", "A", "--simulated", "--fast", "--headless", "-y"]
    finished = synaptick(*words, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr
    [used] = tmp_path.rglob("used/decoder")
    assert len(montages_of(used)) == len(CHANNELS)


def test_as_a_prior_it_brings_its_order_and_does_not_claim_to_know_the_user(tmp_path):
    config = write(tmp_path / "a.yaml", f"recordings: [{DEMO_RECORDING}]\nstart_from: starter\n")
    loaded = load_config(tmp_path / "a.yaml", [f"channels=[{','.join(EIGHT[::-1])}]"])
    assert loaded.options.start_from == str(montage_for(STARTER, EIGHT))
    dataset = build_dataset(load_labeled(loaded.recording_list), loaded.options)
    assert dataset.channels == EIGHT and "optimistic" not in " ".join(dataset.warnings)
    assert load_config(config).recording_list.channels == OPENBCI_CHANNELS
    with pytest.raises(InputError, match="needs all of one of these sets"):
        load_config(config, ["channels=[C3,C4]"])


def test_it_knows_the_runs_that_it_was_fitted_to_and_no_others(shared_data):
    everything = list({*OPENBCI_CHANNELS, *SENSORIMOTOR_CHANNELS})
    person = shared_data / "physionet" / "S003"
    prints = {
        "idle": Fingerprint.of(read_recording(person / "S003R01.edf").samples),
        "task": read_runs(person, [12], everything)[0].fingerprint,
    }
    for folder in montages_of(STARTER):
        assert seen_in_training(DecoderBundle.load(folder).training, prints) == ["task"]


def test_a_rebuilt_starter_follows_a_stranger_on_any_amplifier(shared_data, tmp_path):
    physionet, channels = shared_data / "physionet", SENSORIMOTOR_CHANNELS
    people = [read_person(physionet / n, channels, range(3, 7)) for n in ("S001", "S015", "S042")]
    fit_starter(people, channels).save(tmp_path)
    runs, scores = read_runs(physionet / "S007", [3, 5], channels), []
    for gain in np.float32([1, 0.2]):
        scaled = [
            replace(run, recording=replace(run.recording, samples=gain * run.recording.samples))
            for run in runs
        ]
        result = evaluate_parts(Loop(tmp_path, ["dt=200000"]), [Part("S007", scaled)])
        scores.append(result.overall.accuracy)
    assert min(scores) > 0.38, scores  # Chance is 0.25.


def test_rebuilding_says_what_the_folder_lacks(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["make", str(tmp_path), "--out", str(tmp_path / "out")])
    for person, lack in [("S001", "no folder such as"), ("S002", "needs 2"), ("", "S001R03.edf")]:
        with pytest.raises(SystemExit, match="2"):
            make_starter.main()
        assert lack in " ".join(capsys.readouterr().err.split())
        (tmp_path / person).mkdir(exist_ok=True)
