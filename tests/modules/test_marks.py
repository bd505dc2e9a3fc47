"""Marks in scores, reports, exports and training. A lab's source makes them at known ticks."""

import csv
import json
import shutil
import zlib

import numpy as np
import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from modules.analysis.session import analyze_session
from modules.labels import GameState
from modules.recordings.export import FORMATS, export_recording
from modules.recordings.labeled import load_labeled
from modules.recordings.reader import read_recording
from modules.recordings.recording import REJECTED
from modules.recordings.recording_list import ListedRecording, RecordingList
from modules.recordings.session.events import place_marks
from modules.recordings.session.marks import Mark
from scripts.protocol.outcome import summary_of
from scripts.protocol.progress import StepRecord
from scripts.report.session_report import write_report
from scripts.report.summary import describe_analysis
from scripts.report.task_sections import reach_rows
from scripts.report.terminal import print_page
from tests.main.test_live import steered
from tests.support import write

LAB = """
    import numpy as np
    from main.api import MessagesOut, Source, param

    class Script(Source):
        lines: dict[str, str] = param({}, "By tick.")
        said = MessagesOut()

        def step(self, tick):
            if line := self.lines.get(str(tick.number)):
                self.said.write(np.frombuffer(line.encode() + b"\\n", np.uint8)[:, None])
"""
HOSTILE = '=1+1;=2,"a"\t<script>x</script>\n|left\x14@@C3 左 \ud800'
STRANGE = [
    "{not json",
    "[1]",
    '{"mark": ["note"], "set": 3}',
    '{"set": {"a": 1}}',
    '{"mark": "reject", "trial": "0"}',
    '{"mark": "reject", "trial": true}',
    '{"mark": "reject", "trial": NaN}',
    '{"mark": "reject", "trial": 999}',
    '{"mark": "note", "text": {"a": NaN}, "time_ns": 1e999, "trial": -1}',
]


def record(folder, model, script, settings, seconds):
    lines = {str(t): m if isinstance(m, str) else json.dumps(m) for t, m in script.items()}
    node = {"name": "lab.py:Script", "params": {"lines": lines}}
    write(folder / "lab.py", LAB)
    path = write(folder / "m.yaml", json.dumps({"extends": model, "modules": {"script": node}}))
    options = RunOptions(out=folder / "s", seconds=seconds, fast=True, inline=True, headless=True)
    assert run_session(path, settings, options).status == "completed"
    return open_session(folder / "s")


def with_change(session, tick):
    """The session, with a record that the operator set kf.gain to 2 in `tick`."""
    line = np.frombuffer(b'{"set": {"kf": {"gain": 2}}}\n', np.uint8)
    records = np.zeros(len(line), session["operator_commands"].dtype)
    records["operator_commands_buffer"].flat, records["task_step"] = line, tick - 1
    with (session.folder / "operator_commands.bin").open("ab") as file:
        file.write(records.tobytes())
    manifest = session.manifest
    manifest["records"]["operator_commands"] = len(records)
    manifest["crc32"]["operator_commands"] = zlib.crc32(records.tobytes())
    write(session.folder / "session.json", json.dumps(manifest))
    return open_session(session.folder)


@pytest.fixture(scope="module")
def prompted(tmp_path_factory):
    """A trial is 10 ticks of rest and 40 of a prompt."""
    script = {
        20: {"mark": "note", "text": "left"},
        25: {"mark": "marker", "text": "BAD_x"},
        30: {"mark": "note", "text": HOSTILE + "é" * 900},
        36: {"set": {"kf": {"gain": 3}}},
        80: {"mark": "reject", "text": "sneeze", "trial": None},
        120: {"mark": "reject", "trial": 2},
        130: {"mark": "marker", "text": "up"},
        170: {"mark": "restore", "trial": 2},
        180: {"mark": "marker", "text": "7"},
        220: {"mark": "marker", "text": "end"},
    } | dict(enumerate(STRANGE, 230))
    folder = tmp_path_factory.mktemp("prompted")
    session = record(folder, "sim/open_loop", script, ["prompt_s=2", "rest_s=0.5"], 12.5)
    return with_change(session, 35)


