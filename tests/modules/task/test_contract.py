"""A task's declaration is all that its readers know of it."""

import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from main.api import InputError, ValueOut
from main.harness import Harness
from main.planning.graph import build_graph
from main.planning.model import load_model
from main.run import RunOptions, run_session
from main.session import open_session
from modules.analysis.headline import summarize
from modules.display import palette
from modules.display.layers import shapes_of
from modules.display.sdl import pygame
from modules.display.window import Window
from modules.labels import Cue, GameState
from modules.output import lsl_outlet_module
from modules.recordings.session.read import read_session, read_task
from modules.task.contract import Score, Shape
from tests.modules.task.shuttle import Shuttle
from tests.support import synaptick, synaptick_json, write

SHUTTLE = """
    extends: demo/closed_loop
    modules:
      kf_4_directions: {enabled: false}
      shuttle: {name: "shuttle.py:Shuttle", out: {state_task: side, gap: apart}}
"""
RENAMED = """
    extends: demo/closed_loop
    modules:
      kf_4_directions:
        out: {state_task: cue, game_state: how, target_pos: goal, decoded_pos: cursor, hits: won,
              trial_outward: out, trial_index: number, trial_time: clock, target_size: size}
      kf_clda:
        in: {game_state: how, target_pos: goal, decoded_pos: cursor, trial_time: clock}
      UpdateEEG:
        in: {target_pos: goal, decoded_pos: cursor}
"""
OWN_PROMPTS = """
    from main.api import ValueOut
    from modules.task.contract import Declaration, Task

    class Feet(Task):
        prompt, state_task = ValueOut(1, "int8"), ValueOut(1, "int8")
        trial_index = ValueOut(1, "int32")

        def declare(self):
            return Declaration({0: "down"}, intention="cue")
"""


