from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.api import Context, InputError, Tick, ValueSpec
from main.harness import Harness
from modules.decoding import kalman_kernels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_module import KalmanDecoder
from modules.decoding.kalman_state import load_kalman, save_kalman, transition
from modules.decoding.lda import LdaWeights
from modules.labels import CLASSES, GameState
from modules.task.center_out_module import CenterOut

MEANS = np.random.default_rng(0).normal(size=(4, 6))
FROM_TASK = {
    "decoded_pos": ValueSpec((2,)),
    "target_pos": ValueSpec((2,)),
    "game_state": ValueSpec((1,), "int8"),
    "trial_time": ValueSpec((1,), "float64"),
}
UNDER_WAY = {
    "decoder_h": MEANS[0],
    "decoder_ready": 1,
    "target_pos": (0.7, 0),
    "game_state": GameState.MOVING,
    "trial_time": 2,
}


@pytest.fixture
def start(monkeypatch, tmp_path):
    labels = np.arange(400) % 4
    hidden = MEANS[labels] + 0.5 * np.random.default_rng(1).normal(size=(400, 6))
    bundle = SimpleNamespace(kalman=fit_kalman(hidden, labels, 0.1), classes=CLASSES, gain=0.5)
    bundle.weights, bundle.training = LdaWeights(np.eye(4), np.eye(4), np.zeros(4)), {}
    monkeypatch.setattr(DecoderBundle, "load", lambda folder: bundle)

    def start(task=FROM_TASK, size=6, dt=0.05, folder=None, **params):
        module = KalmanDecoder(Context(dt=dt, folder=folder), decoder=tmp_path, **params)
        return Harness(module, decoder_h=ValueSpec((size,)), **task)

    return start


def test_the_step_is_gain_times_velocity_from_the_tasks_cursor(start):
    harness = start(dt=0.02, gain=0.8)
    for _ in range(5):
        harness.step(**UNDER_WAY)
    right, left, up, down = harness.step(**UNDER_WAY)["kf_state"][2:6]
    outputs = harness.step(decoded_pos=(0.3, -0.2))
    step = 0.8 * 0.02 * np.array([right - left, up - down])
    assert step[0] > 0.005
    assert_allclose(outputs["cursor_step"], step, atol=1e-7)
    assert_allclose(outputs["kf_state"][:2], np.add(step, (0.3, -0.2)), atol=1e-7)


@pytest.mark.parametrize("fault", [{"paused": True}, {"decoder_ready": 0}, {"decoder_h": np.nan}])
def test_no_movement_and_no_learning_without_a_signal(start, fault):
    harness = start()
    harness.step(**UNDER_WAY)
    before = harness.step()
    assert before["kf_adapted"] and before["cursor_step"].any()
    after = harness.step(**fault)
    assert not after["cursor_step"].any() and not after["kf_adapted"]
    assert after["kf_ebs"] == before["kf_ebs"]
    assert np.isfinite(after["kf_state"]).all()


@pytest.mark.parametrize(
    ("change", "adapts"),
    [
        ({"trial_time": 0.95}, False),
        ({"trial_time": 1}, True),
        ({"game_state": GameState.HOLDING}, True),
        ({"game_state": GameState.HIT}, False),
        ({"target_pos": np.nan}, False),
    ],
)
def test_which_ticks_are_learnt_from(start, change, adapts):
    assert start().step(**{**UNDER_WAY, **change})["kf_adapted"] == adapts


def test_what_is_learnt_takes_effect_between_trials(start):
    adapting, frozen = start(prior_weight_s=1), start(adapt=False, prior_weight_s=1)
    inputs = {**UNDER_WAY, "target_pos": (0, 0.7)}
    for _ in range(50):
        assert_array_equal(adapting.step(**inputs)["kf_state"], frozen.step(**inputs)["kf_state"])
    inputs["game_state"] = GameState.TIMED_OUT
    for _ in range(10):
        learnt, unchanged = adapting.step(**inputs), frozen.step(**inputs)
    assert learnt["kf_state"][4] > unchanged["kf_state"][4] + 0.1


def test_files_record_the_session_and_can_start_the_next(start, tmp_path):
    harness = start(folder=tmp_path, dt=0.02, half_life_s=2)
    initial = load_kalman(tmp_path / "init_kf.npz")
    assert initial["EBS"] == pytest.approx(180 / 0.02)
    assert_array_equal(initial["A"], transition(0.02))
    for _ in range(100):
        harness.step(**UNDER_WAY)
    harness.module.teardown()
    weight = 9000 / 2 + (0.5 ** (np.arange(100) / 100)).sum()
    assert load_kalman(tmp_path / "final_kf.npz")["EBS"] == pytest.approx(weight)
    for dt in (0.008, 0.02, 0.05):
        resumed = start(dt=dt, initial_state=tmp_path / "final_kf.npz", prior_weight_s=None)
        assert resumed.step()["kf_ebs"] * dt == pytest.approx(weight * 0.02)


