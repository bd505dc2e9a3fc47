"""The operator skips a trial."""

from collections import Counter

import pytest

from main.harness import Harness
from modules.labels import Cue, GameState
from modules.task.center_out_module import CenterOut
from modules.task.contract import Task
from modules.task.prompts_module import Prompts
from modules.task.pursuit_module import Pursuit


def trials(harness, ticks, **inputs):
    return [harness.step(**inputs)["trial_index"].item() for _ in range(ticks)]


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize("kind", [CenterOut, Prompts, Pursuit])
def test_each_skip_costs_the_trial_under_way_and_no_other(kind, paused):
    harness = Harness(kind())
    assert harness.module.can_skip and trials(harness, 3) == [0] * 3
    harness.mark("skip")
    harness.mark("skip")
    assert trials(harness, 1, paused=paused) == [0]
    harness.mark("skip", trial=0)
    shown = harness.step(paused=paused)
    assert (shown["trial_index"], shown["trial_time"]) == (1, 0 if paused else pytest.approx(0.05))
    for other in (("skip", "", 0), ("skip", "", 2), ("reject",), ("note", "a")):
        harness.mark(*other)
    assert trials(harness, 2, paused=paused) == [1, 1]
    harness.mark("skip", trial=1)
    assert trials(harness, 1, paused=paused) == [1]
    harness.mark("skip")
    assert trials(harness, 3, paused=paused) == [2, 3, 3]


def test_a_skipped_reach_has_no_outcome_and_the_next_starts_from_the_centre():
    harness = Harness(CenterOut(hold_s=0.1, max_trials=1))
    target = harness.step()["target_pos"]
    assert harness.step(cursor_step=target)["game_state"] == GameState.HOLDING
    harness.step(cursor_step=0)
    harness.mark("skip")
    ending, following = harness.step(), harness.step()
    assert (ending["trial_ended"], ending["game_state"]) == (1, GameState.MOVING)
    assert [following[n] for n in ("trial_ended", "hits", "trials", "trial_outward")] == [
        0,
        0,
        0,
        1,
    ]
    assert not following["decoded_pos"].any() and (following["target_pos"] != target).any()
    assert not harness.module.context.control.end


def test_a_skip_that_comes_just_after_the_ending_is_ignored():
    harness = Harness(CenterOut(hold_s=0, timeout_s=0.1, return_to_center=False))
    harness.step()
    assert harness.step()["game_state"] == GameState.TIMED_OUT
    harness.mark("skip", trial=0)
    assert not harness.step()["trial_ended"]


@pytest.mark.parametrize("rest_s", [0, 0.1])
@pytest.mark.parametrize("every", [7, 12, 13, 25])
def test_every_class_is_still_shown_in_full_as_often_as_planned(rest_s, every):
    harness = Harness(Prompts(prompt_s=0.2, rest_s=rest_s, blocks=3))
    ticks, skipped = [], set()
    while not harness.module.context.control.end:
        if skipping := len(ticks) % every == every - 1 and len(skipped) < 6:
            harness.mark("skip")
        shown = harness.step()
        ticks.append((shown["trial_index"].item(), shown["state_task"].item()))
        skipped |= {ticks[-1][0]} if skipping else set()
    kept = Counter(cue for trial, cue in ticks if trial not in skipped and cue != Cue.NONE)
    assert skipped and kept == dict.fromkeys(range(4), 3 * 4)
    assert shown["trials"] == 11


def test_a_task_that_cannot_skip_says_so(caplog):
    class Steady(Pursuit):
        skip = Task.skip

    harness = Harness(Steady())
    harness.mark("skip")
    assert not harness.module.can_skip and trials(harness, 3) == [0] * 3
    assert "cannot skip" in caplog.text


def test_the_participants_counter_leaves_a_rejected_trial_out():
    harness = Harness(CenterOut(hold_s=0, return_to_center=False))

    def score():
        shown = harness.step(cursor_step=0)
        return shown["hits"].item(), shown["trials"].item()

    for _ in range(2):
        harness.step(cursor_step=harness.step(cursor_step=0)["target_pos"])
    assert score() == (2, 2)
    harness.mark("reject", trial=0)
    harness.mark("reject")
    harness.step(cursor_step=harness.step()["target_pos"])
    assert score() == (1, 1)
    harness.mark("restore", trial=0)
    assert score() == (2, 2)
