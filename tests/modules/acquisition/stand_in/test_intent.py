from math import nan

import numpy as np
import pytest

from modules.acquisition.stand_in.intent import Intent
from modules.labels import CLASSES, Cue


@pytest.mark.parametrize(
    ("directions", "error", "expected"),
    [
        (CLASSES, (0.5, -0.4), Cue.RIGHT),
        (CLASSES, (-0.5, 0.4), Cue.LEFT),
        (CLASSES, (0.1, 0.4), Cue.UP),
        (CLASSES, (0.1, -0.4), Cue.DOWN),
        (CLASSES, (nan, nan), Cue.STILL),
        (("left", "right"), (-0.1, 0.4), Cue.LEFT),
        (("left", "right"), (0.0, 0.4), Cue.STILL),
    ],
)
def test_direction(directions, error, expected):
    intent = Intent(directions)
    assert [intent.update(tick * 0.05, (0, 0), error) for tick in range(1, 11)][-1] == expected


@pytest.mark.parametrize(("moved_at", "followed_at"), [(11, 20), (14, 20), (15, 30)])
def test_sees_the_cursor_six_ticks_late_and_decides_every_ten(moved_at, followed_at):
    intent = Intent()
    cues = {
        t: intent.update(t * 0.05, (-1 if t < moved_at else 1, 0), (0, 0)) for t in range(1, 40)
    }
    assert min(tick for tick, cue in cues.items() if cue == Cue.LEFT) == followed_at


@pytest.mark.parametrize(("delay_s", "followed_at"), [(0, 20), (0.6, 30), (1.0, 40)])
def test_the_delay_is_a_setting(delay_s, followed_at):
    intent = Intent(delay_s=delay_s)
    cues = {t: intent.update(t * 0.05, (-1 if t < 18 else 1, 0), (0, 0)) for t in range(1, 60)}
    assert min(tick for tick, cue in cues.items() if cue == Cue.LEFT) == followed_at


def test_draws_an_axis_in_proportion_to_the_error():
    intent = Intent(rng=np.random.default_rng(0))
    cues = [intent.update(t * 0.5, (0, 0), (-0.2, 0.6)) for t in range(2001)][1:]
    assert set(cues) == {Cue.LEFT, Cue.UP}
    assert cues.count(Cue.UP) / len(cues) == pytest.approx(0.75, abs=0.03)