@pytest.mark.parametrize("dt", [0.002, 0.008, 0.1])
def test_a_weak_decoder_is_as_slow_and_as_smooth_at_any_tick(start, tmp_path, dt):
    labels = np.arange(4000) % 4
    hidden = MEANS[labels] + 12 * np.random.default_rng(1).normal(size=(4000, 6))
    DecoderBundle.load(tmp_path).kalman = fit_kalman(hidden, labels, 0.1)

    def speeds(dt, **params):
        harness = start(dt=dt, adapt=False, **params)
        right = [harness.step(**UNDER_WAY)["kf_state"][2] for _ in range(round(2 / dt))]
        harness.module.teardown()
        return np.array(right[round(0.2 / dt) - 1 :: round(0.2 / dt)])

    usual = speeds(0.05, folder=tmp_path)
    assert_array_equal(usual, speeds(0.05, observation_s=None))
    assert_allclose(speeds(dt, folder=tmp_path), usual, rtol=0.03)
    assert_allclose(speeds(0.05, initial_state=tmp_path / "final_kf.npz"), usual, rtol=1e-5)
    assert abs(speeds(dt, observation_s=None)[0] / usual[0] - 1) > 0.2


@pytest.mark.parametrize(("dt", "missed", "made_up"), [(0.008, 3, 3), (0.008, 50, 5), (0.05, 3, 0)])
def test_a_late_tick_moves_and_learns_for_those_it_missed(start, dt, missed, made_up):
    late, punctual = (start(dt=dt) for _ in range(2))
    late.step(**UNDER_WAY)
    punctual.step(**UNDER_WAY)
    late.module.step(Tick(1, (2 + missed) * dt, (1 + missed) * dt))
    ticks = [punctual.step() for _ in range(1 + made_up)]
    assert_allclose(late.module.cursor_step.array, sum(t["cursor_step"] for t in ticks), rtol=1e-5)
    assert late.module.kf_ebs.array == ticks[-1]["kf_ebs"]


def test_a_state_learnt_with_another_decoder_is_refused(start, tmp_path):
    start(folder=tmp_path).module.teardown()
    start(initial_state=tmp_path / "final_kf.npz")
    DecoderBundle.load(tmp_path).weights = LdaWeights(np.eye(4), -np.eye(4), np.zeros(4))
    with pytest.raises(InputError, match=r"final_kf\.npz was learnt with another decoder"):
        start(initial_state=tmp_path / "final_kf.npz")


def test_a_state_that_names_no_decoder_must_be_its_own_or_trusted(start, tmp_path):
    own = DecoderBundle.load(tmp_path).kalman
    save_kalman(tmp_path / "own.npz", own)
    start(initial_state=tmp_path / "own.npz")
    save_kalman(tmp_path / "other.npz", own | {"S": -own["S"]})
    with pytest.raises(InputError, match="does not say which decoder"):
        start(initial_state=tmp_path / "other.npz")
    start(initial_state=tmp_path / "other.npz", trust_initial_state=True)


def test_without_a_task_it_follows_its_own_position(start):
    harness = start(task={})
    ticks = [harness.step(decoder_h=MEANS[2], decoder_ready=1) for _ in range(20)]
    assert not any(tick["kf_adapted"] for tick in ticks)
    assert ticks[-1]["kf_state"][1] > 0.3
    assert_allclose(sum(t["cursor_step"] for t in ticks), ticks[-1]["kf_state"][:2], atol=1e-6)


def test_what_does_not_fit_is_refused(start, tmp_path):
    with pytest.raises(InputError, match="takes 6 hidden"):
        start(size=16)
    with pytest.raises(InputError, match="needs game_state, trial_time"):
        start(task={name: FROM_TASK[name] for name in ("decoded_pos", "target_pos")})
    with pytest.raises(InputError, match="at least 1 s"):
        start(half_life_s=0.001)
    save_kalman(tmp_path / "other.npz", fit_kalman(np.eye(4), np.arange(4), 0.1))
    with pytest.raises(InputError, match=r"other\.npz takes 4 hidden"):
        start(initial_state=tmp_path / "other.npz")


