"""The question about epilepsy, the protocol first_minute, and a step that offers it."""

import json
import shlex
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.run import RunOptions, run_loaded
from main.support.errors import InputError
from modules.acquisition.openbci.electrode_report import Electrode, Report
from modules.decoding.flicker_shipped import untrained_bundle
from modules.flicker import DEFAULT_FLICKER_HZ
from scripts.protocol import runner, session_step, step_runner
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk
from scripts.protocol.resume import Choices
from scripts.protocol.single_session import load_for_subject
from scripts.protocol.step_model import same_decoder
from tests.support import synaptick, write

FLICKER = "{name: look, run: exp/kf-4-directions, seconds: 0.2, set: {decoder: flicker}}"
HALTS = """
    vars: {simulated: true}
    steps:
      - {name: imagine, run: exp/kf-4-directions, seconds: 0.2, set: {decoder: bundled}}
      - {name: poor, run: exp/kf-4-directions, seconds: 0.2, stop_if: hits < 99, offer: p}
"""
FAST = RunOptions(fast=True, inline=True)
STORED = Path("data/raspy/subject_A/epilepsy_asked.json")


class Answering(Desk):
    can_ask = True

    def __init__(self, *answers):
        self.answers = list(answers)

    def choose(self, title, text, answers):
        assert self.answers[0] in answers
        return self.answers.pop(0)


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    monkeypatch.setattr(runner, "write_subject_report", lambda progress, folder: False)
    monkeypatch.setattr(step_runner, "standing_screen", lambda jobs: None)
    write(tmp_path / "p.yaml", f"{{vars: {{simulated: true}}, steps: [{FLICKER}]}}")
    write(tmp_path / "halts.yaml", HALTS)


def visit(name, *settings, subject="A", desk=None, options=None, **choices):
    protocol, ask = load_protocol(name, settings), desk and (lambda step: "run")
    options = options or RunOptions(inline=True)
    return runner.run_protocol(protocol, subject, options, Choices(**choices), ask, desk)


def may_flicker(*settings, model="sim/simulated_subject", desk=None):
    try:
        build_graph(load_for_subject(model, ["decoder=flicker", *settings], desk))
    except InputError as error:
        assert "flicker" in str(error)
        return False
    return True


def test_a_protocol_asks_once_and_only_a_yes_starts_the_flicker(monkeypatch):
    # Off the clock the display is drawn steady, so the test needs no screen that keeps time.
    def run_fast(model, options):
        return run_loaded(model, replace(options, fast=True))

    monkeypatch.setattr(session_step, "run_loaded", run_fast)
    refused = visit("p", desk=Answering("no", "stop"))
    assert refused["status"] == "stopped" and refused["steps"][0]["attempts"] == []
    assert not STORED.exists()

    session = Path(visit("p", desk=Answering("yes"))["steps"][0]["folder"])
    stored = json.loads(STORED.read_text())
    assert stored["subject"] == "A" and stored["confirmed"] and stored["by"] and stored["at"]
    assert json.loads((session / "files/epilepsy_asked.json").read_text()) == stored
    assert load_model(session / "model.yaml").given("display")["epilepsy_asked"].value is True

    assert visit("p", desk=Answering(), again=True)["status"] == "completed"
    assert may_flicker("subject=A")
    assert not may_flicker("subject=B", model=session / "model.yaml")
    visit("p", "epilepsy_asked=false")
    assert not may_flicker("subject=A")
    with pytest.raises(InputError, match="epilepsy_asked=true"):
        visit("p", again=True)


def test_an_unattended_protocol_is_refused_before_anything_starts(tmp_path):
    words = "protocol", "first_minute_simulated", "--subject", "A", "--yes"
    refused = synaptick(*words, cwd=tmp_path, input="yes\n" * 5)
    assert refused.returncode == 2 and "--set epilepsy_asked=true" in refused.stderr
    assert not Path("data").exists()


def test_no_file_confirms_it_and_it_holds_for_one_subject():
    write(Path("m.yaml"), "{extends: sim/simulated_subject, vars: {epilepsy_asked: true}}")
    assert not may_flicker(model="m.yaml")
    by_a_group = """
        extends: sim/simulated_subject
        vars: {display: false}
        modules: {screen: {name: "modules.display.display_module:Display"}}
        group_params: {g: {modules: [screen], params: {epilepsy_asked: true}}}
    """
    assert not may_flicker(model=write(Path("g.yaml"), by_a_group))
    write(Path("q.yaml"), "[{run: sim/simulated_subject, set: {epilepsy_asked: true}}]")
    with pytest.raises(InputError, match="not in a file"):
        visit("q")

    assert may_flicker("epilepsy_asked=true") and not may_flicker()
    assert not may_flicker("subject=A", desk=Answering("no"))
    assert may_flicker("subject=A", desk=Answering("yes")) and may_flicker("subject=A")
    shutil.copytree(STORED.parent, "data/raspy/subject_B")
    assert not may_flicker("subject=B")

    # A confirmation that was typed is not among the settings that a resumed visit keeps.
    visit("p", "epilepsy_asked=true", options=FAST)
    assert json.loads(Path(STORED.parent, "progress.json").read_text())["runs"][0]["settings"] == []


