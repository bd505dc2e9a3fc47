import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from main.api import StreamSpec
from main.harness import Harness
from modules.acquisition.stand_in.simulator import Simulator
from modules.channels import OPENBCI_CHANNELS
from modules.filtering.iir import FilterSettings, design_sos
from modules.labels import ChannelFault, Cue
from modules.quality.signal_check import SignalGuard, ringing_samples
from modules.quality.signal_check_levels import Levels
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.reader import read_recording


def guard(channels=("C3",), rate=125):
    ringing = ringing_samples(design_sos(FilterSettings(), rate), rate)
    watched = np.ones(len(channels), bool)
    return SignalGuard(watched, rate, rate, ringing, levels=Levels(channels, rate))


def noise(seconds, rate=125):
    return np.random.default_rng(0).normal(20_000, 10, (round(seconds * rate), 1))


def wave(size, hz, seconds, rate=125):
    return size * np.sin(np.arange(seconds * rate) * 2 * np.pi * hz / rate)[:, None]


def muscle(size, seconds, rate=125):
    white = np.random.default_rng(1).normal(size=(seconds * rate, 1))
    burst = sosfilt(butter(4, [20, 60], "bandpass", fs=rate, output="sos"), white, axis=0)
    return size * burst / burst.std()


@pytest.mark.parametrize("rate", [125, 250, 1000])
@pytest.mark.parametrize("start_s", [1, 10])
@pytest.mark.parametrize(
    ("size", "hz", "fault"),
    [(500, 5, "SWING"), (2000, 5, "SWING"), (2000, 2, "SWING"), (200, None, "MUSCLE")],
)
def test_an_artifact_is_flagged_promptly_and_while_the_filter_rings(size, hz, fault, start_s, rate):
    added = np.zeros((20 * rate, 1))
    start = start_s * rate
    added[start : start + 2 * rate] = wave(size, hz, 2, rate) if hz else muscle(size, 2, rate)
    flags = guard(rate=rate).trace(noise(20, rate) + added)[:, 0]
    flagged = np.flatnonzero(flags)
    last_felt = np.flatnonzero(abs(sosfilt(design_sos(FilterSettings(), rate), added[:, 0])) > 10)
    assert start <= flagged[0] < start + 0.12 * rate
    assert last_felt[-1] <= flagged[-1] < last_felt[-1] + rate
    assert flags[flagged[0] : flagged[-1]].all()
    named = set(flags[start + rate // 4 : flagged[-1]].tolist())
    # Muscle this strong also has steps that count as spikes.
    assert named - {ChannelFault.SPIKE if hz is None else 0} == {ChannelFault[fault]}


@pytest.mark.parametrize("rate", [125, 250])
def test_blinks_alpha_drift_and_hum_pass(rate):
    simulator = Simulator(OPENBCI_CHANNELS, rate, np.random.default_rng(0), drift=0.3)
    eeg = simulator.generate(120 * rate, Cue.STILL) + wave(5000, 0.05, 120, rate)
    eeg[60 * rate : 70 * rate] += wave(80, 10, 10, rate)
    for mains_hz in (49.9, 60.1):
        assert not guard(OPENBCI_CHANNELS, rate).trace(eeg + wave(400, mains_hz, 120, rate)).any()


def test_a_new_level_becomes_the_usual_one_but_not_within_seconds():
    eeg = noise(200)
    eeg[10 * 125 :] += wave(500, 5, 190)
    flags = guard().trace(eeg)
    assert flags[11 * 125 : 35 * 125].all() and not flags[100 * 125 :].any()


def test_a_channel_that_is_noisy_from_the_start_is_judged_against_itself():
    eeg = noise(30) + muscle(40, 30)
    eeg[20 * 125 : 21 * 125] += muscle(600, 1)
    flags = guard().trace(eeg)
    assert not flags[3 * 125 : 20 * 125].any() and flags[20 * 125 + 10 : 21 * 125].all()


def test_any_chunking_gives_the_same_flags():
    eeg = noise(20)
    eeg[250:500] += wave(500, 5, 2)
    eeg[1000:1125] += muscle(100, 1)
    eeg[1500], eeg[2000] = np.inf, 3e38
    whole, chunked = guard().trace(eeg), guard()
    cuts = np.sort(np.random.default_rng(0).integers(0, len(eeg), 600))
    parts = [chunked.trace(part) for part in np.split(eeg, cuts)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert {4, 8, 16} <= set(whole.flat)


def test_jaw_clenches_are_flagged_and_blinks_and_alpha_are_not(shared_data):
    real = read_recording(shared_data / "openbci/gui_v6_cyton8_blinks_jaw_alpha.txt")
    flags = guard(real.channels, 250).trace(real.samples)
    for clench_s in (8.9, 10.5, 12.1, 13.5, 82.5, 83.6, 84.9):
        assert (flags[round(250 * clench_s)] == ChannelFault.MUSCLE).any()
    assert not flags[4 * 250 : 8 * 250].any() and not flags[15 * 250 : 81 * 250].any()


@pytest.mark.parametrize(
    ("added", "limit", "advice"),
    [(wave(500, 5, 2), "swing_uv", "Keep the head still"), (muscle(60, 2), "muscle_uv", "Relax")],
)
def test_the_module_warns_once_unless_the_test_is_off(added, limit, advice, caplog):
    eeg = noise(8)
    eeg[375:625] += added
    for params, harmed in (({limit: None}, False), ({}, True)):
        harness = Harness(SignalCheck(**params), eeg=StreamSpec(("C3",), 125, unit="uV"))
        clean = [harness.step(eeg=rows)["signal_clean"].item() for rows in np.split(eeg, 200)]
        assert clean[-1] and clean[80:150] == [not harmed] * 70
        assert [advice in message for message in caplog.messages] == [True] * harmed