@pytest.mark.parametrize("mode", ["vector", "split"])
def test_adaptation_wins_back_a_closed_loop_without_compiling(start, mode):
    def late_hits(kalman):
        task, rng = Harness(CenterOut(targets=8, timeout_s=6)), np.random.default_rng(2)
        seen, hits = task.step(paused=True), 0
        for tick in range(3000):
            x, y = seen["target_pos"] - seen["decoded_pos"]
            z = np.roll(MEANS[np.argmax([x, -x, y, -y])], 3) + 0.5 * rng.normal(size=6)
            outputs = kalman.step(decoder_h=z, decoder_ready=1, **{k: seen[k] for k in FROM_TASK})
            seen = task.step(cursor_step=outputs["cursor_step"])
            hit = seen["game_state"] == GameState.HIT
            hits += bool(tick > 1500 and hit and seen["trial_outward"])
        return hits

    adapting = start(mode=mode, prior_weight_s=5, half_life_s=20)
    kernels = [value for value in vars(kalman_kernels).values() if hasattr(value, "signatures")]
    compiled = [len(kernel.signatures) for kernel in kernels]
    assert late_hits(adapting) >= 12
    assert [len(kernel.signatures) for kernel in kernels] == compiled
    assert late_hits(start(adapt=False)) <= 4


@pytest.mark.parametrize(("flag", "moves"), [("signal_ok", False), ("signal_clean", True)])
def test_the_signal_guard_stops_learning_until_it_clears(start, flag, moves):
    harness = start(FROM_TASK | {flag: ValueSpec((1,), "int8")})
    before = harness.step(**UNDER_WAY, **{flag: 1})
    during = harness.step(**{flag: 0})
    assert (during["kf_adapted"], during["kf_ebs"]) == (0, before["kf_ebs"])
    assert during["cursor_step"].any() == moves
    assert harness.step(**{flag: 1})["kf_adapted"]


def test_a_copilots_push_is_never_learnt_and_nor_is_its_hold(start):
    alone, helped = start(), start(task=FROM_TASK | {"copilot_step": ValueSpec((2,))})
    for state in [GameState.MOVING] * 5 + [GameState.HIT] + [GameState.MOVING] * 5:
        given = UNDER_WAY | {"game_state": state}
        expected, found = alone.step(**given), helped.step(**given, copilot_step=(0.1, -0.2))
        for name in expected:
            assert_array_equal(found[name], expected[name])
    for name, array in alone.module._filter.arrays().items():
        assert_array_equal(helped.module._filter.arrays()[name], array)
    assert found["kf_adapted"]
    assert not helped.step(decoded_pos=(0.65, 0))["kf_adapted"]
    assert helped.step(copilot_step=0)["kf_adapted"]


@pytest.mark.parametrize("switched_off", [False, True])
def test_what_was_learnt_from_idling_is_undone_when_alignment_goes_back(start, switched_off):
    ports = {**FROM_TASK, "decoder_checkpoint": ValueSpec((1,)), "decoder_returns": ValueSpec((1,))}
    idled, steady = start(ports, prior_weight_s=1), start(ports, prior_weight_s=1)

    def trial(harness, **inputs):
        for _ in range(50):
            harness.step(**{**UNDER_WAY, **inputs})
        for _ in range(200):
            outputs = harness.step(**{**UNDER_WAY, "game_state": GameState.TIMED_OUT})
        return outputs["kf_state"].copy()

    for harness in (idled, steady):
        trial(harness, decoder_h=MEANS[2], target_pos=(0, 0.7))
    for checkpoint in (60, 120):
        spoilt = trial(idled, target_pos=(0, 0.7), decoder_checkpoint=checkpoint)
        # Switching off makes the trials final, so then the other filter learns them too.
        other = trial(steady, target_pos=(0, 0.7), trial_time=2 if switched_off else 0)
    assert switched_off or abs(spoilt - other).max() > 0.05
    if switched_off:
        for adapt in (False, True):
            idled.module.adapt = adapt
            idled.module.changed("adapt")
    after = trial(idled, trial_time=0, decoder_checkpoint=60, decoder_returns=1)
    assert_allclose(after, trial(steady, trial_time=0), atol=1e-5)
    assert idled.step()["kf_ebs"] == steady.step()["kf_ebs"]


def test_adaptation_learns_the_same_at_any_tick(start):
    def speeds(dt, adapt=True):
        harness = start(dt=dt, adapt=adapt, prior_weight_s=4, half_life_s=6)
        for tick in range(round(6 / dt)):
            time_s = (tick + 0.5) * dt
            hidden = MEANS[0] + 0.5 * np.sin(np.arange(2, 8) * time_s)
            cued = {"decoder_h": hidden, "target_pos": (0, 0.7), "trial_time": time_s}
            harness.step(**UNDER_WAY | cued)
        harness.step(game_state=GameState.TIMED_OUT, decoder_h=MEANS[0])
        return [harness.step()["kf_state"][2:6] for _ in range(round(0.8 / dt))][-1]

    usual = speeds(0.05)
    assert usual[2] > speeds(0.05, adapt=False)[2] + 0.2
    for dt in 0.016, 0.008:
        assert_allclose(speeds(dt), usual, atol=0.01)
