"""Skipped ticks and late ticks neither repeat, lose nor stretch what a tick does."""

import numpy as np
import pytest

from main.api import Context, InputError, Tick, ValueSpec
from main.harness import Harness
from main.loop.clock import Pace
from main.planning import graph
from main.planning.model import load_model
from main.replay import replay_session
from main.run import RunOptions, run_graph, run_session
from main.session import open_session
from modules.analysis.headline import summarize
from modules.copilot.copilot_module import Copilot
from modules.labels import GameState
from modules.recordings.session.read import read_session
from modules.task.center_out_module import CenterOut
from modules.task.prompts_module import Prompts
from modules.task.scores import score, trials_from
from tests.support import write

STEPPER = """
    from main.api import Module, ValueIn, ValueOut

    class Stepper(Module):
        cursor_step = ValueOut(2)

    class Watcher(Module):
        cursor_step = ValueIn(2)
"""


def with_cycle(folder, node):
    text = f"extends: demo/closed_loop\nmodules: {{{node}: {{cycle: 2}}}}"
    return write(folder / "model.yaml", text)


def quickly(out, seconds=None):
    return RunOptions(seconds, fast=True, inline=True, out=out)


@pytest.mark.parametrize(
    ("node", "signal"),
    [("kf_4_directions", "game_state"), ("kf_clda", "cursor_step"), ("copilot", "copilot_step")],
)
def test_a_cycle_that_would_repeat_a_step_or_an_event_is_refused(tmp_path, node, signal):
    model = load_model(with_cycle(tmp_path, node), ["copilot=bayes"])
    with pytest.raises(InputError, match=f"{node}: it cannot have 'cycle: 2'. '{signal}'"):
        graph.build_graph(model)


def test_a_labs_module_may_skip_ticks_to_watch_steps_but_not_to_make_them(tmp_path):
    write(tmp_path / "lab.py", STEPPER)
    text = """
        modules:
          steps: {{name: "lab.py:Stepper", cycle: {}}}
          watch: {{name: "lab.py:Watcher", cycle: 2}}
          center_out:
    """
    assert graph.build_graph(load_model(write(tmp_path / "m.yaml", text.format(1)), [])).nodes
    with pytest.raises(InputError, match=r"steps: it cannot have 'cycle: 3'. 'cursor_step'"):
        graph.build_graph(load_model(write(tmp_path / "m.yaml", text.format(3)), []))


def test_a_session_whose_task_skipped_ticks_counts_each_hit_once(tmp_path, monkeypatch):
    monkeypatch.setattr(graph, "check_cycle", lambda *_: None)
    model = with_cycle(tmp_path, "kf_4_directions")
    session = open_session(run_session(model, [], quickly(tmp_path / "session", 120)).folder)
    hits = session["task"]["hits"][-1, 0]
    assert np.count_nonzero(session["task"]["game_state"] == GameState.HIT) == 2 * hits > 10
    assert summarize(session)["hits"] == score(trials_from(session["task"])).hits == hits
    assert [event.name for event in read_session(session.folder).events].count("hit") == hits


@pytest.mark.parametrize("task", [CenterOut, Prompts])
@pytest.mark.parametrize(("elapsed", "counted"), [(0.2, 0.2), (30, 0.05)])
def test_a_late_tick_counts_but_a_freeze_does_not(task, elapsed, counted):
    module = Harness(task()).module
    module.step(Tick(0, elapsed, elapsed))
    assert module.trial_time.array[0] == pytest.approx(counted)
    assert module.time_left.array[0] > 1


def test_the_copilot_pushes_no_further_in_a_late_tick():
    def last_push(elapsed):
        cursor = ValueSpec((2,), info={"targets": [[0.7, 0], [-0.7, 0]]})
        harness = Harness(Copilot(Context(), policy="bayes"), decoded_pos=cursor)
        for _ in range(40):
            harness.step(cursor_step=(0.02, 0), decoded_pos=(0.3, 0))
        harness.module.step(Tick(40, 2 + elapsed, elapsed))
        return harness.module.copilot_step.array.tolist()

    assert last_push(0.2) == last_push(30) == last_push(0.05) != [0, 0]


def test_a_freeze_times_out_no_trial_and_replays(tmp_path):
    slots = np.arange(200) + 3 * (np.arange(200) > 35) + 600 * (np.arange(200) > 40)
    late = Pace(fast=True, recorded=np.column_stack([slots, 0 * slots, slots]))
    timeouts = {}
    for name, settings in (("default", []), ("counted", ["kf_4_directions.freeze_s=60"])):
        planned = graph.build_graph(load_model("demo/closed_loop", ["copilot=bayes", *settings]))
        task = open_session(run_graph(planned, late, quickly(tmp_path / name)).folder)["task"]
        timeouts[name] = np.count_nonzero(task["game_state"] == GameState.TIMED_OUT)
    assert timeouts == {"default": 0, "counted": 1}
    assert replay_session(tmp_path / "default", [], quickly(tmp_path / "replay")).identical
