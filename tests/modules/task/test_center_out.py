import json
import math
from itertools import repeat

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.api import Context, InputError, ValueSpec
from main.harness import Harness
from modules.labels import Cue
from modules.task.center_out import CenterOutBatch, CenterOutRules, CenterOutTask
from modules.task.center_out_module import CenterOut
from modules.task.targets import Target


def start(seed=0, **params):
    harness = Harness(CenterOut(Context(seed=seed), **params))
    return harness, harness.step(paused=True)


def letters(ticks):
    return "".join(chr(tick["game_state"].item()) for tick in ticks)


def stay(harness, ticks, **inputs):
    return [harness.step(cursor_step=0, **inputs) for _ in range(ticks)]


def judged(hold_s, timeout_s, dt, on_target):
    """The states of one trial, in which the cursor is on the target where `on_target` says."""
    rules = CenterOutRules(((0.5, 0),), 0.2, hold_s, timeout_s)
    task = CenterOutTask(repeat(Target(Cue.RIGHT, (0.5, 0), 0.2)), rules)
    return bytes(task.step((0.5 * on - task.cursor[0], 0), dt) for on in on_target)


@pytest.mark.parametrize("dt_ms", [1, 4, 10, 20, 50, 100])
@pytest.mark.parametrize("wait", [0, 7, 133])
def test_hold_and_timeout_fall_on_the_exact_tick(dt_ms, wait):
    dt, hold, timeout = dt_ms / 1000, 500 // dt_ms, 24_000 // dt_ms
    assert judged(0.5, 24, dt, [0] * wait + [1] * (hold + 1)) == b"n" * wait + b"h" * hold + b"H"
    assert judged(0.5, 24, dt, [0] * timeout) == b"n" * (timeout - 1) + b"T"


def test_leaving_restarts_the_hold_and_a_last_moment_hit_counts():
    assert judged(0.2, 0.6, 0.1, (1, 1, 0, 1, 1, 1)) == b"hhnhhH"
    assert judged(0.2, 0.6, 0.1, (0, 0, 0, 0, 1, 1)) == b"nnnnhT"


@pytest.mark.parametrize(("shape", "corner"), [("square", True), ("round", False)])
def test_a_target_has_its_edge_and_a_square_one_has_corners(shape, corner):
    rules = CenterOutRules(((0, 1),), 0.2, 0.5, 24, shape)
    offsets = [(0.09, -0.09), (0.1, 0), (0, 0.11)]
    assert rules.covers(offsets).tolist() == [corner, True, False]


def test_the_cursors_of_a_batch_are_judged_separately():
    rules = CenterOutRules(((0.5, 0), (-0.5, 0)), 0.2, 0.1, 0.3, wrong_targets=True)
    batch = CenterOutBatch(rules, 3)
    batch.cue(np.ones(3, bool), [(0.5, 0)] * 3)
    batch.step(np.array([(0.5, 0), (-0.5, 0), (np.nan, 0)]), 0.1)
    assert bytes(batch.trials["state"].tolist()) == b"hwn"
    batch.step(np.zeros((3, 2)), 0.1)
    assert bytes(batch.trials["state"].tolist()) == b"HWn"
    assert not batch.leave_ended_trials().any()
    assert batch.trials["outward"].tolist() == [False, False, True]
    assert batch.trials["x"].tolist() == [0.5, -0.5, 0]
    with pytest.raises(ValueError, match="do not fit"):
        batch.step(np.zeros((2, 2)), 0.1)


@pytest.mark.parametrize("count", [4, 8])
def test_targets_come_in_seeded_blocks_under_their_own_names(count):
    def cued(seed):
        harness, _ = start(seed, targets=count, hold_s=0, timeout_s=0.05, return_to_center=False)
        ticks = stay(harness, 5 * count)
        layout = json.loads(json.dumps(harness.module.decoded_pos.spec.info))["targets"]
        for tick in ticks:
            name, (x, y) = Cue(tick["state_task"].item()).name, tick["target_pos"]
            assert np.sign(x) == ("RIGHT" in name) - ("LEFT" in name)
            assert np.sign(y) == ("UP" in name) - ("DOWN" in name)
            assert math.hypot(x, y) == pytest.approx(0.7)
            assert min(math.dist((x, y), place) for place in layout) < 1e-6
        return [tick["state_task"].item() for tick in ticks]

    assert cued(1) == cued(1) != cued(2)
    blocks = np.reshape(cued(1), (5, count))
    assert all(len(set(block)) == count for block in blocks)
    assert len(np.unique(blocks, axis=0)) > 1


@pytest.mark.parametrize("back", [True, False])
def test_the_ending_tick_describes_the_trial_that_ends(back):
    harness, first = start(return_to_center=back)
    target = first["target_pos"]
    ticks = [harness.step(cursor_step=target), *stay(harness, 11)]
    assert letters(ticks) == "h" * 10 + "Hn"
    ending, after = ticks[-2:]
    for name in ("target_pos", "state_task", "trial_index", "trial_outward"):
        assert_array_equal(ending[name], first[name])
    assert_array_equal(ending["decoded_pos"], target)
    assert (ending["trial_time"], after["trial_time"], after["trial_index"]) == (0.55, 0.05, 1)
    assert_array_equal(after["decoded_pos"], target if back else 0)
    assert after["trial_outward"] == after["target_pos"].any() == (not back)


