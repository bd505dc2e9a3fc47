"""What the console shows of real sessions, against what they recorded."""

import json
import signal

import numpy as np
import psutil
import pytest

from main.session import open_session
from modules.recordings.session.marks import Mark
from modules.task.declaration import Declaration
from modules.task.measures import Score
from scripts.console import tally
from scripts.console.feed import flat_position
from scripts.console.waves import Envelope, Spectrum
from tests.console_client import Client
from tests.support import group_members, start, wait_for, write


def console_of(command):
    while not (line := command.stderr.readline()).startswith("Console: "):
        assert line
    return Client(line.split()[1])


def server_of(command):
    (server,) = [p for p in group_members(command) if "scripts.console.server" in p.cmdline()]
    return server


def test_a_session_is_started_marked_scored_and_reported_from_the_page(tmp_path):
    task = "kf_4_directions"
    settings = [f"--set={task}.{s}" for s in ("timeout_s=0.6", "hold_s=0.1", "max_trials=500")]
    folder = tmp_path / "session"
    words = ("demo", "--console", "--json", "--out", folder, *settings)
    with start(*words, cwd=tmp_path) as command, console_of(command) as client:
        try:
            page = client.page()
            waiting = page.until("status", lambda s: s["state"] == "waiting" and s["samples"] > 50)
            assert waiting["progress"] == {"text": "Target 1 of 500", "share": 0}
            everyone = [f"{p.cmdline()} {p.environ()}" for p in group_members(command)]
            assert not any(client.secret in text for text in everyone)
            if len(psutil.Process().cpu_affinity()) > 1:
                server, parent = server_of(command), psutil.Process(command.pid)
                wait_for(lambda: server.cpu_affinity() == parent.cpu_affinity())
            page.ask("start")
            page.until("status", lambda status: status["trial"] >= 4)
            page.ask("pause")
            paused = page.until("status", lambda status: status["state"] == "paused")
            for kind, trial in (("reject", 1), ("reject", 2), ("restore", 1), ("note", None)):
                assert "ok" in page.ask("mark", kind=kind, trial=trial, text="<b>é</b>")
            name = next(p["name"] for p in page.topics["parameters"] if p["name"].endswith("mute"))
            assert name == page.topics["session"]["mute_parameter"]
            assert "ok" in page.ask("set", values={name: ["O1"]})
            marks = page.until("marks", lambda marks: len(marks) == 5)
            head = page.until("head", lambda head: "muted" in head["quality"])
            status = page.until("status", lambda s: s["seconds"] > marks[-1]["seconds"] + 0.3)
            session, spectrum = page.topics["session"], page.topics["spectrum"]
            assert any(shape["kind"] == "disc" for shape in page.topics["task"]["shapes"])
            assert page.topics["decoder"]["classes"] == ["right", "left", "up", "down"]
            page.ask("stop")
            assert page.until("summary")["title"] == "Session stopped"
            (report,) = page.until("reports")
            assert client.get(report["url"])[2] == (folder / "report.html").read_bytes()
            assert page.closed_with() == 1000 and page.topics["closed"]
            printed, _ = command.communicate(timeout=50)
        finally:
            command.kill()
    summary = json.loads(printed)
    assert command.returncode == 0
    assert [(m["kind"], m["trial"]) for m in marks[:3]] == [
        *(("reject", 1), ("reject", 2), ("restore", 1))
    ]
    assert marks[3]["text"] == "<b>é</b>" and marks[3]["trial"] >= paused["trial"]
    assert marks[4]["text"] == f'{name}=["O1"]'
    assert head["quality"].index("muted") == session["channels"].index("O1")
    assert np.shape(spectrum["db"]) == (16, len(spectrum["hz"]))
    scores = {score["name"]: score["text"] for score in status["scores"]}
    assert scores["Targets"].startswith(f"{summary['hits']} hit of {summary['trials']}, ")
    assert summary["trials"] == status["last_trial"] - 1 and scores["Rejected"] == "1"
    traces = [said["data"]["low"] for said in page.heard if said.get("topic") == "traces"]
    recorded = open_session(folder)["eeg"]["databuffer"][:, :16]
    first = np.array(traces[0]).T
    windows = np.lib.stride_tricks.sliding_window_view(recorded, first.shape)[:, 0]
    assert np.abs(windows - first).max(axis=(1, 2)).min() < 0.051
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(client.secret.encode() in path.read_bytes() for path in files)


@pytest.mark.parametrize("victim", ["server", "parent"])
def test_a_death_leaves_nothing_waiting(tmp_path, victim):
    model = write(tmp_path / "m.yaml", "modules: {timer: {params: {timer_type: sleep}}}")
    words = ("run", model, "--console", "--inline", "--json")
    with start(*words, cwd=tmp_path) as command, console_of(command) as client:
        try:
            client.page().until("status", lambda status: status["state"] == "waiting")
            (server_of(command) if victim == "server" else command).send_signal(signal.SIGKILL)
            printed, notes = command.communicate(timeout=90)
            wait_for(lambda: not group_members(command))
        finally:
            command.kill()
    if victim == "server":
        assert json.loads(printed)["status"] == "stopped"
        assert "server has died" in notes and "so it stops" in notes


