import numpy as np
import pytest

from main.api import InputError
from main.harness import Harness
from modules.labels import GameState
from modules.task.center_out_module import CenterOut
from modules.task.scores import Scores, has_trials, score, trials_from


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
    dtype = np.dtype([(name, value.dtype, value.shape) for name, value in ticks[0].items()])
    path = tmp_path_factory.mktemp("scores") / "records"
    np.array([tuple(tick.values()) for tick in ticks], dtype).tofile(path)
    return np.memmap(path, dtype, mode="r")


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
    assert score(records[:180]) == score(records[:185]) == Scores(2, 1, 0.5, 20, 1)
    assert score(records) == Scores(2, 1, 0.5, 15, 1)


@pytest.mark.parametrize("length", [0, 5])
def test_nothing_to_score(records, length):
    assert score(records[:length]) == Scores(0, 0, None, 0, None)


def test_records_without_a_task(records):
    assert has_trials(records)
    assert not has_trials(records[["game_state", "decoded_pos"]])
    with pytest.raises(InputError, match="no trials"):
        score(records[["game_state"]])