def test_a_rehearsal_confirms_nothing_for_a_person(capsys):
    def on_a_board(*settings):
        return may_flicker("subject=A", "board=cyton", *settings, model="exp/kf-4-directions")

    assert not on_a_board("epilepsy_asked=false")
    assert "no confirmation about epilepsy to withdraw" in capsys.readouterr().err
    visit("p", "epilepsy_asked=true", options=FAST)
    assert may_flicker("subject=A") and not on_a_board()
    assert may_flicker("subject=A", "epilepsy_asked=true") and not on_a_board()
    assert on_a_board("epilepsy_asked=true", "board=synthetic") and not on_a_board()
    assert on_a_board("epilepsy_asked=true") and on_a_board()


def test_a_halted_step_offers_another_protocol():
    halted = visit("halts", "targets=2", "decoder=bundled", options=FAST)
    assert halted["status"] == "halted"
    assert shlex.split(halted["message"].splitlines()[-1]) == [
        *("synaptick", "protocol", "p", "--subject", "A", "--simulated", "--fast", "--inline"),
        *("--set", "targets=2"),
    ]
    switched = visit("halts", desk=Answering("switch to p"), options=FAST)
    assert (switched["protocol"], switched["run"], switched["status"]) == ("p", 2, "completed")
    session = load_model(Path(switched["steps"][0]["folder"], "model.yaml"))
    assert session.given("kf_4_directions")["targets"].value == 2

    # The halted run can go on, and flicker has not displaced the decoder of imagery.
    again = visit("halts", redo="poor", options=FAST)
    assert again["run"] == 1 and "--again" in again["message"]
    used = Path(again["steps"][1]["folder"], "used/decoder/decoder.json")
    assert json.loads(used.read_text())["method"] != "flicker"


def test_first_minute_and_the_day_after():
    assert load_protocol("first_day").steps[2].offer.stem == "first_minute"
    frequencies = "flicker_hz={left: 16, right: 13, up: 22, down: 19}"
    outcome = visit("first_minute_simulated", "duration_s=1", frequencies, options=FAST)
    assert [step["status"] for step in outcome["steps"]] == ["completed"] * 3
    assert all(step["summary"].startswith("flicker: ") for step in outcome["steps"])
    used = {each["name"] for each in outcome["steps"][0]["result"]["channels"] if each["used"]}
    assert {"O1", "O2"} <= used and not used & {"Fp1", "C3", "F7"}
    with pytest.raises(InputError, match="run the protocol first_minute on every day"):
        visit("later_day_simulated", options=FAST)


@pytest.mark.parametrize(("flat", "is_bad"), [("Fp1", False), ("O1", True)])
def test_only_a_bad_electrode_at_the_back_spoils_a_check_for_flicker(flat, is_bad):
    names = ["Fp1", "C3", "O1", "O2"]
    electrodes = tuple(Electrode(name, 0 if name == flat else 10, 1, None) for name in names)
    report = Report(electrodes, 50, 1000, 0, 0).judged_for_flicker(["O1", "O2"])
    assert (report.verdict == "bad") == is_bad
    assert "Oz" in report.findings()[-1].advice


def test_the_shipped_decoder_does_not_displace_a_trained_one():
    own = untrained_bundle(["O1", "O2"], DEFAULT_FLICKER_HZ)
    replace(own, training={"subject": "A"}).save(Path("own"))
    visit("p", "decoder=own", options=FAST)
    visit("p", options=FAST, again=True)
    write(Path("q.yaml"), "[{run: sim/simulated_subject, seconds: 0.2}]")
    session = Path(visit("q", "flicker_hz=default", options=FAST)["steps"][0]["folder"])
    assert same_decoder(session / "used/decoder", Path("own"))


def test_the_shipped_decoder_takes_other_frequencies_on_another_visit():
    visit("p", options=FAST)
    step = "{run: sim/simulated_subject, seconds: 0.2, set: {flicker_hz: {left: 13, right: 17}}}"
    write(Path("q.yaml"), f"[{step}]")
    assert visit("q", options=FAST)["status"] == "completed"
