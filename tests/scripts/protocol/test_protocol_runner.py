"""The rules of going on, with sessions of a second in this process."""

import json
import os
import shutil
import signal
from pathlib import Path

import pytest

from main.run import RunOptions
from main.support.errors import InputError, SynaptickError
from scripts.protocol import check_step, runner, session_step
from scripts.protocol.definition import load_protocol
from scripts.protocol.progress import Run, SubjectProgress, locked
from scripts.protocol.resume import Choices
from scripts.protocol.rig import with_subjects_rig
from tests.support import start, ticks_on_disk, wait_for, write

TWO_LOOPS = """
    daily: true
    vars: {simulated: true, limit: 1000}
    steps:
      - {name: a, run: exp/kf-4-directions, seconds: 1, set: {decoder: bundled},
         stop_if: "ticks > ${limit}"}
      - {name: b, run: exp/kf-4-directions, seconds: 1}
"""


@pytest.fixture
def go(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "p.yaml", TWO_LOOPS)
    # The real report takes a second a session, and the command's test draws it.
    monkeypatch.setattr(runner, "write_subject_report", lambda progress, folder: False)

    def run(*settings, name="p.yaml", subject="S", answers=(), fast=True, **choices):
        left = list(answers)
        return runner.run_protocol(
            load_protocol(name, settings),
            subject,
            RunOptions(fast=fast, inline=True, out=Path("s")),
            Choices(**choices),
            lambda step: left.pop(0) if left else "run",
        )

    return run


def statuses(outcome):
    return [outcome["status"], *(step["status"] for step in outcome["steps"])]


def edit_progress(change):
    progress = json.loads(Path("s/progress.json").read_text())
    change(progress)
    Path("s/progress.json").write_text(json.dumps(progress))


@pytest.mark.parametrize(
    ("name", "settings", "said"),
    [
        ("first_day", [], "add --simulated"),
        ("later_day_simulated", [], "'S' has no decoder"),
        ("first_day_simulated", ["copilot=nowhere"], "step 'copilot'.*does not exist"),
        ("first_day_simulated", ["blocks=2"], "5 folds need 5"),
        ("first_day_simulated", ["train.stepz=2"], "Did you mean 'steps'"),
        ("first_day_simulated", ["duration=2"], "Did you mean 'duration_s'"),
        ("first_day_simulated", ["decoder=latest"], "subject's own"),
        ("endless.yaml", [], "never end"),
    ],
)
def test_a_fault_in_any_step_is_found_before_the_first(go, name, settings, said):
    Path("endless.yaml").write_text("[{run: sim/simulated_subject, set: {decoder: bundled}}]")
    with pytest.raises(InputError, match=said):
        go(*settings, *["method=csp_lda"] * name.startswith("first"), name=name)
    assert not Path("s").exists()


def test_a_condition_halts_until_the_step_is_accepted(go):
    assert statuses(go("limit=5")) == ["halted", "halted", "pending"]
    again = go("limit=5")
    assert "--accept a" in again["message"]
    assert again["decoder"] is None
    accepted = go("limit=5", accept="a")
    assert statuses(accepted) == ["completed"] * 3
    assert [len(step["attempts"]) for step in accepted["steps"]] == [1, 1]


def test_a_step_that_finished_just_before_a_kill_is_not_repeated(go):
    go(answers=["run", "stop"])
    before_the_result = {"kind": "run", "status": "started", "attempts": ["run1_a"]}
    edit_progress(lambda progress: progress["runs"][0]["steps"].update(a=before_the_result))
    assert statuses(go()) == ["completed"] * 3
    assert sorted(path.name for path in Path("s").glob("run*")) == ["run1_a", "run1_b"]
    assert same_bytes("s/run1_a/final_kf.npz", "s/run1_b/used/initial_state.npz")


def test_once_a_day_unless_asked_again(go):
    assert statuses(go(answers=["run", "skip"])) == ["completed", "completed", "skipped"]
    assert "already finished" in go()["message"]
    assert go(again=True, answers=["skip", "stop"])["run"] == 2
    assert go(again=True, answers=["skip"])["run"] == 2
    edit_progress(lambda progress: progress["runs"][1].update(day="2020-01-01"))
    assert go(answers=["skip", "skip"])["run"] == 3


def test_redo_starts_from_the_earlier_state_and_keeps_the_first_attempt(go):
    first = go()
    assert go(redo="a", answers=["stop"])["kalman_state"] == first["kalman_state"]
    assert go(redo="b")["kalman_state"].endswith(str(Path("run1_b.2/final_kf.npz")))
    assert same_bytes("s/run1_a/final_kf.npz", "s/run1_b.2/used/initial_state.npz")
    assert Path(first["kalman_state"]).exists()


