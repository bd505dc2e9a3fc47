import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.api import Context, InputError, Tick, ValueSpec
from main.harness import Harness
from main.session import open_session
from modules.copilot.belief import Belief
from modules.copilot.copilot_module import Copilot
from modules.copilot.pilot import GuidePilot, PolicyPilot
from modules.copilot.policy import Policy, PolicyRunner
from modules.copilot.scene import TaskRules
from modules.decoding.origin import DecoderOrigin
from modules.labels import CLASSES, TRIAL_ENDINGS, GameState
from modules.task.center_out_module import CenterOut
from scripts.report.session_report import write_report
from tests.support import assert_same_signals, synaptick, synaptick_json

FLAG = ValueSpec((1,), "int8")


def start(policy="bayes", dt=0.05, strength=1.0, seed=0, sureness=0.85, **task_params):
    module = CenterOut(Context(dt=dt, seed=seed), **{"targets": 8, **task_params})
    task = Harness(module, copilot_step=ValueSpec((2,)))
    module = Copilot(Context(dt=dt), policy=policy, strength=strength, sureness=sureness)
    cursor = task.module.decoded_pos.spec
    return Harness(module, decoded_pos=cursor, signal_ok=FLAG, decoder_ready=FLAG), task


def play(copilot, task, user, seconds):
    """Each tick's outputs. `user(time, seen)` gives a velocity."""
    dt, seen = task.module.context.dt, task.step(paused=True)
    for tick in range(round(seconds / dt)):
        step = 0.5 * dt * np.asarray(user(tick * dt, seen))
        feedback = {name: seen[name] for name in ("decoded_pos", "trial_ended")}
        pushed = copilot.step(cursor_step=step, signal_ok=1, decoder_ready=1, **feedback)
        seen = task.step(cursor_step=step, copilot_step=pushed["copilot_step"])
        yield seen | pushed


def towards(goal, seen, error=0.0):
    x, y = goal - seen["decoded_pos"]
    return 0.5 * np.array([np.cos(np.arctan2(y, x) + error), np.sin(np.arctan2(y, x) + error)])


def test_a_step_that_makes_up_for_missed_ticks_is_not_taken_for_a_faster_one():
    cursor = start()[1].module.decoded_pos.spec
    step = ValueSpec((2,), info={"full_speed_step": 0.004, "most_ticks": 6})
    late, punctual = (
        Harness(Copilot(Context(dt=0.008), policy="bayes"), decoded_pos=cursor, cursor_step=step)
        for _ in range(2)
    )
    late.step(cursor_step=(0.004, 0), paused=True)
    for number in range(25):
        late.module.step(Tick(number, (number + 1) * 0.032, 0.032))
    for _ in range(100):
        believed = punctual.step(cursor_step=(0.001, 0))["copilot_charges"]
    assert believed.max() > 0.25
    assert_allclose(late.module.copilot_charges.array, believed, atol=0.01)


def test_sureness_must_be_above_zero():
    with pytest.raises(InputError, match="sureness"):
        start()[0].change(sureness=0)


def test_the_cue_cannot_reach_the_copilot():
    ports = {name for name, port in Copilot().ports.items() if port.is_input}
    from_user = {
        "cursor_step",
        "decoder_output",
        "kf_moving",
        "decoder_ready",
        "decoder_returns",
        "signal_ok",
    }
    assert ports == from_user | {"decoded_pos", "trial_ended"}
    runs = [
        list(play(*start(seed=seed, hold_s=20), lambda time, seen: (0.5, 0.1), 4))
        for seed in range(12)
    ]
    held = {run[-1]["game_state"][0] for run in runs}
    assert held == {GameState.HOLDING, GameState.ON_WRONG_TARGET}
    for name in ("copilot_step", "trial_ended"):
        for run in runs:
            assert_array_equal([tick[name] for tick in run], [tick[name] for tick in runs[0]])


@pytest.mark.parametrize("dt", [0.02, 0.05, 0.2])
def test_bayes_helps_a_noisy_user_at_any_tick_length(dt):
    errors = np.random.default_rng(0).normal(0, 1.2, 200)

    def user(time, seen):
        return towards(seen["target_pos"], seen, errors[int(time / 0.4)])

    def hits(strength):
        # Only speed is compared: this user aims at any angle, which the copilot does not expect.
        rules = {"target_diameter": 0.2, "return_to_center": False, "wrong_targets": False}
        loop = start(dt=dt, strength=strength, **rules)
        ticks = list(play(*loop, user, 60))
        for tick, following in pairwise(ticks):
            assert tick["trial_ended"][0] == (tick["game_state"][0] in TRIAL_ENDINGS)
            assert not (tick["trial_ended"][0] and following["copilot_step"].any())
        return ticks[-1]["hits"][0]

    assert hits(1) >= 1.2 * hits(0) > 0


