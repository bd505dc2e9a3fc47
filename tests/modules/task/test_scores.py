import math
from dataclasses import astuple

import numpy as np
import pytest

from main.api import InputError
from main.harness import Harness
from modules.labels import GameState
from modules.task.center_out_module import CenterOut
from modules.task.scores import has_trials, score, trials_from


def as_records(ticks):
    dtype = np.dtype([(name, value.dtype, value.shape) for name, value in ticks[0].items()])
    return np.array([tuple(tick.values()) for tick in ticks], dtype)


def scored(records):
    return astuple(score(trials_from(records)))


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    """A hit in 1 s, a return in 1 s, a pause, a time-out at 2 s, a return, and 1 s of a trial."""
    harness = Harness(CenterOut(timeout_s=2))
    ticks = []

    def stay(count, paused=False):
        ticks.extend(harness.step(cursor_step=0, paused=paused) for _ in range(count))

    for _ in range(2):
        stay(9)
        ticks.append(harness.step(cursor_step=ticks[-1]["target_pos"] - ticks[-1]["decoded_pos"]))
        stay(10)
    stay(100, paused=True)
    stay(40 + 11 + 20)
    path = tmp_path_factory.mktemp("scores") / "records"
    as_records(ticks).tofile(path)
    return np.memmap(path, as_records(ticks).dtype, mode="r")


def test_trials(records):
    trials = trials_from(records)
    assert [(t.rows.start, t.rows.stop, t.outward, t.duration_s, t.outcome) for t in trials] == [
        (0, 20, True, 1, GameState.HIT),
        (20, 40, False, 1, GameState.HIT),
        (40, 180, True, 2, GameState.TIMED_OUT),
        (180, 191, False, 0.55, GameState.HIT),
        (191, 211, True, 1, None),
    ]
    assert trials[0].cue == records["state_task"][0, 0]
    assert trials[0].target == tuple(records["target_pos"][0])


def test_only_outward_trials_score_and_an_unfinished_one_costs_its_time(records):
    bits = math.log2(1 + 0.7 / 0.4)
    assert scored(records[:180]) == scored(records[:185])
    assert scored(records[:180]) == pytest.approx((2, 1, 0.5, 20, 1, 0.5, 0, 1, bits / 2.5))
    assert scored(records) == pytest.approx((2, 1, 0.5, 15, 1, 0.5, 0, 1, bits / 3.5))


def test_a_detour_and_an_overshoot_after_a_return_that_ends_off_centre():
    harness = Harness(CenterOut(hold_s=0.1, calibration_trials=1, calibration_s=0.1))
    ticks = [harness.step(cursor_step=1) for _ in range(2)] + [harness.step(paused=True)]

    def visit(*points):
        for point in points:
            ticks.append(harness.step(cursor_step=point - ticks[-1]["decoded_pos"]))
        ticks.append(harness.step(paused=True))

    visit(*[ticks[-1]["target_pos"]] * 3)
    visit(*[np.array([0.1, 0.0])] * 3)
    target = ticks[-1]["target_pos"]
    start, along = np.array([0.1, 0.0]), target - (0.1, 0.0)
    aside = np.array([along[1], -along[0]])
    # A 3-4-5 detour, a touch, a slip halfway back, and the hold: 0.75 + 1.25 + 0.5 + 0.5 long.
    visit(start + 0.75 * aside, target, start + along / 2, target, target, target)
    calibration, _, _, last, _ = trials_from(as_records(ticks))
    bits = math.log2(1 + math.hypot(*along) / 0.4)
    assert astuple(last.reach) == pytest.approx((0.1, 0.2, 0.1, 1 / 3, bits, bits / 0.2))
    assert not calibration.outward
    assert scored(as_records(ticks))[:4] == pytest.approx((2, 2, 1, 120 / 0.45))


def test_without_a_path_the_times_are_still_scored(records):
    fields = [name for name in records.dtype.names if name != "decoded_pos"]
    assert scored(records[fields]) == (2, 1, 0.5, 15, 1, 0.5, 0, None, None)


@pytest.mark.parametrize("length", [0, 5])
def test_nothing_to_score(records, length):
    assert scored(records[:length])[:8] == (0, 0, None, 0, None, None, None, None)


def test_records_without_a_task(records):
    assert has_trials(records)
    assert not has_trials(records[["game_state", "decoded_pos"]])
    with pytest.raises(InputError, match="no trials"):
        scored(records[["game_state"]])
