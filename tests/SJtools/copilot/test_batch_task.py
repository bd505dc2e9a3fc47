from dataclasses import replace

import numpy as np
import pytest

from modules.labels import Cue, GameState
from modules.task.center_out import CenterOutRules, CenterOutTask
from modules.task.targets import Target
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.decoders import DECODERS
from SJtools.copilot.rewards import TERMS, reward
from SJtools.copilot.settings import EnvSettings, live_task, ring_layout
from SJtools.copilot.test import evaluate, unaided


def straight(task):
    offset = task.positions[task.goal] - task.cursor
    return offset * np.minimum(1, 0.03 / (np.hypot(*offset.T)[:, None] + 1e-12))


@pytest.mark.parametrize(
    "settings",
    [
        replace(EnvSettings(), hold_s=0.14, timeout_s=0.9),
        replace(EnvSettings(), hold_s=0, timeout_s=0.55, center_out_back=False),
        replace(live_task(), timeout_s=2.2, wrong_targets=False),
        replace(live_task(), timeout_s=2.2, hold_s=0.1, target_size=0.6),
    ],
)
def test_trials_end_as_in_the_live_task(settings):
    batch, rng, cued = BatchTask(settings, 3, seed=1), np.random.default_rng(0), []

    def order():
        while True:
            yield Target(Cue.RIGHT, cued[-1], settings.target_size)

    cued.append(tuple(batch.positions[batch.goal[1]]))
    rules = CenterOutRules(
        settings.layout.outward,
        settings.target_size,
        settings.hold_s,
        settings.timeout_s,
        settings.shape,
        settings.center_out_back,
        settings.wrong_targets,
    )
    live, endings = CenterOutTask(order(), rules), set()
    for tick in range(2000):
        step = straight(batch) + rng.normal(0, 0.04, (3, 2))
        if settings.wrong_targets and tick % 400 < 200:
            step[1] = rng.normal(0, 0.15, 2)
        if tick % 97 == 0:
            step[1] = (np.nan, 1) if tick % 2 else (3, 0)
        outcome, state = batch.move(step), live.step(tuple(step[1]), settings.dt_s)
        assert outcome.hit[1] == (state == GameState.HIT)
        assert outcome.wrong[1] == (state == GameState.WRONG_TARGET_SELECTED)
        assert outcome.timed_out[1] == (state == GameState.TIMED_OUT)
        assert outcome.outward[1] == live.outward
        endings.add(state)
        cued.append(tuple(batch.positions[batch.goal[1]]))
        live.leave_ended_trial()
        assert tuple(batch.cursor[1]) == live.cursor
    assert endings >= {GameState.HIT, GameState.TIMED_OUT}
    assert (GameState.WRONG_TARGET_SELECTED in endings) == settings.wrong_targets


def test_the_unaided_user_seldom_succeeds():
    task = BatchTask(EnvSettings(), 200, seed=0)
    outcomes = [task.move(task.decoder_step) for _ in range(2000)]
    assert 0.05 < sum(o.hit.sum() for o in outcomes) / sum(o.ended.sum() for o in outcomes) < 0.14


def test_the_observation_does_not_show_the_goal():
    task = BatchTask(EnvSettings(), 8, seed=0)
    before = task.observe()
    task.retarget(np.ones(8, bool), (task.goal + 3) % 8)
    np.testing.assert_array_equal(task.observe(), before)


@pytest.mark.parametrize(
    ("name", "upward"),
    [
        ("normal_target", 0.5 * np.exp(-(np.radians(60) ** 2) / 2)),
        ("complex", 0.7 - 0.3 / 4),
        ("two_peak", 0.7 - 0.3 / 4),
        ("random", 0),
    ],
)
def test_mean_velocity_of_decoders(name, upward):
    decoder = DECODERS[name](EnvSettings(), 3000, np.random.default_rng(0))
    offset, off_target = np.tile([0.0, 0.5], (3000, 1)), np.zeros(3000, bool)
    velocities = [decoder.decode(offset, off_target) for _ in range(60)]
    np.testing.assert_allclose(np.mean(velocities[20:], axis=(0, 1)), [0, upward], atol=0.03)