def test_what_would_mix_up_a_subject_is_refused(go):
    go(answers=["run", "stop"])
    with pytest.raises(InputError, match="belongs to the subject 'S'"):
        go(subject="T")
    with pytest.raises(InputError, match="never mix"):
        go("simulated=false", fast=False, accept_changes=True)
    with locked(Path("s")), pytest.raises(InputError, match="already running"):
        go()
    write(Path("p.yaml"), TWO_LOOPS + "    # A comment changes nothing.\n")
    assert go(answers=["stop"])["status"] == "stopped"
    write(Path("p.yaml"), TWO_LOOPS.replace("name: b", "name: c"))
    with pytest.raises(InputError, match="has changed"):
        go()
    assert [step["name"] for step in go(accept_changes=True)["steps"]] == ["a", "c"]
    edit_progress(lambda progress: progress["runs"][0]["steps"]["a"].update(decoder="../other"))
    with pytest.raises(InputError, match="damaged"):
        go()
    edit_progress(lambda progress: progress.update(format_version=2))
    with pytest.raises(InputError, match="Update Synaptick"):
        go()


def test_a_new_decoder_drops_the_old_state(go):
    assert go()["kalman_state"]
    steps = """
        - {name: prompts, run: sim/open_loop, set: {blocks: 2, prompt_s: 3, rest_s: 0}}
        - {train: prompts, set: {method: csp_lda, folds: 2}, stop_if: accuracy <= 1}
    """
    write(Path("retrain.yaml"), steps)
    assert go(name="retrain.yaml")["kalman_state"], "a halted training replaces nothing"
    outcome = go(name="retrain.yaml", accept="train")
    assert (Path(outcome["decoder"]).name, outcome["kalman_state"]) == ("run2_train", None)
    shutil.rmtree("s/run2_prompts")
    failed = go(name="retrain.yaml", redo="train")
    assert "use --redo prompts" in failed["message"]
    assert failed["decoder"] == outcome["decoder"]


def test_a_session_that_is_accepted_later_does_not_displace_a_newer_state(go):
    go("limit=5")
    write(Path("later.yaml"), TWO_LOOPS)
    newest = go(name="later.yaml")["kalman_state"]
    assert go("limit=5", accept="a", answers=["stop"])["kalman_state"] == newest


def test_a_session_that_saves_no_state_keeps_the_last_one(go):
    go()
    Path("s/run1_b/final_kf.npz").unlink()
    edit_progress(lambda progress: progress["runs"][0].update(finished=False))
    edit_progress(lambda progress: progress["runs"][0]["steps"]["b"].update(status="started"))
    assert Path(go()["kalman_state"]).parent.name == "run1_a"


def test_a_stopped_session_can_be_accepted_after_an_attempt_that_never_began(go, monkeypatch):
    record = session_step.perform

    def stopped(job, folder):
        record(job, folder)
        manifest = folder / "session.json"
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"status": "stopped"}))

    def no_board(job, folder):
        raise InputError("There is no port.")

    monkeypatch.setattr(session_step, "perform", stopped)
    assert "--accept a" in go()["message"]
    monkeypatch.setattr(session_step, "perform", no_board)
    assert statuses(go()) == ["failed", "unfinished", "pending"]
    assert Path(go(accept="a", answers=["stop"])["kalman_state"]).parent.name == "run1_a"


def test_a_failed_session_can_be_accepted_only_if_it_recorded_something(go, monkeypatch, capsys):
    record = session_step.perform

    def fails(job, folder):
        record(job, folder)
        manifest = folder / "session.json"
        manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"status": "failed"}))
        raise SynaptickError("A node crashed.")

    monkeypatch.setattr(session_step, "perform", fails)
    assert "--accept a" in go()["message"]
    go(answers=["stop"])
    assert "1 s that were recorded" in " ".join(capsys.readouterr().err.split())
    ticks = Path("s/run1_a/task.bin")
    whole = ticks.read_bytes()
    ticks.write_bytes(b"\n".join([*whole.split(b"\n", 3)[:3], b""]))
    with pytest.raises(InputError, match="left no recording"):
        go(accept="a")
    ticks.write_bytes(whole)
    step = go(accept="a", answers=["stop"])["steps"][0]
    assert (step["status"], step["reason"]) == ("completed", "it failed before its end")