def labeled(path, **keys):
    return load_labeled(RecordingList((ListedRecording(path, **keys),)))[0]


def kept_prompts(session):
    """The first sample and the end of each prompt but the second, from task.bin alone."""
    task = session["task"]
    cued, index = task["state_task"][:, 0] >= 0, task["trial_index"][:, 0]
    ticks = [np.flatnonzero(cued & (index == trial)) for trial in (0, 2, 3, 4)]
    so_far = np.append(task["eeg_step"], task["eeg_step"][-1]) + 1
    return [(so_far[own[0]], so_far[own[-1] + 1]) for own in ticks]


def test_strange_messages_reject_nothing_and_marks_are_at_their_ticks(prompted):
    analysis = analyze_session(prompted)
    json.dumps(analysis, allow_nan=False)
    assert (analysis["rejected"], analysis["rejected_trials"]) == (1, [1])
    assert analysis["changes"] == [{"tick": 35, "seconds": 1.75, "setting": "kf.gain=2"}]
    assert [mark["sample"] for mark in analysis["marks"][:3]] == [125, 156, 187]
    assert analysis["streams"].keys() == {"eeg", "task"}
    record = StepRecord.model_construct(result=analysis, reason=None, accepted=False)
    assert "1 rejected trial, 1 changed setting" in summary_of(record)


def test_training_leaves_out_the_rejected_prompt_and_takes_no_text_for_a_cue(prompted):
    found = labeled(prompted.folder)
    assert [trial[1:] for trial in found.trials] == kept_prompts(prompted)
    assert [event.name for event in found.recording.events if event.is_bad] == [REJECTED]


def test_markers_are_cues_only_if_named_and_then_the_only_ones(prompted):
    found = labeled(prompted.folder, events={"marker/up": "left", "marker/7": "right"})
    assert found.trials == (("left", 812, 1125), ("right", 1125, 1375))
    assert found.groups is None


@pytest.mark.parametrize("to", FORMATS)
def test_an_export_that_is_read_again_has_the_marks_and_the_same_trials(prompted, tmp_path, to):
    original = read_recording(prompted.folder)
    exported = export_recording(original, to, tmp_path / to)
    again = read_recording(exported.file)
    ours, theirs = (
        [(e.name[:6], round(e.onset_s * 125)) for e in r.events if e.is_remark or e.is_bad]
        for r in (original, again)
    )
    assert [mark for mark in theirs if mark[0] != "BAD_AC"] == ours
    expected = labeled(prompted.folder).trials
    assert labeled(exported.file).trials == expected
    assert again.stand_in == original.stand_in != ""
    if to == "bids":
        table = next(exported.folder.rglob("*_events.tsv")).read_text("utf-8-sig").splitlines()
        rows = [row for row in csv.DictReader(table, delimiter="\t") if row["trial_type"].isalpha()]
        events = {f"Stimulus/S{row['value']:>3}": row["trial_type"] for row in rows}
        trials = labeled(exported.file, events=events).trials
        assert [trial[:2] for trial in trials] == [trial[:2] for trial in expected]
    if to == "csv":
        assert ";=" not in (exported.folder / "events.csv").read_text("utf-8")


def test_reports_show_marks_as_text(prompted, tmp_path, capsys):
    html = write_report([prompted], tmp_path / "r.html").read_text("utf-8")
    assert "&lt;script&gt;x" in html
    assert "<script>x" not in html
    assert "Rejected: 1 trial (number 2)" in html
    print_page(describe_analysis(analyze_session(prompted)))
    assert "kf.gain=2 at 1.8 s" in capsys.readouterr().out