def test_simple_leans_to_the_goal_and_rests_on_it():
    decoder = DECODERS["simple"](EnvSettings(), 8000, np.random.default_rng(0))
    on_target = np.arange(8000) < 4000
    velocity = decoder.decode(np.tile([-0.5, 0.1], (8000, 1)), on_target)
    assert velocity[~on_target, 0].mean() < -0.15
    assert np.abs(velocity[on_target].mean(axis=0)).max() < 0.02


def test_minds_change_once_on_the_way_or_after_arriving():
    task = BatchTask(replace(EnvSettings(), change_of_mind=1.0), 200, seed=0)
    first, arrived = task.goal.copy(), []
    while task.wavering.any():
        was_wavering = task.wavering.copy()
        outcome = task.move(straight(task) * was_wavering[:, None])
        changed = was_wavering & ~task.wavering
        assert not outcome.ended.any() and not task.ticks[changed].any()
        arrived += outcome.on_target[changed].tolist()
    assert (task.goal != first).all() and task.outward.all()
    assert 0.2 < np.mean(arrived) < 0.55


def test_quick_tasks_count_no_more_than_slow_ones():
    def only_the_first_moves(task):
        return lambda: task.move(straight(task) * [[1], [0]])

    settings = replace(EnvSettings(), hold_s=0.1, timeout_s=2, center_out_back=False, shape="round")
    score = evaluate(only_the_first_moves, settings, 20, seed=0)
    assert (score.success, score.ticks_to_hit) == (0.5, 24 + 5)
    assert score.hits_per_min == pytest.approx(60 / (0.02 * (29 + 100)))


def test_wrong_selections_are_scored_against_the_hits():
    def the_last_goes_the_other_way(task):
        return lambda: task.move(0.03 * np.sign(task.positions[task.goal]) * [[1], [1], [-1]])

    settings = replace(live_task(), layout=ring_layout(2, 0.7), hold_s=0.1)
    settings = replace(settings, target_size=0.22, center_out_back=False)
    score = evaluate(the_last_goes_the_other_way, settings, 30, seed=0)
    assert (score.hits, score.wrong, score.selection_accuracy) == (20, 10, 2 / 3)
    assert score.net_per_min == pytest.approx(10 * 60 / (30 * 22 * 0.05))


def test_a_guide_does_not_see_the_goal_before_the_user_shows_it():
    settings = replace(live_task(), action="guide", decoder="aimless")
    first, second = (BatchTask(settings, 8, seed=0) for _ in range(2))
    second.retarget(np.ones(8, bool), (second.goal + 3) % 8)
    for _ in range(40):
        first.step(np.zeros((8, 6))), second.step(np.zeros((8, 6)))
    np.testing.assert_array_equal(first.observe(), second.observe())


def test_resting_at_the_centre_scores_nothing():
    settings = replace(EnvSettings(), hold_s=0.1, timeout_s=0.2, full_speed_step=0)
    score = evaluate(unaided, settings, 13, seed=0)
    assert (score.trials, score.hits, score.ticks_to_hit) == (13, 0, None)


def test_reward_terms():
    task = BatchTask(EnvSettings(), 1, seed=0)
    outcome = task.move(straight(task))
    earned = {name: reward({name: 2}, outcome, task.settings).item() / 2 for name in TERMS}
    nearer = np.exp(-0.77 / 0.2) - np.exp(-0.8 / 0.2)
    expected = {"progress": 0.03, "progress_exp": nearer, "heading": 0.02, "time": 0.02}
    assert earned == pytest.approx(
        expected | {"hit": 0, "wrong": 0, "selection": 0, "belief": 0, "timeout": 0}
    )
