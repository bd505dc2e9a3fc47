"""What was chosen, in summaries, reports, exports, markers, the console's tally and replays."""

import csv
import json
import math
from unittest.mock import Mock

import pytest

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from modules.analysis.session import analyze_session
from modules.recordings.export import export_recording
from modules.recordings.labeled import load_labeled
from modules.recordings.reader import read_recording
from modules.recordings.recording_list import ListedRecording, RecordingList
from scripts.protocol.live_changes import changes_for
from scripts.protocol.session_step import require_fit_for_protocol
from scripts.protocol.stop_rules import parse_stop_rule
from scripts.report.session_report import write_report
from scripts.report.session_verdict import ReportedSession
from scripts.report.summary import summary_facts
from tests.main.test_live import steered
from tests.support import synaptick_json, wait_for, write

LAB = """
    import numpy as np
    from main.api import MessagesOut, ValueOut
    from modules.labels import GameState
    from modules.task.contract import Declaration, Task

    STRANGE = b'{no\\n[1]\\n{"option": [1], "text": 3}\\n{"text": "x", "text_start": -1}\\n'

    class Speller(Task):
        trial_index = ValueOut(1, "int32")
        trial_time = ValueOut(1, "float64")
        state_task = ValueOut(1, "int8")
        game_state = ValueOut(1, "int8")
        options = ValueOut(1, "int32")
        selections = MessagesOut()

        def declare(self):
            self.facts["text_to_copy"] = "abcde"
            outcomes = (GameState.HIT, GameState.WRONG_TARGET_SELECTED)
            return Declaration({0: "spell"}, None, outcomes, drawing=())

        def step(self, tick):
            trial, ticks = divmod(tick.number, 20)
            self.trial_index.numbers[0], self.trial_time.numbers[0] = trial, (ticks + 1) / 20
            self.options.numbers[0], self.game_state.numbers[0] = 36, GameState.MOVING
            if ticks == 5:
                self.selections.write(np.frombuffer(STRANGE, np.uint8)[:, None])
            if ticks == 19:
                option, wanted = ["a", "b", "c", "<script>;=1\\t\\ud800"][trial], "abcd"[trial]
                right = option == wanted
                self.game_state.numbers[0] = (
                    GameState.HIT if right else GameState.WRONG_TARGET_SELECTED
                )
                self.selections.send(
                    {"option": option, "wanted": wanted, "text": option, "text_start": trial}
                )
"""
WATCHER = """
    from unittest.mock import Mock
    from modules.output.lsl_outlet_module import LslOutlet
    from scripts.console.tally import Tally

    class Watcher(LslOutlet):
        def _open(self, suffix, *_):
            self._outlets[suffix] = Mock(have_consumers=lambda: False)
            self._tally = Tally(self._task, self.context.dt)

        def observe(self, batch):
            super().observe(batch)
            if len(batch):
                self._tally.add(batch.ticks)
            calls = self._outlets["Markers"].push_sample.call_args_list
            self.facts["markers"] = [call.args[0][0] for call in calls]
            self.facts["tally"] = self._tally.scores()
"""


def record(model, folder, settings, seconds):
    options = RunOptions(out=folder, seconds=seconds, fast=True, inline=True, headless=True)
    assert run_session(model, settings, options).status == "completed"
    return open_session(folder)


def event_names(session):
    return [event.name for event in read_recording(session.folder).events]