def test_damaged_messages_crash_no_reader(prompted, tmp_path):
    folder = shutil.copytree(prompted.folder, tmp_path / "s")
    data = bytearray((folder / "said.bin").read_bytes())
    for place in np.random.default_rng(0).integers(len(data) // 2, len(data), 2000):
        data[place] = 255
    (folder / "said.bin").write_bytes(data[:-3])
    assert analyze_session(open_session(folder))["marks"][0]["text"] == "left"
    assert any("said.bin" in warning for warning in read_recording(folder).warnings)


def test_scores_leave_out_a_rejected_trial_and_its_time(tmp_path):
    script = {5: {"mark": "reject"}}
    session = record(tmp_path, "sim/simulated_subject", script, ["targets=4"], 45)
    session = with_change(session, 300)
    task, found = session["task"], analyze_session(session)
    index = task["trial_index"][:, 0]
    last = task[np.append(index[1:] != index[:-1], True) & (index > 0)]
    last = last[last["trial_outward"][:, 0] == 1]
    hits = np.count_nonzero(last["game_state"] == GameState.HIT)
    assert found["hits"] == hits > 0
    assert found["hits_per_min"] == pytest.approx(60 * hits / last["trial_time"].sum())
    assert [(part["from_s"], part["to_s"]) for part in found["stretches"]] == [(0, 15), (15, 44.95)]
    assert 0 <= found["trials"] - sum(part["trials"] for part in found["stretches"]) <= 1
    assert min(start for start, _ in reach_rows(session)) >= np.argmax(index > 0)
    assert min(trial.start for trial in labeled(session.folder).trials) > np.sum(index == 0) * 6


def test_a_skipped_trial_ends_without_an_outcome_and_the_wait_is_no_problem(tmp_path):
    def operator(live):
        live.mark("note", "ready")
        live.pause(False)
        live.change({"kf_clda.adapt": False})
        skipped = live.mark("skip", "cough")
        live.mark("note", "on it goes")
        live.mark("note", "and on")
        return skipped["tick"]

    model = write(tmp_path / "m.yaml", "extends: sim/simulated_subject")
    options = {"inline": True, "headless": True, "wait_for_start": True}
    session, tick = steered(model, operator, **options)
    found = analyze_session(session)
    assert found["rejected_trials"] == [0]
    assert [(t["trial"], t["first_tick"]) for t in found["per_trial"]] == [(1, tick + 1)]
    assert not found["problems"]


def test_a_tasks_own_score_leaves_out_a_rejected_trial(tmp_path):
    session = record(tmp_path, "sim/pursuit", {5: {"mark": "reject"}}, [], 23)
    task = session["task"][session["task"]["trial_index"][:, 0] == 1]
    distance = np.linalg.norm(task["decoded_pos"] - task["target_pos"], axis=1).mean()
    values = [score["value"] for score in analyze_session(session)["task_scores"].values()]
    assert pytest.approx(distance, rel=1e-5) in values


class Ticks:
    """As much of a session as placing reads."""

    def __init__(self, times_s, newest):
        self.manifest = {"dt_us": 50_000}
        self.fields = {
            "timer_tick_time_ns": np.round(times_s * 1e9).astype(np.int64),
            "tick_slot": np.arange(len(newest)),
            "eeg_step": newest,
        }

    def __contains__(self, name):
        return True

    def __getitem__(self, name):
        return np.rec.fromarrays(list(self.fields.values()), names=list(self.fields))

    def facts(self, key):
        return []

    def has(self, name, field, size=1):
        return field in self.fields

    def column(self, name, field):
        return self.fields[field]


def test_a_mark_is_placed_by_its_time_through_bursts_and_a_gap_but_by_its_tick_under_fast():
    times_s = 1000 + 0.05 * np.arange(1, 401)
    positions = np.delete(np.arange(5000), range(2000, 3000))
    arrivals_s = 1000 + (positions // 31 * 31 + 30) / 250
    newest = arrivals_s.searchsorted(times_s, "right") - 1
    true = np.arange(100, 4800, 37)
    marks = [Mark("marker", int(n / 12.5) + 8, "", "", round((1000 + n / 250) * 1e9)) for n in true]
    errors = place_marks(Ticks(times_s, newest), marks, positions, 250) - true
    # Bursts and ticks coincide every 3 s, and near an edge that may not have happened.
    inside = (np.abs(true - 1000) < 500) | (np.abs(true - 4000) < 500)
    assert not errors[inside].any()
    assert np.abs(errors).max() < 250 * 0.05

    fast = Ticks(1000 + 0.001 * np.arange(400), newest)
    mark = Mark("note", 301, "", "", round(1000.3005e9))
    assert place_marks(fast, [mark], positions, 250) == [positions[newest[300]]]
