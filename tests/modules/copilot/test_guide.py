"""The copilot that waits, against users and decoders that are made up here."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from modules.copilot.guide import ACTIONS, Guide
from modules.copilot.scene import TargetLayout, TaskRules
from modules.labels import CLASSES
from modules.task.targets import ring_of_targets

DIRECTIONS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
IN_A_ROW = TargetLayout.of([(0.3, 0), (0.7, 0), (-0.5, 0.6), (-0.5, -0.2)])


def ring(count, size=0.4, **rules):
    layout = TargetLayout.of([target.position for target in ring_of_targets(count, 0.7, size)])
    return TaskRules(layout, size, **{"center_target": False} | rules)


def select(scene, skill, sureness=0.85, bias=0.0, seconds=60, dt=0.1, users=96, action=0.0):
    """Right and wrong selections, by touch alone, of users who choose an axis at random.

    Each second's logits are Gaussian, with the mean `skill` for the class chosen 0.8 s before.
    """
    rng, guide = np.random.default_rng(0), Guide(scene, sureness, users)
    places, actions = scene.layout.positions[:-1], np.zeros((users, len(ACTIONS))) + action
    cursor, goal = np.zeros((users, 2)), rng.integers(len(places), size=users)
    ended, errors, right, wrong = np.zeros(users, bool), [], 0, 0
    for tick in range(round(seconds / dt)):
        errors.append(places[goal] - cursor)
        if tick % round(0.8 / dt) == 0:
            helps = (errors[max(0, tick - round(0.6 / dt))] @ DIRECTIONS.T).clip(1e-9) * scene.known
            chosen = (helps / rng.exponential(size=helps.shape)).argmax(axis=1)
            logits = skill * (skill * np.eye(4)[chosen] + rng.normal(size=(users, 4)))
            said = np.exp(logits + bias) * scene.known
            said /= said.sum(axis=1, keepdims=True)
        velocity = said @ DIRECTIONS
        guide.observe(cursor, velocity, said, 1.0, ended, dt)
        cursor = (cursor + guide.step(actions, 0.5 * dt * velocity, dt)).clip(-1, 1)
        away = np.linalg.norm(cursor[:, None] - places, 2 if scene.shape == "round" else np.inf, 2)
        ended = away.min(axis=1) <= scene.target_size / 2
        assert_array_equal(away.argmin(axis=1)[ended], guide.chosen[ended])
        hit = away.argmin(axis=1) == goal
        right, wrong = right + (ended & hit).sum(), wrong + (ended & ~hit).sum()
        cursor[ended], goal[ended] = 0, rng.integers(len(places), size=ended.sum())
    return right / users, wrong / users


@pytest.mark.parametrize(
    "scene",
    [
        ring(2, classes=("right", "left")),
        ring(4, 0.1),
        ring(4, 0.8, center_target=True),
        ring(8),
        ring(8, 0.2, shape="square"),
        TaskRules(IN_A_ROW, 0.2, center_target=None),
    ],
)
def test_a_weak_user_selects_more_slowly_but_not_wrongly(scene):
    (strong, few), (weak, some) = select(scene, 2.5), select(scene, 0.8)
    assert strong > 7
    assert strong > 1.3 * weak > 2
    assert few < 0.08 * strong
    assert some < 0.25 * weak


def test_sureness_and_patience_trade_speed_for_accuracy():
    patient = np.eye(len(ACTIONS))[ACTIONS.index("patience")]
    hasty, usual = select(ring(8), 0.8, sureness=0.4), select(ring(8), 0.8)
    careful = select(ring(8), 0.8, action=patient)
    assert sum(hasty) > sum(usual) > sum(careful)
    assert hasty[1] / sum(hasty) > usual[1] / sum(usual) > careful[1] / sum(careful)
    assert select(ring(8), 0.8, action=-patient) == usual


def test_a_lasting_bias_is_learnt():
    first, whole = (select(ring(4), 1.0, bias=(0, 0, 1.5, 0), seconds=s) for s in (60, 180))
    right, wrong = np.subtract(whole, first)
    assert right / (right + wrong) > 0.8 > first[0] / sum(first)


@pytest.mark.parametrize("size", [0.1, 0.4, 0.7])
def test_no_action_and_no_step_takes_an_unsure_cursor_onto_a_target(size):
    scene, rng, users = ring(8, size), np.random.default_rng(0), 64
    guide, cursor = Guide(scene, batch=users), np.zeros((users, 2))
    actions, steps = rng.uniform(-2, 2, (users, len(ACTIONS))), rng.normal(0, 0.05, (users, 2))
    for _ in range(100):
        guide.observe(cursor, steps, 0.25, np.arange(users) % 2, False, 0.05)
        cursor = (cursor + guide.step(actions, steps, 0.05)).clip(-1, 1)
        assert np.linalg.norm(cursor[:, None] - scene.layout.outward, axis=2).min() > size / 2
    assert np.hypot(*cursor.T).max() > 0.3


def listen(guide, name, seconds, dt=0.05, moving=1.0, cursor=(0, 0)):
    """The belief after the decoder has favoured one class, with the cursor held still."""
    said = 0.15 + 0.4 * np.eye(4)[CLASSES.index(name)]
    for _ in range(round(seconds / dt)):
        guide.observe(cursor, (0, 0), said, moving, False, dt)
    return guide.belief.shares[0].copy()


def test_the_belief_does_not_depend_on_the_tick():
    beliefs = [listen(Guide(ring(8)), "up", 3, dt) for dt in (0.005, 0.05, 0.25)]
    assert beliefs[0].argmax() == 2
    assert_allclose(beliefs[1:], [beliefs[0]] * 2, atol=0.01)


def test_a_trials_first_second_and_a_rest_are_no_evidence():
    guide = Guide(ring(4))
    assert_allclose(listen(guide, "left", 1), [0.25] * 4 + [0])
    leaning = listen(guide, "right", 1)[0]
    assert leaning > 0.5
    assert 0.9 * leaning < listen(guide, "left", 1, moving=0)[0] < leaning
    rested = listen(guide, "left", 120, moving=0)
    assert_allclose(rested[:4], 0.25, atol=0.005)
    assert not guide.step(np.zeros((1, len(ACTIONS))), [(0, 0)], 0.05).any()
    assert_allclose(listen(guide, "left", 1.5), rested, atol=0.001)  # Only a stir so far.
    assert listen(guide, "left", 10)[2] > 0.85


def test_the_evidence_answers_to_where_the_cursor_was():
    guide = Guide(ring(8))
    listen(guide, "up", 1, cursor=(0, 0.3))
    # From where the cursor is now, the target on the right would be the one to call for "up".
    belief = listen(guide, "up", 0.6, cursor=(0.7, -0.3))
    assert belief[2] > belief[1] > belief[0]


def test_a_batch_is_its_users_one_by_one():
    rng, scene = np.random.default_rng(0), ring(8, center_target=True)
    together, alone = Guide(scene, 0.3, batch=3), Guide(scene, 0.3)
    for _ in range(100):
        cursor, step = rng.uniform(-0.6, 0.6, (3, 2)), rng.normal(0, 0.02, (3, 2))
        seen = (cursor, step, rng.dirichlet([1] * 4, 3), rng.random(3), rng.random(3) < 0.02)
        actions, last = rng.uniform(-1, 1, (3, len(ACTIONS))), [part[2:] for part in seen]
        assert_array_equal(together.observe(*seen, 0.1)[2:], alone.observe(*last, 0.1))
        assert_array_equal(
            together.step(actions, step, 0.1)[2:], alone.step(actions[2:], step[2:], 0.1)
        )


@pytest.mark.parametrize("count", [2, 4, 8])
def test_the_way_back_needs_a_little_evidence_and_a_rest_gives_none(count):
    guide, zero = Guide(ring(count, center_target=True), batch=2), np.zeros((2, len(ACTIONS)))
    cursor = np.array([[0.7, 0.0]] * 2)
    seen = [cursor[0].copy()] * 20
    for _ in range(70):
        seen.append(cursor[0].copy())
        said = 0.1 + 0.6 * np.eye(4)[(DIRECTIONS @ -seen.pop(0)).argmax()]
        guide.observe(cursor, 0, said, (1, 0), False, 0.05)
        cursor += guide.step(zero, np.zeros((2, 2)), 0.05)
    assert guide.chosen.tolist() == [count, -1]
    assert_allclose(cursor[0], 0, atol=1e-9)
    assert 0.2 < np.hypot(*(cursor[1] - (0.7, 0))) < 0.35


def test_a_forgotten_bias_no_longer_discounts_its_class():
    fresh, biased, forgetful = guides = [Guide(ring(4)) for _ in range(3)]
    for guide in (biased, forgetful):
        listen(guide, "up", 120)
    forgetful.belief.forget_bias()
    for guide in guides:
        guide.observe((0, 0), (0, 0), 0.25, 1.0, True, 0.05)
        listen(guide, "up", 3)
    np.testing.assert_allclose(forgetful.belief.shares, fresh.belief.shares, atol=0.01)
    assert np.abs(biased.belief.shares - fresh.belief.shares).max() > 0.2