def test_a_labs_speller_is_scored_by_its_options_and_its_text_stays_text(tmp_path):
    write(tmp_path / "lab.py", LAB)
    modules = {
        "timer": {"params": {"dt": 50000}},
        "eeg": {"name": "simulated_subject"},
        "speller": {"name": "lab.py:Speller"},
        "logger": {},
    }
    model = write(tmp_path / "m.yaml", json.dumps({"modules": modules}))
    session = record(model, tmp_path / "s", [], 4.5)
    found = analyze_session(session)
    assert [s["time_s"] for s in found["selections"]] == [0.95, 1.95, 2.95, 3.95]
    assert found["text"] == "abc<script>;=1\t?"
    assert (found["hits"], found["wrong"], found["selection_accuracy"]) == (3, 1, 0.75)
    bits = math.log2(36) + 0.75 * math.log2(0.75) + 0.25 * math.log2(0.25 / 35)
    rates = [found[key] for key in ("net_per_min", "bits_per_min", "letters_per_min")]
    assert rates == pytest.approx([amount * 60 / 4.5 for amount in (2, 4 * bits, 3)])
    assert found["mean_dial_in_s"] is found["fitts_bits_per_s"] is None
    assert not {"Targets", "Reaches"} & dict(summary_facts(found).lines()).keys()

    page = write_report([session], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "abc&lt;script&gt;" in page
    assert "3 of 4 selections were right, where guessing would get 0.1" in page
    export_recording(read_recording(session.folder), "csv", tmp_path / "csv")
    with (tmp_path / "csv" / "events.csv").open(encoding="utf-8") as file:
        names = [row[-1] for row in csv.reader(file) if row[-1].startswith("selection/")]
    assert names == ["selection/a", "selection/b", "selection/c", "selection/<script>;'=1 ?"]


def test_guessing_on_a_keyboard_that_expects_words_is_right_more_often(tmp_path):
    pytest.importorskip("wordfreq")
    session = record("sim/choose", tmp_path / "s", ["menu=keyboard", "copy=the water"], 30)
    count = ReportedSession(session, analyze_session(session)).selections
    assert count.right and 2 <= count.choices < 16  # It has 35 keys.


def test_a_protocol_does_not_carry_wake_or_sleep_into_its_next_step():
    model, step = load_model("sim/choose"), Mock(settings={})
    for value in ("true", "false"):
        assert changes_for(step, model, {"choose.awake": value}) == {}


def test_a_protocol_can_halt_on_letters_only_where_a_text_is_copied():
    job = Mock(step=Mock(stop_if=[parse_stop_rule("letters_per_min < 1", "run")]))

    def check(copy):
        graph = build_graph(load_model("sim/choose", [f"copy={copy}"]))
        require_fit_for_protocol(graph, job, decodes=True)

    check("Yes")
    with pytest.raises(InputError, match="only where a text is copied"):
        check("random")


def test_a_free_choice_claims_no_scores(tmp_path):
    session = record("sim/choose", tmp_path / "s", [], 6)
    found = analyze_session(session)
    assert (found["selections"], found["text"]) == ([], "")
    scores = ("hits", "wrong", "selection_accuracy", "net_per_min", "bits_per_min", "hits_per_min")
    assert {found[key] for key in scores} == {None}
    assert event_names(session) == ["sleep"]
    page = write_report([session], tmp_path / "report.html").read_text(encoding="utf-8")
    assert "choice was free" in page


def test_the_demo_chooses_in_processes_replays_and_gives_no_labels(tmp_path):
    words = ("demo", "--choose", "--set", "menu=eight", "--seconds", 40, "--fast")
    found = synaptick_json(*words, "--out", "s", cwd=tmp_path)
    options = [selection["option"] for selection in found["selections"]]
    assert found["hits"] == len(options) > 0
    assert found["bits_per_min"] == pytest.approx(3 * len(options) * 60 / 40, rel=0.05)
    names = event_names(open_session(tmp_path / "s"))
    assert [name for name in names if "selection" in name] == [f"selection/{o}" for o in options]
    assert any(name.startswith("wish/") for name in names)
    with pytest.raises(InputError, match="has no trials"):
        load_labeled(RecordingList((ListedRecording(tmp_path / "s"),)))


@pytest.mark.parametrize("copy", ["random", None])
def test_markers_and_the_tally_agree_with_the_summary(tmp_path, copy):
    pytest.importorskip("pylsl")
    write(tmp_path / "lab.py", WATCHER)
    watcher = {"name": "lab.py:Watcher", "params": {"scope": "network"}}
    model = {"extends": "sim/choose", "vars": {"copy": copy}, "modules": {"watcher": watcher}}
    path = write(tmp_path / "m.yaml", json.dumps(model))
    session = record(path, tmp_path / "s", [], 30 if copy else 3)
    found, (markers,) = analyze_session(session), session.facts("markers")
    expected = [f"selection/{each['option']}" for each in found["selections"]] or ["sleep"]
    assert [name for name in markers if name.startswith(("selection", "sleep"))] == expected
    assert not [name for name in markers if name.startswith(("cue", "rest"))]
    line = dict(summary_facts(found).lines())["Selections"]
    assert session.facts("tally") == [[{"name": "Selections", "text": line}]]


def test_sleep_waking_and_a_pause_replay_exactly(tmp_path):
    def operator(live):
        live.change({"choose.awake": False})
        live.pause(True)
        wait_for(lambda: live.state == "paused")
        for _ in range(3):  # Each waits for a tick.
            live.mark("note", "paused")
        live.pause(False)
        live.change({"choose.awake": True})
        wait_for(lambda: (live.folder / "selections.bin").read_bytes().count(b"{"))

    model = write(tmp_path / "m.yaml", "{extends: sim/choose, vars: {copy: random}}")
    session, _ = steered(model, operator, fast=True, headless=True)
    assert {"sleep", "wake", "pause"} <= set(event_names(session))
    assert analyze_session(session)["selections"]
    assert replay_session(session.folder, options=RunOptions(out=tmp_path / "again")).identical
