"""A later day, with short sessions of the simulated subject in this process."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from main.run import RunOptions
from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.training_data import seen_in_training
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import load_config
from scripts.protocol import retrain_step, runner, train_step
from scripts.protocol.definition import load_protocol
from scripts.protocol.outcome import subject_page
from scripts.protocol.progress import load_progress
from scripts.protocol.resume import Choices
from scripts.protocol.retrain_step import gather_days
from tests.support import write

SHORT = ("method=csp_lda", "prompt_s=4", "duration_s=1")


def go(name, folder, *settings, only=("open_loop", "train", "retrain", "large_targets"), **choices):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "write_subject_report", lambda progress, folder: False)
        return runner.run_protocol(
            load_protocol(f"{name}_simulated", [*SHORT, *settings]),
            "S",
            RunOptions(fast=True, inline=True, out=folder),
            Choices(**choices),
            lambda step: "run" if step.name in only else "skip",
        )


def shuffled(config):
    return replace(config, options=config.options.model_copy(update={"shuffle_labels": True}))


@pytest.fixture(scope="module")
def with_a_useless_decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first") / "s"
    settings, train = ("blocks=3", "folds=3", "mains_hz=50"), train_step.train_and_report

    def train_badly(config, out, show):
        """Learn nothing, but leave a decoder that is not marked as a control."""
        results = train(shuffled(config), out, show)
        stored = json.loads((out / "decoder.json").read_text())
        stored["training"]["options"]["shuffle_labels"] = False
        (out / "decoder.json").write_text(json.dumps(stored))
        return results

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(train_step, "train_and_report", train_badly)
        if go("first_day", folder, *settings)["status"] == "halted":
            go("first_day", folder, *settings, accept="train")
    return folder


@pytest.fixture
def folder(with_a_useless_decoder, tmp_path):
    return shutil.copytree(with_a_useless_decoder, tmp_path / "s")


def test_a_better_decoder_replaces_the_old_one_and_its_state(folder):
    outcome = go("later_day", folder)
    result = outcome["steps"][2]["result"]
    old, candidate = result["old"], result["candidate"]
    assert result["retrained"]
    assert candidate["accuracy"] > old["accuracy"]
    assert (old["trials"], candidate["trials"], old["windows"]) == (8, 8, candidate["windows"])
    assert outcome["decoder"] == str(folder / "run2_retrain")
    assert not (folder / "run2_large_targets/used/initial_state.npz").exists()
    assert (folder / "run2_retrain").stat().st_mode == (folder / "run1_train").stat().st_mode
    bundle = DecoderBundle.load(folder / "run2_retrain")
    assert bundle.training["recordings"] == ["run1_open_loop", "run2_open_loop"]
    assert (bundle.training["trials"]["left"], bundle.filter.mains_hz) == (7, 50)
    progress = load_progress(folder, "S")
    assert f"retrain: {result['findings'][0]}" in subject_page(progress, folder).sections[1].blocks


def test_a_new_decoder_at_chance_is_not_adopted(folder, monkeypatch):
    train = retrain_step.train_and_report
    monkeypatch.setattr(
        retrain_step, "train_and_report", lambda config, *rest: train(shuffled(config), *rest)
    )
    outcome = go("later_day", folder, only=("open_loop", "retrain"))
    result = outcome["steps"][2]["result"]
    assert result["candidate"]["accuracy"] > result["old"]["accuracy"]
    assert not result["retrained"] and "no better than chance" in result["findings"][0]
    assert not (folder / "run2_retrain" / "decoder.json").exists()


def test_a_new_decoder_with_no_accuracy_is_not_said_to_be_at_chance(folder, monkeypatch):
    monkeypatch.setattr("Offline_EEGNet.pipeline.reason_for_no_accuracy", lambda *_: "It leaks.")
    result = go("later_day", folder, only=("open_loop", "retrain"))["steps"][2]["result"]
    assert not result["retrained"] and result["findings"][0].endswith("discarded. It leaks.")


def test_a_worse_candidate_leaves_the_decoder_and_its_state(folder, monkeypatch):
    before, score = go("later_day", folder), retrain_step._score_candidate
    monkeypatch.setattr(
        retrain_step, "_score_candidate", lambda config, *rest: score(shuffled(config), *rest)
    )
    outcome = go("later_day", folder, again=True)
    assert outcome["steps"][2]["summary"].startswith("decoder kept")
    assert outcome["decoder"] == before["decoder"]
    used = folder / "run3_large_targets/used/initial_state.npz"
    assert used.read_bytes() == Path(before["kalman_state"]).read_bytes()
    assert [path.name for path in (folder / "run3_retrain").iterdir()] == ["comparison.json"]


def test_the_candidate_never_sees_the_eeg_that_it_is_judged_on(folder, tmp_path):
    write(tmp_path / "today.yaml", "recordings: [s/run1_open_loop]")
    days = gather_days(load_config(tmp_path / "today.yaml"), [folder / "gone"])
    (learnt,), (judged,) = load_labeled(days.candidate.recording_list), days.held_out
    held = sorted(trial.label for trial in judged.trials if trial.label != "rest")
    assert held == ["down", "left", "right", "up"]
    cut = judged.trials[0].start
    assert len(learnt.recording.samples) == cut
    after = replace(judged.recording, samples=judged.recording.samples[cut:])
    training = {"fingerprints": [learnt.fingerprint.to_json()]}
    assert not seen_in_training(training, {"held": replace(judged, recording=after).fingerprint})
    assert days.candidate.options.folds == 2
    assert "gone was left out" in days.warnings[0]


def test_one_block_is_refused_before_it_is_recorded(folder):
    with pytest.raises(InputError, match="Raise 'blocks'"):
        go("later_day", folder, "blocks=1")


def begin_another_version_of_later_day(folder, **keys):
    progress = json.loads((folder / "progress.json").read_text())
    kinds = {"check": "check", "large_targets": "run", "small_targets": "run", "copilot": "run"}
    steps = {name: {"kind": kind} for name, kind in kinds.items()}
    steps["dropped"] = {"kind": "check", "status": "completed", "attempts": ["run2_dropped"]}
    begun = {"number": 2, "protocol": "later_day_simulated", "digest": "other", "steps": steps}
    progress["runs"].append(progress["runs"][0] | begun | {"finished": False} | keys)
    (folder / "progress.json").write_text(json.dumps(progress))


@pytest.mark.parametrize("release", [None, "0.0.1"])
def test_a_visit_goes_on_after_an_update_and_keeps_its_history(folder, release):
    begin_another_version_of_later_day(folder, release=release)
    outcome = go("later_day", folder)
    done = [step["name"] for step in outcome["steps"] if step["status"] == "completed"]
    assert (outcome["run"], done) == (2, ["dropped", "large_targets"])


def test_a_shipped_protocol_that_was_edited_without_an_update_is_refused(folder):
    begin_another_version_of_later_day(folder)
    with pytest.raises(InputError, match="has changed"):
        go("later_day", folder)