def test_a_recording_that_a_kill_cut_short_can_be_accepted_and_trained_on(go):
    steps = """
        - {name: prompts, run: sim/open_loop, set: {blocks: 999, prompt_s: 3, rest_s: 0}}
        - {train: prompts, set: {method: csp_lda, folds: 2}}
    """
    write(Path("long.yaml"), steps)
    killed = start(
        "protocol", "long.yaml", "--subject", "S", "--out", "s", "--fast", "--inline", "--yes"
    )
    try:
        wait_for(lambda: killed.poll() is not None or ticks_on_disk(Path("s/run1_prompts")) > 800)
        assert killed.poll() is None, killed.stderr.read()
    finally:
        os.killpg(killed.pid, signal.SIGKILL)
        killed.communicate()
    outcome = go(name="long.yaml", accept="prompts")
    assert statuses(outcome) == ["completed"] * 3
    assert "accepted although it was interrupted" in outcome["steps"][0]["summary"]
    assert len(outcome["steps"][0]["attempts"]) == 1


def test_a_missing_state_or_decoder_is_named_with_a_way_on(go):
    go()
    shutil.rmtree("s/run1_b")
    with pytest.raises(InputError, match=r"state .* is missing.*'a\.initial_state=FILE'"):
        go(again=True)
    assert go("a.initial_state=s/run1_a/final_kf.npz", again=True)["status"] == "completed"
    assert same_bytes("s/run1_a/final_kf.npz", "s/run2_a/used/initial_state.npz")
    shutil.rmtree("s/run1_a")
    with pytest.raises(InputError, match=r"decoder .* is missing"):
        go(redo="b")


def test_a_check_has_a_version_and_is_made_again_if_damaged(go):
    write(Path("c.yaml"), "[{check: sim/open_loop, stop_if: samples > 0}]")
    assert "format" not in go(name="c.yaml")["steps"][0]["result"]
    stored = Path("s/run1_check/check.json")
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="Update Synaptick"):
        check_step.read_result(stored.parent)
    stored.write_text("{")
    assert len(go(name="c.yaml")["steps"][0]["attempts"]) == 2


def test_a_subject_keeps_their_rig_until_it_is_changed(go, capsys):
    steps = "[check, {run: exp/open_loop_text_cyton, seconds: 1}]"
    write(Path("c.yaml"), f"{{vars: {{simulated: true}}, steps: {steps}}}")
    go("channels=[C3, Cz, C4]", "mains_hz=50", "gains=12", "serial_port=gone", name="c.yaml")
    go("gains=", name="c.yaml", again=True)
    assert "As last time for this subject: channels=" in capsys.readouterr().err
    check = json.loads(Path("s/run2_check/check.json").read_text())
    assert [each["name"] for each in check["channels"]] == ["C3", "Cz", "C4"]
    assert "mains_hz: 50" in Path("s/run2_run/model.yaml").read_text()
    kept = json.loads(Path("s/rig.json").read_text())["settings"]
    assert kept == {"channels": '["C3", "Cz", "C4"]', "mains_hz": "50"}


def test_an_update_adds_missing_scores_but_excuses_no_change_to_ones_own_protocol(go):
    go(answers=["run", "stop"])

    def as_another_release_left_it(progress):
        del progress["release"], progress["runs"][0]["release"]
        progress["runs"][0]["steps"]["a"]["result"] = {"hits": 99}

    edit_progress(as_another_release_left_it)
    write(Path("p.yaml"), TWO_LOOPS.replace("name: b", "name: c"))
    with pytest.raises(InputError, match="has changed"):
        go()
    result = go(accept_changes=True)["steps"][0]["result"]
    assert (result["hits"], result["seconds"]) == (99, 1)


def test_a_stored_subject_is_listed_and_reported_without_their_sessions(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "stored/v1/subject", tmp_path / "s")
    protocol = load_protocol("first_day_simulated")
    outcome = runner.run_protocol(protocol, "P01", RunOptions(out=folder))
    assert statuses(outcome) == ["completed"] * 7
    assert outcome["steps"][3]["summary"].endswith("a minute")
    assert outcome["steps"][3]["summary"] in Path(outcome["report"]).read_text("utf-8")


def test_an_older_folder_has_its_rig_in_what_was_typed(tmp_path):
    port = write(tmp_path / "port", "")
    typed = ["gains=12", f"serial_port={port}", "blocks=2"]
    run = Run(number=1, protocol="p", digest="", settings=typed, day="2025-01-01")

    def rig(*settings):
        protocol = load_protocol("later_day", settings)
        filled = with_subjects_rig(protocol, SubjectProgress(subject="S", runs=[run]), tmp_path)
        return {name: entry.value for name, entry in filled.board.items()}

    assert rig() == {"gains": 12, "serial_port": str(port)}
    assert rig("gains=8")["gains"] == 8
    assert rig("board=cyton") == {"board": "cyton", "serial_port": str(port)}


def same_bytes(first, second):
    return Path(first).read_bytes() == Path(second).read_bytes()