def test_the_envelope_hides_no_spike_however_the_samples_arrive():
    samples = np.random.default_rng(0).normal(size=(1000, 3)).round(1)
    samples[333, 1], samples[777, 2] = 900, np.nan
    envelope, ends = Envelope(1000, 3), [3, 4, 105, 500, 1000]
    chunks = zip(np.split(samples, ends[:-1]), ends, strict=True)
    parts = [part for rows, end in chunks if (part := envelope.add(rows, end / 1000))]
    columns = np.nan_to_num(samples).reshape(125, 8, 3)
    assert np.array_equal(np.hstack([part["high"] for part in parts]), columns.max(axis=1).T)
    assert np.array_equal(np.hstack([part["low"] for part in parts]), columns.min(axis=1).T)
    assert [part["start_s"] for part in parts] == pytest.approx([0, 0.104, 0.496])


def test_a_halved_mu_rhythm_shows_as_six_decibels_down():
    spectrum, good = Spectrum(250, 2), np.ones(2, bool)
    wave = 20 * np.sin(2 * np.pi * 10 * np.arange(500) / 250)[:, None]
    for gains in [(1, 1)] * 40 + [(0.5, 1)]:
        spectrum.add(wave * gains + 5000)
        shown, head = spectrum.measure(good)
    assert head["mu_db"] == pytest.approx([-6, 0], abs=0.3)
    assert head["rms_uv"] == pytest.approx(np.array([10, 20]) / 2**0.5, abs=0.1)
    # A Hann window spreads a sine's power over 1.5 steps.
    assert shown["db"][1][shown["hz"].index(10)] == pytest.approx(10 * np.log10(200 / 1.5), abs=0.1)
    assert shown["hz"] == list(range(1, 66)) and spectrum.measure(good) is None


def test_electrodes_lie_as_seen_from_above():
    places = [flat_position(name) for name in ("Cz", "C4", "Fpz", "T9", "EMG")]
    assert places == [[0, 0], [0.4, 0], [0, 0.8], [-1, 0], None]


def test_a_labs_score_leaves_out_pauses_and_rejected_trials_in_bounded_memory(monkeypatch):
    monkeypatch.setattr(tally, "MAX_ROWS", 50)
    names = {"trial_index": "index", "error": "miss"}
    scores = {"error": Score("Error", "mean", ("error",), "cm")}
    task = Declaration({0: "go"}, None, scores=scores, signals=names, planned_s=80)
    values = [("index", "i4", (1,)), ("miss", "f4", (1,))]
    ticks = np.zeros(400, [("slot", "i8"), ("paused", "i8"), ("counts", []), ("values", values)])
    ticks["slot"], trial = np.arange(400), np.arange(400) // 100
    ticks["paused"] = trial == 2
    ticks["values"]["index"][:, 0] = trial
    ticks["values"]["miss"][:, 0] = np.array([3, 50, 70, 3])[trial]
    counted = tally.Tally(task, 0.1)
    for batch in np.array_split(ticks, 57):
        counted.add(batch)
    counted.add_mark(Mark("reject", 0, "", "operator_commands", trial=1))
    assert counted.scores()[0] == {"name": "Error", "text": "3 cm"}
    assert counted.progress() == {"text": "Trial 4", "share": pytest.approx(30 / 80)}
    assert len(counted._rows["error"]) <= 50


def test_a_mark_means_the_trial_before_its_tick_even_across_batches():
    task = Declaration({0: "go"}, None, signals={"trial_index": "index"})
    ticks = np.zeros(
        6, [("slot", "i8"), ("paused", "i8"), ("counts", []), ("values", [("index", "i4", (1,))])]
    )
    ticks["slot"], ticks["values"]["index"][:, 0] = range(6), [0, 0, 1, 2, 2, 3]
    counted = tally.Tally(task, 0.1)
    counted.add(ticks[:3])
    counted.add(ticks[3:])
    given = [("reject", 0), ("skip", 0), ("restore", 2), ("note", 1)]
    assert [counted.add_mark(Mark(kind, tick, "", "")) for kind, tick in given] == [1, 2, 2, 2]
    counted.add_mark(Mark("reject", 0, "", "", trial=99))
    assert counted.scores() == [{"name": "Rejected", "text": "1"}]


def test_the_copy_of_the_task_hides_a_copilot_that_the_display_hides(tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    words = ("run", "sim/simulated_subject", "--console", "--out", tmp_path / "session")
    settings = "--set=copilot=bayes", "--set=display.show_charges=false"
    with start(*words, *settings, cwd=tmp_path) as command, console_of(command) as client:
        try:
            page = client.page()
            page.until("status", lambda status: status["state"] == "waiting")
            page.ask("start")
            page.until("status", lambda status: status["seconds"] - status["paused_s"] > 1.5)
            page.ask("stop")
            page.until("summary")
        finally:
            command.kill()
    copies = [said["data"] for said in page.heard if said.get("topic") == "task"]
    colors = {shape["color"] for copy in copies if copy for shape in copy["shapes"]}
    assert "cued" in colors and "copilot" not in colors
    assert open_session(tmp_path / "session")["task"]["copilot_charges"].max() > 0.1
