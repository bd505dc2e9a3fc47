"""Measuring the mains, offline and live, and what sessions do with it."""

import numpy as np
import pytest
from scipy.signal import butter, iirnotch, sosfilt, tf2sos

from main.api import InputError, StreamSpec
from main.harness import Harness
from main.session import open_session
from modules.decoding.filter_module import FirFilter, IirFilter
from modules.filtering.hum import HumMeter
from modules.filtering.mains import measure_mains
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.reader import read_recording
from tests import support

CHANNELS = ("C3", "Cz", "C4", "Fp1")


def humming(hz, size_uv, rate=250, seconds=10, from_s=0):
    times = np.arange(rate * seconds)[:, None] / rate
    noise = np.random.default_rng(0).normal(0, 5, (len(times), len(CHANNELS)))
    return (noise + (times >= from_s) * size_uv * np.sin(2 * np.pi * hz * times)).astype("f4")


def follow(eeg, rate):
    meter = HumMeter(eeg.shape[1], rate)
    meter.take(eeg)
    return meter.mains_hz


def step_through(module, eeg, **info):
    harness = Harness(module, eeg=StreamSpec(CHANNELS, 250, unit="uV", info=info))
    ends = np.arange(1, len(eeg) * 20 // 250) * 250 // 20
    return harness, [harness.step(eeg=rows) for rows in np.split(eeg, ends)]


def scipy_filtered(eeg, hz):
    notches = [tf2sos(*iirnotch(hz, q, fs=250)) for q in (10, 4)]
    edges = [butter(4, 40, fs=250, output="sos"), butter(5, 4, "high", fs=250, output="sos")]
    return sosfilt(np.vstack(notches + edges), eeg, axis=0)


@pytest.mark.parametrize("measure", [measure_mains, follow])
@pytest.mark.parametrize("rate", [125, 160, 1000])
@pytest.mark.parametrize("hz", [49.9, 60.1])
def test_hum_is_found_beside_flat_railed_and_invalid_channels(measure, rate, hz):
    eeg = humming(hz, 20, rate) + 50_000
    eeg[:, :3] = 0, 187_500, np.nan
    assert measure(eeg, rate) == round(hz)


@pytest.mark.parametrize("measure", [measure_mains, follow])
def test_no_mains_is_guessed(measure):
    assert measure(humming(50, 0, seconds=300), 250) is None
    assert measure(np.zeros((2500, 2)), 250) is None
    assert measure(humming(50, 100)[:20], 250) is None
    for rate in (100, 110, 120):  # At 110 Hz, 60 Hz looks like 50.
        assert measure(humming(60, 100, rate), rate) is None


@pytest.mark.parametrize("measure", [measure_mains, follow])
@pytest.mark.parametrize(
    ("name", "hz"),
    [
        ("openbci/gui_v5_daisy16_short.txt", 60),
        ("cyton_grasp/sub-02/sub-02_task-MIvsRest_run-4_eeg.edf", 50),
        ("physionet/S007/S007R11.edf", 60),
    ],
)
def test_real_recordings_show_their_countrys_mains(shared_data, measure, name, hz):
    recording = read_recording(shared_data / name)
    assert measure(recording.samples, recording.rate_hz) == hz


def test_the_meter_gives_the_same_for_any_chunking():
    eeg, whole, pieces = humming(50, 300), HumMeter(4, 250), HumMeter(4, 250)
    whole.take(eeg)
    for rows in np.split(eeg, [0, 1, 99, 100, 100, 457]):
        pieces.take(rows)
    np.testing.assert_array_equal(whole.hum_uv, pieces.hum_uv)
    np.testing.assert_allclose(whole.hum_uv[0], 300, rtol=0.02)


@pytest.mark.parametrize(
    ("params", "info", "warned"),
    [({}, {}, False), ({"mains_hz": 60.0}, {}, True), ({}, {"mains_hz": 60.0}, True)],
)
def test_the_notch_moves_to_the_hum_without_ringing(params, info, warned, caplog):
    eeg = humming(50, 700, from_s=4)
    harness, ticks = step_through(IirFilter(**params), eeg, **info)
    filtered = np.concatenate([tick["filtered"] for tick in ticks])
    np.testing.assert_allclose(filtered[750:1000], scipy_filtered(eeg, 60)[750:1000], atol=0.01)
    np.testing.assert_allclose(filtered[1100:], scipy_filtered(eeg, 50)[1100:], atol=0.01)
    assert harness.module.facts["mains_hz"] == harness.module.facts["filter"]["mains_hz"] == 50
    warnings = [record.getMessage() for record in caplog.records if record.levelname == "WARNING"]
    assert ["hum is at 50 Hz" in text for text in warnings] == [True] * warned


def test_without_hum_the_notch_is_the_stated_or_the_decoders(random_decoder):
    def facts(module, **info):
        found = step_through(module, humming(50, 0), **info)[0].module.facts
        return found["filter"]["mains_hz"], found["mains_hz"]

    assert facts(IirFilter(decoder=random_decoder)) == (60, None)
    assert facts(IirFilter(decoder=random_decoder), mains_hz=50.0) == (50, 50)
    assert facts(IirFilter(mains_hz=60), mains_hz=50.0) == (60, 60)
    assert facts(IirFilter(mains_hz=0)) == (0, None)


def test_a_fir_band_that_may_hold_the_mains_is_refused():
    for info in ({}, {"mains_hz": 50.0}):
        with pytest.raises(InputError, match=r"mains \(50 Hz\) lies in the band"):
            step_through(FirFilter(high_hz=55), humming(50, 0), **info)
    step_through(FirFilter(high_hz=55), humming(50, 0), mains_hz=60.0)


@pytest.mark.parametrize("from_s", [4, 4.1, 4.3])
def test_sudden_hum_is_named_as_hum_and_is_unclean_until_notched(from_s, caplog):
    _, ticks = step_through(SignalCheck(), humming(50, 1500, from_s=from_s))
    (message,) = caplog.messages
    assert message.startswith("Strong mains hum") and "at 50 Hz: C3, Cz, C4, Fp1." in message
    clean = np.array([tick["signal_clean"].item() for tick in ticks])
    assert clean[:80].all() and not clean[round(20 * from_s) + 2 : 108].any() and clean[140:].all()


def test_a_spike_on_steady_hum_is_still_a_spike(caplog):
    eeg = humming(50, 500)
    eeg[1500, 0] += 20_000
    step_through(SignalCheck(), eeg)
    assert [message.split(".")[0] for message in caplog.messages] == [
        "Spikes or invalid values: C3"
    ]


def test_a_session_that_finds_its_mains_records_it_and_replays(tmp_path):
    support.write(
        tmp_path / "model.yaml",
        """
        extends: sim/simulated_subject
        modules:
          UpdateEEG:
            params: {mains_hz: 50}
        """,
    )
    words = "--fast", "--headless", "--seconds", 5, "--set", "mains_hz=60", "--out", "session"
    finished = support.synaptick("run", "model.yaml", *words, cwd=tmp_path)
    assert finished.returncode == 0 and "the hum is at 50 Hz" in finished.stderr
    assert open_session(tmp_path / "session").facts("mains_hz") == [50]
    assert support.synaptick_json("replay", "session", cwd=tmp_path)["identical"]