def watched(model, out, seconds, settings=()):
    """Run a model, and return the shapes of each frame, the last pixels, and the LSL markers."""
    seen = SimpleNamespace(frames=[], markers=[], surface=None)
    show = Window.show

    def record(window, scene, operator):
        seen.frames.append(shapes_of(scene))
        show(window, scene, operator)
        seen.surface = pygame.display.get_surface().copy()

    def open_outlet(outlet, suffix, *_):
        sent = seen.markers if suffix == "Markers" else []
        outlet._outlets[suffix] = SimpleNamespace(
            push_sample=lambda sample, *_: sent.extend(sample), have_consumers=lambda: False
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SDL_VIDEODRIVER", "dummy")
        patch.setattr(Window, "show", record)
        patch.setattr(lsl_outlet_module, "load_pylsl", lambda _: SimpleNamespace(local_clock=float))
        patch.setattr(lsl_outlet_module.LslOutlet, "_open", open_outlet)
        options = RunOptions(seconds, fast=True, inline=True, out=out)
        shown = ["display=true", "lsl=true", "lsl_outlet.scope=network"]
        result = run_session(model, [*shown, *settings], options)
    assert (result.status, result.warnings) == ("completed", [])
    seen.pixels = pygame.surfarray.array3d(seen.surface)
    return seen


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    shutil.copy(Path(__file__).with_name("shuttle.py"), folder)
    write(folder / "model.yaml", SHUTTLE)
    return folder


@pytest.fixture(scope="module")
def shuttled(lab):
    """A session from real processes, whose copy of the task's code would now fail if it ran."""
    words = ("model.yaml", "--fast", "--seconds", 23, "--out", "session")
    summary = synaptick_json("run", *words, cwd=lab)
    (copy,) = (lab / "session").rglob("shuttle.py")
    copy.write_text("raise SystemExit('the session ran code')")
    return open_session(lab / "session"), summary


def test_a_labs_task_is_scored_and_reported(shuttled, tmp_path):
    session, summary = shuttled
    gaps = np.hypot(*(session["task"]["decoded_pos"] - session["task"]["target_pos"]).T)
    assert summary["task_scores"] == {
        "error": {"title": "Mean error", "value": pytest.approx(gaps.mean()), "unit": "units"},
        "last_gap": {"title": "Last gap", "value": pytest.approx(gaps[-1]), "unit": ""},
    }
    assert summary["hits"] is None
    analysis = synaptick("analyze", session.folder, "--report", tmp_path / "report.html")
    for text in analysis.stdout, (tmp_path / "report.html").read_text("utf-8"):
        assert "Mean error" in text and f"{gaps.mean():.3g} units" in text
    assert "west" in analysis.stdout


def test_a_labs_task_is_followed_and_adapted_to(lab, shuttled, tmp_path):
    # One slow start can take all of the usual six seconds, so each side lasts for twelve here.
    options = RunOptions(seconds=36, fast=True, inline=True, headless=True, out=tmp_path / "slow")
    slow = open_session(run_session(lab / "model.yaml", ["shuttle.side_s=12"], options).folder)
    assert (slow["task"]["apart"].reshape(3, 240).min(axis=1) < 0.2).all()
    task = shuttled[0]["task"]
    assert task["kf_adapted"].mean() > 0.5
    with (
        np.load(shuttled[0].folder / "init_kf.npz") as first,
        np.load(shuttled[0].folder / "final_kf.npz") as last,
    ):
        assert not np.allclose(first["K_k"], last["K_k"])


def test_a_labs_task_is_labelled_and_exported(shuttled, tmp_path):
    folder = shuttled[0].folder
    intended, starts = read_task(folder, 125)
    assert starts / 125 == pytest.approx([0, 6, 12, 18], abs=0.11)
    after_cues = [next(e.name for e in intended if e.onset_s > s / 125 - 0.01) for s in starts]
    assert after_cues == ["left", "right", "left", "right"]
    assert synaptick("export", folder, "--to", "csv", "--out", tmp_path / "csv").returncode == 0
    rows = list(csv.reader(next(tmp_path.rglob("events.csv")).read_text().splitlines()))
    names = [row[2] for row in rows[1:]]
    assert any(name.startswith("note/EEG from a stand-in") for name in names)
    cues = [name for name in names if not name.startswith("note/")]
    assert cues == ["west", "east", "west", "east"]


def test_a_labs_task_is_drawn_and_marked(lab, tmp_path):
    seen = watched(lab / "model.yaml", tmp_path / "session", 8)
    assert seen.markers == ["signal_ok", "cue/west", "cue/east"]
    gap = open_session(tmp_path / "session")["task"]["apart"][-1, 0]
    assert f"Gap {gap:.2f}" in [shape.text for shape in seen.frames[-1]]
    kinds = [shape.kind for shape in seen.frames[-1] if shape.text != "Resting"]
    assert kinds == ["square", "disc", "disc", "text", "text"]
    spot = np.argwhere((seen.pixels == palette.GOOD).all(axis=2))
    assert np.ptp(spot, axis=0) == pytest.approx([0.3 * 720 / 2.28] * 2, abs=3)


def test_a_copilots_help_is_told_in_a_task_without_outcomes(tmp_path):
    code = Path(__file__).with_name("shuttle.py").read_text()
    code = code.replace('intention="target",', 'intention="target", targets=((0.6, 0), (-0.6, 0)),')
    ports = 'gap = ValueOut(1); trial_ended = ValueOut(1, "int8"); copilot_step = ValueIn(2)'
    write(tmp_path / "shuttle.py", code.replace("gap = ValueOut(1)", ports))
    options = RunOptions(5, fast=True, inline=True, out=tmp_path / "session")
    model = write(tmp_path / "model.yaml", SHUTTLE)
    session = open_session(run_session(model, ["copilot=bayes"], options).folder)
    own, pushed = (np.hypot(*session["task"][n].T).sum() for n in ("cursor_step", "copilot_step"))
    summary = summarize(session)
    assert summary["assisted"]
    assert summary["copilot_share"] == pytest.approx(pushed / (own + pushed))


def test_two_tasks_are_refused(tmp_path):
    text = """
        extends: demo/closed_loop
        modules:
          prompts: {out: {state_task: a, trial_index: b, trial_time: c, time_left: d}}
    """
    with pytest.raises(InputError, match=r"a model has one task, but this has .*prompts"):
        build_graph(load_model(write(tmp_path / "model.yaml", text), []))


def test_a_stand_in_and_the_labels_follow_a_tasks_own_codes(tmp_path):
    write(tmp_path / "feet.py", OWN_PROMPTS)
    nodes = "modules: {UpdateEEG: {name: simulated_subject}, feet: , logger: }"
    options = RunOptions(2, fast=True, inline=True, out=tmp_path / "session")
    folder = run_session(write(tmp_path / "model.yaml", nodes), [], options).folder
    assert open_session(folder)["task"]["intention"][-1] == Cue.DOWN
    assert [event.name for event in read_session(folder).events] == ["down"]


def test_renamed_outputs_change_nothing_for_any_reader(tmp_path):
    models = {"plain": "demo/closed_loop", "renamed": write(tmp_path / "model.yaml", RENAMED)}
    found = []
    for name, model in models.items():
        seen, folder = watched(model, tmp_path / name, 120), tmp_path / name
        summary = summarize(open_session(folder))
        intended, starts = read_task(folder, 125)
        scores = [summary[key] for key in ("hits", "per_trial", "fitts_bits_per_s")]
        # The cursor glides by the wall clock, so only the words and the cue can be compared.
        drawn = [s for s in seen.frames[-1] if s.color == "cued" or s.text.startswith("Hits")]
        events = read_session(folder).events
        found.append([*scores, seen.markers, drawn, events, intended, starts.tolist()])
        assert summary["hits"] == seen.markers.count("hit") > 10 and len(drawn) == 2
    assert found[0] == found[1]


@pytest.mark.parametrize(
    ("renamed", "message"),
    [
        ("game_state: how", r"kf_clda: .* game_state as 'how'.* 'in: {game_state: how}'"),
        ("target_pos: goal", r"UpdateEEG: the task writes target_pos as 'goal'"),
        ("target_pos: decoded_pos, decoded_pos: target_pos", "decoded_pos as 'target_pos'"),
    ],
)
def test_a_reader_in_the_loop_that_misses_a_renamed_output_is_refused(tmp_path, renamed, message):
    text = f"extends: demo/closed_loop\nmodules: {{kf_4_directions: {{out: {{{renamed}}}}}}}"
    with pytest.raises(InputError, match=message):
        build_graph(load_model(write(tmp_path / "model.yaml", text), []))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cues": {}}, "cues must give a name"),
        ({"intention": "aim"}, "wrong at 'intention'"),
        ({"intention": "cue"}, "the intention 'cue' needs the output prompt"),
        ({"outcomes": (GameState.HIT,)}, "outcomes needs the output game_state"),
        ({"outcomes": (GameState.MOVING,)}, "MOVING does not end a trial"),
        ({"targets": ((0.5, 0),)}, "targets needs the output trial_ended"),
        ({"scores": {"a": Score("A", "mean", ("gaps",))}}, "'gaps'.* Did you mean 'gap'"),
        ({"scores": {"a": Score("A", "distance", ("gap",))}}, "'of' must name 2"),
        ({"drawing": (Shape("disc", at="gap"),)}, r"needs 'gap' to have the shape \(2,\)"),
        ({"drawing": (Shape("card", boxes="gap"),)}, r"needs 'gap' to have the shape \(1, 4\)"),
        ({"drawing": (Shape("disc", when={"gaps": (0, 1)}),)}, "'gaps'.* Did you mean 'gap'"),
        ({"drawing": (Shape("disc", color="pink"),)}, "wrong at 'drawing.*color'"),
    ],
)
def test_a_wrong_declaration_is_refused(changes, message):
    class Wrong(Shuttle):
        def declare(self):
            return replace(super().declare(), **changes)

    with pytest.raises(InputError, match=message):
        Harness(Wrong())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"target_pos": ValueOut(3)}, r"'target_pos' must be a ValueOut\(2\)"),
        ({"trial_index": None}, "every task needs the output trial_index"),
        ({"game_state": ValueOut(1, "int8")}, "must declare the outcomes"),
        ({"prepare": lambda self: None}, "Move that code to 'declare'"),
        ({"declare": lambda self: None}, "must return a Declaration"),
    ],
)
def test_a_class_that_breaks_the_contract_is_refused(members, message):
    with pytest.raises(InputError, match=message):
        Harness(type("Wrong", (Shuttle,), members)())


def test_a_damaged_declaration_in_a_session_is_named(shuttled, tmp_path):
    folder = shutil.copytree(shuttled[0].folder, tmp_path / "session")
    manifest = json.loads((folder / "session.json").read_text())
    manifest["nodes"]["shuttle"]["facts"]["task"]["scores"]["error"]["statistic"] = "exec"
    (folder / "session.json").write_text(json.dumps(manifest))
    with pytest.raises(InputError, match=r"session.json is damaged.*scores.error.statistic"):
        read_session(folder)


def test_the_statistics_leave_out_ticks_with_nan():
    first, second = np.random.default_rng(0).normal(size=(2, 50, 2))
    second += first
    expected = np.mean([np.corrcoef(first[1:, n], second[1:, n])[0, 1] for n in (0, 1)])
    first[0, 0] = np.nan
    assert Score("", "correlation", ("a", "b")).measure(first, second) == pytest.approx(expected)
    assert Score("", "correlation", ("a", "b")).measure(0 * first, second) is None
    values = np.array([[1.0], [7.0], [np.nan]])
    found = [Score("", statistic, ("a",)).measure(values) for statistic in ("mean", "rms", "last")]
    assert found == [4, 5, 7]
