import numpy as np
import pytest
from scipy.stats import pearsonr

from main.api import Context
from main.harness import Harness
from main.run import RunOptions, run_session
from main.session import open_session
from modules.analysis.headline import summarize
from modules.analysis.session import learning_curves
from modules.task.contract import Score
from modules.task.pursuit_module import Pursuit
from scripts.protocol.stop_rules import parse_stop_rule
from scripts.report.session_report import session_page

CORRELATION = Score("r", "correlation", ("a", "b"), control=True)


def path(seed, ticks=2400):
    harness = Harness(Pursuit(Context(seed=seed)))
    return np.array([harness.step(cursor_step=0)["target_pos"] for _ in range(ticks)])


def test_the_target_wanders_smoothly_within_its_extent_by_the_seed():
    target = path(0)
    assert np.abs(target).max() <= 0.8 and (np.ptp(target, axis=0) > 0.8).all()
    # Corners are at most 1.6 apart and 100 ticks from one another.
    assert np.abs(np.diff(target, axis=0)).max() <= 1.6 / 100
    assert np.abs(np.diff(target, 2, axis=0)).max() <= 3.2 / 100**2
    assert (path(0, 50) == target[:50]).all() and (path(1, 50) != target[:50]).all()


def test_it_waits_in_a_pause():
    harness = Harness(Pursuit())
    before = harness.step(cursor_step=(0.1, np.nan))
    assert before["decoded_pos"].tolist() == pytest.approx([0.1, 0])
    np.testing.assert_equal(harness.step(paused=True, cursor_step=1), before)


def test_the_control_tells_following_from_wandering_alike():
    target, unrelated = path(0), path(1)
    following = np.roll(target, 20, axis=0)
    assert CORRELATION.measure(following, target) > max(CORRELATION.shuffled(following, target))
    chance = CORRELATION.shuffled(unrelated, target)
    assert min(chance) < CORRELATION.measure(unrelated, target) < max(chance)


def test_an_axis_that_the_target_does_not_use_is_left_out():
    cursor, target = path(0, 400), path(1, 400)
    expected = pearsonr(cursor[:, 1], target[:, 1])[0]
    assert CORRELATION.measure(cursor * [0, 1], target * [0, 1]) == pytest.approx(expected, 1e-4)


def test_the_simulated_subject_beats_its_control_and_every_reader_sees_it(tmp_path):
    options = RunOptions(120, fast=True, inline=True, headless=True, out=tmp_path / "session")
    session = open_session(run_session("sim/pursuit", [], options).folder)
    summary, task = summarize(session), session["task"]
    error, correlation = (summary["task_scores"][key] for key in ("error", "correlation"))
    gaps = np.hypot(*(task["decoded_pos"] - task["target_pos"]).T)
    assert error["value"] == pytest.approx(gaps.mean()) and error["value"] < error["control"]
    assert correlation["value"] > correlation["control_range"][1]
    assert task["kf_adapted"].any()
    assert summary["resting_share"] == pytest.approx((task["kf_moving"] < 0.5).mean())
    curves = learning_curves([summary], "task_scores.error", {})
    assert list(curves.values()) == [[(1, error["value"])]]
    assert parse_stop_rule("task_scores.error < task_scores.error.control", "run").met_by(summary)
    assert not parse_stop_rule("task_scores.error > 2", "run").met_by(summary)
    sections = {section.title: section.blocks for section in session_page([session]).sections}
    assert len(sections["Cursor and target"]) == 2
    scores = dict(sections["Summary"][0].lines())
    assert f"shuffled in time: {error['control']:.3g}, from" in scores["Mean error"]
