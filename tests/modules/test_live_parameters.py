"""Our live parameters, each against a module that had the value from the start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.api import Context, InputError, StreamSpec, ValueSpec
from main.harness import Harness
from main.loop.commands import obeyer
from main.messages import encode
from modules.channels import OPENBCI_CHANNELS
from modules.copilot.copilot_module import Copilot
from modules.copilot.policy import BUNDLED_POLICIES
from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman_module import KalmanDecoder
from modules.decoding.kalman_state import load_kalman, transition
from modules.decoding.locate import bundled_decoder
from modules.labels import ChannelFault, GameState
from modules.quality.signal_check_module import SignalCheck
from modules.task.center_out_module import CenterOut
from tests.support import ROOT

WITHOUT_REST = ROOT / "tests/stored/v1/session/used/decoder"
NEVER_WAITS = ROOT / "tests/stored/v1/replays/trained_copilot/used/copilot/center_out_8"
ONE, TWO = ValueSpec((1,), "float64"), ValueSpec((2,))
FROM_TASK = {"decoded_pos": TWO, "target_pos": TWO, "trial_time": ONE, "trial_index": ONE}
FROM_TASK["game_state"] = ValueSpec((1,), "int8")
TRIAL_TICKS = 50
EEG = StreamSpec(OPENBCI_CHANNELS, 125, unit="uV", info={"rail_uv": 187_500.0})


def kalman(decoder=None, task=FROM_TASK, folder=None, **params):
    decoder = decoder or bundled_decoder()
    hidden = ValueSpec((DecoderBundle.load(decoder).weights.hidden_size,))
    module = KalmanDecoder(Context("kf", folder=folder), decoder=decoder, **params)
    return Harness(module, decoder_h=hidden, decoder_rest=ONE, **task)


def stacked(ticks):
    return {name: np.array([tick[name] for tick in ticks]) for name in ticks[0]}


def decode(harness, acts=None, resting=0.1):
    """Three trials of the same hidden states. `acts[tick]` is called before that tick."""
    rng, ticks = np.random.default_rng(0), []
    for tick in range(3 * TRIAL_TICKS):
        trial, into = divmod(tick, TRIAL_TICKS)
        inputs = {"trial_index": trial, "trial_time": into * 0.05, "target_pos": (0.7, 0)}
        inputs["game_state"] = GameState.TIMED_OUT if into == TRIAL_TICKS - 1 else GameState.MOVING
        if tick in (acts or {}):
            acts[tick](harness)
        hidden = rng.random(harness.module.decoder_h.spec.shape)
        ticks.append(
            harness.step(decoder_h=hidden, decoder_ready=1, decoder_rest=resting, **inputs)
        )
    return stacked(ticks)


def change(**values):
    return lambda harness: harness.change(**values)


def mark(kind, trial=None):
    return lambda harness: harness.mark(kind, trial=trial)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("gain", None, 1.7),
        ("gain", 1.7, None),
        ("adapt", False, True),
        ("adapt", True, False),
        ("rest_threshold", None, 0.2),
        ("rest_threshold", 0.2, None),
    ],
)
def test_a_kalman_change_before_the_first_tick_is_a_setting(name, old, new):
    changed = decode(kalman(**{name: old}), {0: change(**{name: new})}, resting=0.55)
    np.testing.assert_equal(changed, decode(kalman(**{name: new}), resting=0.55))
    unchanged = decode(kalman(**{name: old}), resting=0.55)
    assert (changed["cursor_step"] != unchanged["cursor_step"]).any()


def test_the_gain_scales_the_very_next_step_and_is_in_the_final_filter(tmp_path):
    harness = kalman(gain=0.5, folder=tmp_path)
    steps = decode(harness, {30: change(gain=1.5)})["cursor_step"]
    slow = decode(kalman(gain=0.5))["cursor_step"]
    assert_array_equal(steps[:30], slow[:30])
    assert_allclose(steps[30:], 3 * slow[30:], atol=1e-7)
    harness.module.teardown()
    assert_array_equal(load_kalman(tmp_path / "final_kf.npz")["A"], transition(0.05, 1.5))


def test_a_rest_threshold_knows_at_once_that_the_user_has_been_resting():
    acts = {60: change(rest_threshold=0.6), 90: change(rest_threshold=None)}
    moving = decode(kalman(rest_threshold=None), acts, resting=0.95)["kf_moving"].ravel()
    assert moving.tolist() == [1] * 60 + [0] * 30 + [1] * 60


@pytest.mark.parametrize(
    "acts",
    [
        {40: mark("reject")},
        {40: mark("skip", 0)},
        {40: change(adapt=False), 50: change(adapt=True)},
    ],
)
def test_an_abandoned_trial_leaves_the_filter_as_if_it_had_never_adapted(acts):
    found = decode(kalman(), acts)
    expected = decode(kalman(adapt=False), {TRIAL_TICKS: change(adapt=True)})
    assert found["kf_adapted"][:40].any() and found["kf_adapted"][50:].any()
    for name in ("cursor_step", "kf_ebs", "kf_adapted"):
        assert_array_equal(found[name][40:], expected[name][40:])


def test_a_trial_that_is_rejected_as_it_ends_is_not_committed():
    found = decode(kalman(), {TRIAL_TICKS - 1: mark("reject")})
    expected = decode(kalman(adapt=False), {TRIAL_TICKS: change(adapt=True)})
    assert_array_equal(found["cursor_step"], expected["cursor_step"])


def test_marks_of_other_trials_cost_nothing_and_a_restored_trial_is_learnt_again():
    acts = {80: mark("reject", 0), 85: mark("skip", 0), 90: mark("note")}
    np.testing.assert_equal(decode(kalman(), acts), decode(kalman()))
    adapted = decode(kalman(), {30: mark("reject"), 40: mark("restore")})["kf_adapted"].ravel()
    assert adapted[25:45].tolist() == [1] * 5 + [0] * 10 + [1] * 5


def copilot(policy="bayes", step=TWO, **params):
    task = Harness(CenterOut(targets=8)).module
    module = Copilot(policy=policy, **{"sureness": 0.2} | params)
    return Harness(module, decoded_pos=task.decoded_pos.spec, cursor_step=step)


def pushes(harness, ticks=40):
    inputs = {"cursor_step": (0.01, 0.002), "decoded_pos": (0.1, 0.0)}
    return np.array([harness.step(**inputs)["copilot_step"] for _ in range(ticks)])


@pytest.mark.parametrize(
    ("policy", "name", "old", "new"),
    [
        ("bayes", "strength", 0.0, 0.6),
        ("bayes", "sureness", 0.99, 0.1),
        ("bayes", "sureness", 0.1, 0.99),
        (BUNDLED_POLICIES, "sureness", 0.99, 0.1),
        (NEVER_WAITS, "strength", 1.0, 0.3),
    ],
)
def test_a_copilot_change_before_the_first_tick_is_a_setting(policy, name, old, new):
    harness = copilot(policy, **{name: old})
    harness.change(**{name: new})
    assert_array_equal(found := pushes(harness), pushes(copilot(policy, **{name: new})))
    assert (found != pushes(copilot(policy, **{name: old}))).any()


@pytest.mark.parametrize(("old", "new"), [(None, 2.0), (2.0, None)])
def test_the_copilot_judges_steps_by_the_new_gain(old, new):
    harness, expected, unchanged = (
        copilot(step=kalman(gain=gain).module.cursor_step.spec) for gain in (old, new, old)
    )
    obeyer(harness.module)(encode({"set": {"kf": {"gain": new}, "other": {"gain": 9}}}))
    assert_array_equal(found := pushes(harness), pushes(expected))
    assert (found != pushes(unchanged)).any()


def test_a_change_that_can_do_nothing_is_refused():
    for harness, values in (
        (kalman(WITHOUT_REST), {"rest_threshold": 0.3}),
        (kalman(task={}, adapt=False), {"adapt": True}),
        (copilot(NEVER_WAITS), {"sureness": 0.5}),
    ):
        with pytest.raises(InputError, match="can have no effect"):
            harness.change(**values)
    with pytest.raises(InputError, match="so few ticks"):
        kalman(adapt=False, half_life_s=0.1).change(adapt=True)
    with pytest.raises(InputError, match="no live parameter 'mode'"):
        kalman().change(mode="vector")


def check(harness, ticks, railed=(2,)):
    eeg = np.random.default_rng(0).normal(0, 10, (ticks, 6, 16))
    eeg[..., list(railed)] = 187_500
    return stacked([harness.step(eeg=rows) for rows in eeg])


def test_a_muted_channel_neither_warns_nor_stops_adaptation(caplog):
    harness = Harness(SignalCheck(decoder=bundled_decoder(), mute=["c3", "T3"]), eeg=EEG)
    found, expected = check(harness, 40), np.zeros(16)
    expected[[2, 12]] = ChannelFault.MUTED | ChannelFault.RAILED, ChannelFault.MUTED
    assert (found["channel_faults"] == expected).all()
    assert found["signal_clean"].all() and not caplog.text
    harness.change(mute=[])
    found = check(harness, 1)
    assert found["channel_faults"].sum() == ChannelFault.RAILED and not found["signal_clean"].any()
    assert "Railed: C3" in caplog.text
    harness.change(mute=["C3"])
    assert harness.step()["channel_faults"][2] & ChannelFault.MUTED
    clean = check(harness, 60)["signal_clean"]
    assert not clean[0] and clean[-1]


def test_a_sound_channel_that_is_muted_does_not_keep_the_signal_alive():
    harness = Harness(SignalCheck(mute=["Fp1"]), eeg=EEG)
    assert not check(harness, 5, railed=range(1, 16))["signal_ok"].any()


@pytest.mark.parametrize(
    ("mute", "reason"),
    [
        (["Oz"], "no channel Oz"),
        (list(OPENBCI_CHANNELS[4:9]), "at most 4 of its 16"),
        (["C3", "C4"], "every channel in use"),
    ],
)
def test_what_cannot_be_muted(mute, reason):
    params = {"decoder": bundled_decoder(), "channels": ["C3", "C4"]}
    with pytest.raises(InputError, match=reason):
        Harness(SignalCheck(**params), eeg=EEG).change(mute=mute)
    with pytest.raises(InputError, match=reason):
        Harness(SignalCheck(**params, mute=mute), eeg=EEG)