@pytest.mark.parametrize("second", [(0.495, 0.495), (0, 0.7), (-0.7, 0)])
@pytest.mark.parametrize("sureness", [0.3, 0.85])
def test_bayes_lets_go_when_the_user_changes_their_mind(second, sureness):
    def user(time, seen):
        return towards(np.array((0.7, 0) if time < 6 else second), seen)

    ticks = list(play(*start(hold_s=20, sureness=sureness), user, 12))
    assert_allclose(ticks[119]["decoded_pos"], (0.7, 0), atol=0.1)
    assert_allclose(ticks[-1]["decoded_pos"], second, atol=0.1)


@pytest.mark.parametrize("dt", [0.005, 0.02, 0.05, 0.13])
def test_a_policy_keeps_its_own_clock(random_policy, monkeypatch, dt):
    pilot, decisions = PolicyPilot(random_policy(dt_s=0.02)), []
    pilot.charges[0] = 1
    monkeypatch.setattr(pilot, "_decide", lambda *seen: decisions.append(seen[1]))
    step = (0.25 * dt, 0.0)
    pushes = [pilot.push((-1.0, 0.0), step, 0.5 * dt, dt) for _ in range(round(2.6 / dt))]
    assert_allclose(decisions, [[0.5, 0]] * 130)
    assert_allclose(np.sum(pushes, axis=0), [2.6 * 0.3 * 1.7 / (1.7**2 + 0.01), 0], rtol=0.03)


@pytest.mark.parametrize("action", ["chargeTargets", "vxy", "guide"])
def test_the_push_scales_with_strength_and_waits_for_the_user(random_policy, tmp_path, action):
    random_policy(action=action).save(tmp_path)
    moving = {"cursor_step": (0.01, 0), "signal_ok": 1, "decoder_ready": 1}
    full = start(tmp_path)[0].step(**moving)["copilot_step"]
    assert full.any()
    copilot = start(tmp_path, strength=0.5)[0]
    for why in {"paused": True}, {"signal_ok": 0}, {"decoder_ready": 0}, {"cursor_step": np.nan}:
        assert not any(output.any() for output in copilot.step(**moving | why).values())
    assert_allclose(copilot.step(**moving)["copilot_step"], full / 2)


@pytest.mark.parametrize("dt", [0.005, 0.05, 0.13])
def test_a_policy_that_waits_keeps_its_own_clock(random_policy, monkeypatch, dt):
    policy, decisions = random_policy(action="guide", dt_s=0.1), []
    pilot = GuidePilot(TaskRules(policy.spec.layout), 0.85, 1.0, policy)
    monkeypatch.setattr(PolicyRunner, "step", lambda runner, seen: decisions.append(seen))
    for _ in range(round(2.6 / dt)):
        pilot.push((0.0, 0.0), (0.0, 0.0), 0.5 * dt, dt)
    assert len(decisions) == 26


def test_scores_count_for_less_than_probabilities_and_nan_for_nothing():
    def belief(output, said):
        origin = DecoderOrigin("folder", "", "eegnet", ("right", "left"), output)
        cursor = start(targets=2)[1].module.decoded_pos.spec
        evidence = ValueSpec((4,), info=origin.info())
        copilot = Harness(Copilot(policy="bayes"), decoded_pos=cursor, decoder_output=evidence)
        # The user's step points the other way, and is no evidence.
        ticks = [copilot.step(decoder_output=said, cursor_step=(-0.01, 0)) for _ in range(40)]
        return ticks[-1]["copilot_charges"][0]

    said = (0.8, 0.2, 0, 0)
    assert belief("probabilities", said) > belief("scores", said) > 0.6
    assert belief("scores", (1.6, 0.4, 9, -3)) == pytest.approx(belief("scores", said))
    assert belief("probabilities", np.nan) == pytest.approx(0.5, abs=0.005)


def test_a_stored_policy_of_version_2_acts_as_it_did():
    policy = Policy.load(Path(__file__).parents[2] / "stored/v2/copilot")
    pilot = GuidePilot(TaskRules(policy.spec.layout), 0.85, 1.0, policy)
    pilot.probabilities = (0.5, 0.1, 0.3, 0.1)
    pushes = [pilot.push((0.1, -0.2), (0.01, 0.005), 0.025, 0.05) for _ in range(40)]
    assert_allclose(pushes[-1], (-0.02471, 0.02415), atol=1e-5)


def test_a_policy_is_chosen_by_layout_or_refused(random_policy, tmp_path):
    for targets in 4, 8:
        random_policy(targets).save(tmp_path / str(targets))
    copilot = start(tmp_path, targets=4)[0]
    charges = copilot.step(signal_ok=1, decoder_ready=1)["copilot_charges"]
    assert (charges > 0).tolist() == [True] * 5 + [False] * 4
    command = "copilot.train -live_task -action guide -targets 4 -target_distance 0.6"
    with pytest.raises(InputError, match=f"{command} -out my_copilot$"):
        start(tmp_path, targets=4, target_distance=0.6)
    with pytest.raises(InputError, match=r"-targets 2 -target_distance 0\.7 -axis vertical -out"):
        start(tmp_path, targets=2, axis="vertical")
    with pytest.raises(InputError, match="Turn off random_targets"):
        start(random_targets=True)