def test_a_failed_return_gives_no_head_start():
    harness, _ = start(timeout_s=1)
    ticks = [harness.step(cursor_step=(5, -5)), *stay(harness, 40)]
    assert letters(ticks) == ("n" * 19 + "T") * 2 + "n"
    assert_array_equal(ticks[-2]["decoded_pos"], (1, -1))
    assert_array_equal(ticks[-1]["decoded_pos"], (0, 0))


def test_a_pause_stops_everything_and_repeats_no_ending():
    harness, first = start()
    ticks = [harness.step(cursor_step=first["target_pos"])]
    ticks += [harness.step(paused=True, cursor_step=1) for _ in range(30)]
    assert_array_equal(ticks[-1]["decoded_pos"], first["target_pos"])
    assert ticks[-1]["trial_time"] == 0.05
    ticks += stay(harness, 10) + stay(harness, 3, paused=True)
    assert letters(ticks) == "h" * 40 + "Hnnn"
    assert ticks[-1]["trial_time"] == 0


def test_a_step_that_is_not_finite_is_ignored():
    harness, _ = start()
    harness.step(cursor_step=(0.1, 0.2))
    assert_allclose(harness.step(cursor_step=(np.nan, 0.1))["decoded_pos"], (0.1, 0.2))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"targets": 5}, "4 or 8"),
        ({"target_diameter": 1.4}, "cover"),
        ({"hold_s": 24}, "hold"),
        ({"random_targets": True, "target_diameter": 1}, "do not fit"),
    ],
)
def test_an_impossible_task_is_refused(params, message):
    with pytest.raises(InputError, match=message):
        start(**params)


def test_without_a_signal_the_cursor_and_the_clock_wait():
    harness = Harness(CenterOut(), signal_ok=ValueSpec((1,), "int8"))
    target = harness.step(signal_ok=0)["target_pos"]
    harness.step(signal_ok=1, cursor_step=target)
    before = stay(harness, 5)[-1]
    assert (before["hold_progress"], before["time_left"]) == pytest.approx((0.5, 23.7))
    np.testing.assert_equal(
        [harness.step(signal_ok=0, cursor_step=1) for _ in range(9)], [before] * 9
    )
    after = stay(harness, 5, signal_ok=1)
    assert letters(after) == "hhhhH"
    assert (after[-1]["hits"], after[-1]["trials"]) == (1, 1)


def test_calibration_cues_every_target_with_the_cursor_still():
    harness, _ = start(calibration_trials=4, calibration_s=0.1)
    *opening, first = [harness.step(cursor_step=0.1) for _ in range(9)]
    assert letters(opening) == "nT" * 4
    assert {tick["state_task"].item() for tick in opening} == {0, 1, 2, 3}
    assert all(t["calibrating"] and not t["decoded_pos"].any() for t in opening)
    assert (first["calibrating"], first["trial_outward"], first["trials"]) == (0, 1, 0)
    assert_allclose(first["decoded_pos"], 0.1)


@pytest.mark.parametrize(("selectable", "expected"), [(True, "wwwwW"), (False, "nnnnn")])
def test_a_wrong_target_needs_a_whole_hold_of_its_own(selectable, expected):
    harness, first = start(wrong_targets=selectable, hold_s=0.1)
    opposite, beside = -first["target_pos"], first["target_pos"][::-1]
    ticks = [harness.step(cursor_step=step) for step in (opposite, 0, beside - opposite, 0, 0)]
    assert letters(ticks) == expected
    assert (ticks[-1]["hits"], ticks[-1]["trials"]) == (0, selectable)


def test_where_targets_overlap_the_cue_gives_no_advantage():
    endings = []
    for earlier_trials in range(8):
        harness, tick = start(targets=8, target_diameter=0.9, hold_s=0, return_to_center=False)
        for _ in range(earlier_trials):
            harness.step(cursor_step=tick["target_pos"])
            tick = harness.step(cursor_step=0)
        endings.append(letters([harness.step(cursor_step=(0.6, 0.05))]))
    assert sorted(endings) == ["H", *"W" * 7]


def test_random_targets_fit_the_workspace_and_are_cued_by_direction():
    harness, _ = start(random_targets=True, hold_s=0, timeout_s=0.05, return_to_center=False)
    ticks = stay(harness, 200)
    assert len({tuple(tick["target_pos"]) for tick in ticks}) == 200
    for tick in ticks:
        name, (x, y) = Cue(tick["state_task"].item()).name, tick["target_pos"]
        assert max(abs(x), abs(y)) <= 0.8 and math.hypot(x, y) > 0.4
        heading = complex(("RIGHT" in name) - ("LEFT" in name), ("UP" in name) - ("DOWN" in name))
        assert abs(np.angle(complex(x, y) / heading, deg=True)) <= 22.5


@pytest.mark.parametrize(("limit", "ticks"), [({"max_trials": 2}, 51), ({"duration_s": 1.5}, 30)])
def test_the_session_ends_at_its_limit_which_pauses_do_not_use_up(limit, ticks):
    harness, _ = start(timeout_s=1, **limit)
    ends = []
    harness.module.context.finish = lambda: ends.append(True)
    stay(harness, 100, paused=True)
    stay(harness, ticks - 1)
    assert not ends
    stay(harness, 1)
    assert ends
