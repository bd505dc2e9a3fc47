from itertools import pairwise

import numpy as np
import pytest

from modules.labels import Cue, GameState
from modules.output.lsl_events import SampleStamper, TaskMoment, markers_between


def markers(*moments):
    return [m for pair in pairwise([TaskMoment(), *moments]) for m in markers_between(*pair)]


def test_center_out_markers():
    assert markers(
        TaskMoment(Cue.LEFT, 0),
        TaskMoment(Cue.LEFT, 0, GameState.TIMED_OUT),
        TaskMoment(Cue.LEFT, 1),
        TaskMoment(Cue.LEFT, 1, paused=1),
        TaskMoment(Cue.LEFT, 1, GameState.HIT),
        TaskMoment(Cue.LEFT, 1, GameState.HIT),
        TaskMoment(Cue.STILL, 2, outward=0),
    ) == ["cue/left", "timeout", "cue/left", "pause", "resume", "hit", "cue/center"]


def test_prompt_markers():
    assert markers(
        TaskMoment(Cue.NONE, 0, signal_ok=1),
        TaskMoment(Cue.STILL, 0, signal_ok=1),
        TaskMoment(Cue.NONE, 1),
    ) == ["signal_ok", "cue/still", "signal_lost", "rest"]


@pytest.mark.parametrize("true_rate", [249.5, 250, 250.5])
def test_stamps_follow_the_amplifier_and_not_its_bursts(true_rate):
    stamper, rng = SampleStamper(250), np.random.default_rng(0)
    chunks = np.delete(np.arange(30_000), range(5000, 5500)).reshape(-1, 10)
    stamps = [stamper.stamp(c, c[-1] / true_rate + rng.uniform(0, 0.03)) for c in chunks]
    assert (np.diff(np.ravel(stamps)) >= 0).all()
    assert np.abs(stamps - chunks / true_rate)[100:].max() < 0.015


def test_a_return_is_named_as_in_an_exported_session():
    returning = TaskMoment(Cue.STILL, 2, GameState.HOLDING, outward=0)
    ended = returning._replace(game_state=GameState.HIT)
    assert markers_between(returning, ended) == ["center_hit"]