def run(folder, *settings):
    words = [word for setting in settings for word in ("--set", setting)]
    options = "--fast", "--inline", "--headless", "--seconds", 20
    return synaptick_json("run", "demo/closed_loop", *words, *options, cwd=folder)


def test_a_session_replays_without_its_policy_and_says_that_it_was_helped(random_policy, tmp_path):
    random_policy().save(tmp_path / "mine")
    summary = run(tmp_path, "copilot=mine")
    shutil.rmtree(tmp_path / "mine")
    folder = tmp_path / summary["session"]
    replayed = synaptick("replay", folder, "--out", tmp_path / "again")
    assert replayed.returncode == 0, replayed.stderr
    assert "A trained copilot helped" in replayed.stdout
    assert_same_signals(folder, tmp_path / "again")

    records = open_session(folder)["task"]
    own, pushed = (
        np.linalg.norm(records[k], axis=1).sum() for k in ("cursor_step", "copilot_step")
    )
    assert summary["assisted"]
    assert summary["copilot_share"] == pytest.approx(pushed / (own + pushed), abs=1e-5)
    page = write_report([folder], tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"made {summary['copilot_share']:.0%} of the movement" in page


def test_none_is_left_out_and_equals_a_strength_of_zero(tmp_path):
    summaries = run(tmp_path), run(tmp_path, "copilot=bayes", "copilot_strength=0")
    assert [(s["copilot"], s["assisted"]) for s in summaries] == [(None, False), ("bayes", False)]
    alone, idle = (open_session(tmp_path / summary["session"])["task"] for summary in summaries)
    assert "copilot_step" not in alone.dtype.names
    for name in ("decoded_pos", "kf_state", "kf_ebs"):
        assert_array_equal(alone[name], idle[name])


def test_bayes_selects_rightly_in_processes_then_nothing_at_rest_and_replays(tmp_path):
    settings = "copilot=bayes", "targets=8", "wrong_targets=true"
    settings += "UpdateEEG.rest_at_s=100", "UpdateEEG.rest_for_s=100"
    words = [word for setting in settings for word in ("--set", setting)]
    options = "--fast", "--headless", "--seconds", 160
    summary = synaptick_json("run", "demo/closed_loop", *words, *options, cwd=tmp_path)
    assert summary["hits"] >= 3 * max(1, summary["wrong"])
    folder = tmp_path / summary["session"]
    states = open_session(folder)["task"]["game_state"].ravel()
    assert set(states[len(states) * 105 // 160 :]) == {GameState.MOVING, GameState.TIMED_OUT}
    assert synaptick_json("replay", folder, "--out", tmp_path / "again")["identical"]


def test_the_bias_is_forgotten_once_for_each_return_of_alignment(monkeypatch):
    forgotten = []
    monkeypatch.setattr(Belief, "forget_bias", lambda belief: forgotten.append(belief))
    cursor = start()[1].module.decoded_pos.spec
    module = Copilot(Context(dt=0.05), policy="bayes")
    copilot, counts = Harness(module, decoded_pos=cursor, decoder_returns=ValueSpec((1,))), []
    for returns in (0, 0, 1, 1, 2):
        copilot.step(decoder_returns=returns)
        counts.append(len(forgotten))
    assert counts == [0, 0, 1, 1, 2]


def test_the_bundled_copilot_believes_and_steers_alike_at_any_tick():
    def path(dt):
        task = start(dt=dt)[1]
        origin = DecoderOrigin("folder", "", "eegnet_tangent", CLASSES, "probabilities")
        copilot = Harness(
            Copilot(Context(dt=dt), policy="bundled"),
            decoded_pos=task.module.decoded_pos.spec,
            decoder_output=ValueSpec((4,), info=origin.info()),
        )
        cursor, rows = np.zeros(2), []
        for tick in range(round(8 / dt)):
            # Evidence for "up" that wavers, as a weak decoder's does.
            right, left = 0.2 + np.array([0.15, -0.15]) * np.sin(5 * (tick + 0.5) * dt)
            step = 0.5 * dt * np.array([right - left, 0.4])
            out = copilot.step(
                decoder_output=(right, left, 0.5, 0.1), cursor_step=step, decoded_pos=cursor
            )
            cursor = cursor + step + out["copilot_step"]
            rows.append([*cursor, *out["copilot_charges"]])
        return np.array(rows[round(0.4 / dt) - 1 :: round(0.4 / dt)])

    usual = path(0.05)
    assert_allclose(usual[-1, :2], (0, 0.7), atol=0.01)
    for dt in 0.016, 0.008:
        found = path(dt)
        assert_allclose(found[:, 2:], usual[:, 2:], atol=0.02)
        assert_allclose(found[:, :2], usual[:, :2], atol=1.5 * 0.05)  # One tick of carrying.
