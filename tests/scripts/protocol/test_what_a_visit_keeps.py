"""The rig, the mains, settings, the operator's changes and the decoder, from step to step."""

import json
import shutil
import threading
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest

from main.planning.model import load_model
from main.run import RunOptions
from main.session import open_session
from main.support.errors import InputError
from modules.decoding.locate import bundled_decoder
from scripts.protocol import runner
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk
from scripts.protocol.resume import Choices
from scripts.protocol.rig import FORMAT
from scripts.protocol.single_session import load_for_subject
from tests.support import synaptick, synaptick_json, wait_for, write

LOOPS = """
    vars: {simulated: true, copilot: bayes}
    steps:
      - {name: a, run: exp/kf-4-directions, seconds: 1,
         set: {decoder: bundled, kf_clda.rest_threshold: 0.5}}
      - {name: b, run: exp/kf-4-directions, seconds: 1, set: {copilot: "${copilot}"}}
      - {name: c, run: exp/kf-4-directions, seconds: 1, set: {adapt: true}}
"""
PROMPTS = "{name: prompts, run: templates/open_loop, set: {blocks: 2, prompt_s: 3, rest_s: 0}}"
EIGHT = ["FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "FCz"]


@pytest.fixture
def go(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "p.yaml", LOOPS)
    monkeypatch.setattr(runner, "write_subject_report", lambda progress, folder: False)

    def run(*settings, stop_at=None, desk=None, **choices):
        return runner.run_protocol(
            load_protocol("p.yaml", settings),
            "S",
            RunOptions(fast=True, inline=True, out=Path("s")),
            Choices(**choices),
            lambda step: "stop" if step.name == stop_at else "run",
            desk,
        )

    return run


def params(session, node):
    given = load_model(Path(session, "model.yaml")).given(node)
    return {key: entry.plain() for key, entry in given.items()}


def edit(path, change):
    stored = json.loads(Path(path).read_text())
    change(stored)
    Path(path).write_text(json.dumps(stored))


def write_rig(root, **settings):
    folder = root / "data/raspy/subject_R1"
    folder.mkdir(parents=True)
    (folder / "rig.json").write_bytes(
        FORMAT.encode({"settings": settings, "measured_mains_hz": 50})
    )


def test_a_run_records_with_its_subjects_rig(tmp_path):
    names = [*EIGHT, *(f"E{number}" for number in range(8))]
    write_rig(tmp_path, board="synthetic", channels=json.dumps(names))
    words = ["--set", "subject=R1", "--seconds", "1", "--headless", "--inline", "--out", "session"]
    synaptick_json("run", "exp/open_loop_text_cyton", *words, cwd=tmp_path)
    assert open_session(tmp_path / "session").manifest["channels"] == names
    assert params(tmp_path / "session", "filterEEG")["mains_hz"] == 50


def test_what_is_stated_wins_over_the_rig(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_rig(tmp_path, board="cyton", channels="A,B", gains="12")

    def rig(model, *typed, board="UpdateEEG", notch="filterEEG"):
        loaded = load_for_subject(model, ["subject=R1", *typed])
        given = loaded.given(board) | loaded.given(notch)
        names = ("board", "channels", "gains", "mains_hz")
        return [given[name].plain() if name in given else None for name in names]

    live = "exp/open_loop_text_cyton"
    assert rig(live, "gains=", "UpdateEEG.channels=C,D") == ["cyton", "C,D", None, 50]
    assert rig(live, "board=cyton_daisy", "mains_hz=60") == ["cyton_daisy", None, None, 60]
    own = "modules: {eeg: {name: openbci, params: {gains: 8}}, f: {name: iir_filter}}"
    assert rig(write(tmp_path / "own.yaml", own), board="eeg", notch="f") == ["cyton", "A,B", 8, 50]
    assert rig("sim/open_loop") == [None] * 4


def test_validate_takes_the_boards_settings_as_a_protocol_does(tmp_path):
    words = "--set", "board=cyton", "--set", f"channels={','.join(EIGHT)}", "--set", "gains=12"
    graph = synaptick_json("validate", "exp/open_loop_text_cyton", *words, cwd=tmp_path)
    assert graph["signals"]["eeg"]["channels"] == EIGHT
    assert "no variable 'board'" in synaptick("validate", "sim/open_loop", *words).stderr


def test_the_mains_that_the_check_finds_reaches_sessions_training_and_the_rig(go):
    write(Path("europe.yaml"), "{extends: sim/open_loop, vars: {mains_hz: 50}}")
    train = "{train: prompts, set: {method: csp_lda, folds: 2}}"
    steps = f"[{{check: europe.yaml}}, {PROMPTS}, {train}]"
    write(Path("p.yaml"), f"{{vars: {{simulated: true}}, steps: {steps}}}")
    go(stop_at="prompts")
    assert json.loads(Path("s/rig.json").read_text())["measured_mains_hz"] == 50
    assert go()["status"] == "completed"
    assert params("s/run1_prompts", "filterEEG")["mains_hz"] == 50
    trained = json.loads(Path("s/run1_train/decoder.json").read_text())
    assert trained["filter"]["mains_hz"] == 50
    go("mains_hz=60", again=True, stop_at="train")
    assert params("s/run2_prompts", "filterEEG")["mains_hz"] == 60


def test_a_menu_follows_a_cursor_session_and_leaves_its_kalman_state(go):
    cursor = "{name: a, run: sim/simulated_subject, seconds: 0.2, set: {decoder: bundled}}"
    write(Path("p.yaml"), f"[{cursor}, {{name: b, run: sim/choose, seconds: 0.2}}]")
    outcome = go()
    assert outcome["status"] == "completed"
    assert Path(outcome["kalman_state"]).parent.name == "run1_a"


class Steering(Desk):
    """Makes changes in the first session, which runs until they are made."""

    def __init__(self, changes):
        self._changes = changes

    def attached(self, options):
        def steer(live):
            try:
                wait_for(lambda: live.state == "running")
                live.change(self._changes)
            finally:
                live.stop()

        @contextmanager
        def on_start(live):
            threading.Thread(target=steer, args=[live], daemon=True).start()
            yield

        return replace(options, seconds=None, fast=False, on_start=on_start)


def test_the_operators_changes_last_for_the_visit(go, capsys):
    changes = {"signal_check.mute": ["C3"], "kf_clda.gain": 0.9, "adapt": False}
    stopped = go("kf_clda.gain=0.3", desk=Steering(changes | {"kf_clda.rest_threshold": 0.9}))
    assert stopped["status"] == "stopped"
    assert go(accept="a")["status"] == "completed"
    assert 'signal_check.mute=["C3"]' in capsys.readouterr().err
    b, c = params("s/run1_b", "kf_clda"), params("s/run1_c", "kf_clda")
    assert (b["gain"], b["adapt"], b["rest_threshold"]) == (0.9, False, 0.6)
    assert (c["gain"], c["adapt"]) == (0.9, True)
    assert params("s/run1_c", "signal_check")["mute"] == ["C3"]
    go("kf_clda.gain=0.4", redo="c", accept_changes=True)
    assert params("s/run1_c.2", "kf_clda")["gain"] == 0.4
    go(again=True, stop_at="b")
    assert params("s/run2_a", "signal_check")["mute"] == []


def test_a_muted_channel_joins_those_that_a_later_step_mutes(go):
    own = "{extends: exp/kf-4-directions, modules: {signal_check: {params: {mute: [T7]}}}}"
    write(Path("own.yaml"), own)
    write(Path("p.yaml"), LOOPS.replace("b, run: exp/kf-4-directions", "b, run: own.yaml"))
    go("c.signal_check.mute=[]", desk=Steering({"signal_check.mute": ["C3"]}))
    assert go(accept="a")["status"] == "completed"
    assert params("s/run1_b", "signal_check")["mute"] == ["T7", "C3"]
    assert params("s/run1_c", "signal_check")["mute"] == []


def test_a_resumed_visit_keeps_its_settings(go):
    go("copilot=none", "targets=8", stop_at="b")
    for different in "copilot=bayes", "target_diameter=0.2", "targets=":
        with pytest.raises(InputError, match=f"now has --set {different}.*--accept_changes"):
            go(different)
    words = [
        "p.yaml",
        "--subject",
        "S",
        "--out",
        "s",
        "--fast",
        "--inline",
        "--set",
        "serial_port=other",
    ]
    assert synaptick("protocol", *words, input="run\nstop\n").returncode == 0
    assert "copilot_step" not in open_session("s/run1_b").manifest["signals"]
    assert params("s/run1_b", "kf_4_directions")["targets"] == 8
    go("targets=", accept_changes=True)
    assert params("s/run1_c", "kf_4_directions")["targets"] == 4


@pytest.mark.parametrize(
    "setting",
    ["trust=s/x.py", "b.*.trust_types=[x.Y]", "method=s/x.py:Y", "lsl=true", "act=true", "model=x"],
)
def test_a_folder_cannot_name_code(go, setting):
    go(stop_at="b")
    edit("s/progress.json", lambda progress: progress["runs"][0].update(settings=[setting]))
    with pytest.raises(InputError, match="never taken from a subject's folder"):
        go(accept_changes=True)


def test_only_live_parameters_are_taken_from_a_folder(go):
    go(stop_at="b")
    changes = {"decoder_hidden.trust": '["p.yaml"]', "kf_clda.gain": "0.7"}
    edit("s/progress.json", lambda progress: progress["runs"][0].update(changes=changes))
    edit("s/rig.json", lambda rig: rig["settings"].update(trust="p.yaml"))
    go(stop_at="c")
    assert not params("s/run1_b", "decoder_hidden")["trust"]
    assert params("s/run1_b", "kf_clda")["gain"] == 0.7


@pytest.mark.parametrize("training", [{"subject": "T"}, {"options": {"shuffle_labels": True}}])
def test_a_control_or_anothers_decoder_stays_in_the_step_that_names_it(go, training):
    other = shutil.copytree(bundled_decoder(), "other")
    edit(f"{other}/decoder.json", lambda decoder: decoder["training"].update(training))
    with pytest.raises(InputError, match="'S' has no decoder"):
        go("a.decoder=other")
    outcome = go("b.decoder=other")
    assert Path(outcome["decoder"]).parts[-3] == "run1_a"
    started_from = Path("s/run1_c/used/initial_state.npz").read_bytes()
    assert started_from == Path("s/run1_a/final_kf.npz").read_bytes()


def test_a_control_that_a_step_trains_is_not_handed_on(go):
    own = go()["decoder"]
    train = "{train: prompts, set: {method: csp_lda, folds: 2, shuffle_labels: true}}"
    write(Path("p.yaml"), f"{{vars: {{simulated: true}}, steps: [{PROMPTS}, {train}]}}")
    outcome = go(again=True)
    assert (outcome["status"], outcome["decoder"]) == ("completed", own)
    write(Path("p.yaml"), Path("p.yaml").read_text().replace("{train:", "{retrain:"))
    with pytest.raises(InputError, match="control cannot replace"):
        go(again=True)
