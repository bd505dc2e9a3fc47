from dataclasses import replace

import numpy as np
import pytest

from main.api import InputError, StreamSpec
from main.harness import Harness
from main.session import open_session
from modules.acquisition.openbci.board_module import Board
from modules.decoding.bundle import DecoderBundle
from modules.decoding.filter_module import IirFilter
from modules.decoding.locate import starter_decoder
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from tests.support import synaptick_json

RAW = StreamSpec(("C3", "C4"), 250, unit="uV", history=("recorded",))


def test_the_module_filters_each_ticks_samples_and_says_so():
    eeg = np.random.default_rng(0).normal(1000, 10, (100, 2))
    harness = Harness(IirFilter(mains_hz=50), eeg=RAW)
    ticks = [harness.step(eeg=chunk)["filtered"] for chunk in np.split(eeg, [0, 12, 12, 25])]
    settings = FilterSettings(mains_hz=50)
    expected = SosFilter(design_sos(settings, 250), 2).process(eeg)
    np.testing.assert_array_equal(np.concatenate(ticks), expected)
    assert harness.module.filtered.spec == StreamSpec(
        RAW.channels, 250, unit="uV", history=("recorded", settings.describe())
    )


@pytest.mark.parametrize(("params", "mains"), [({}, 60), ({"mains_hz": 50.0, "low_hz": 8.0}, 50)])
def test_a_decoder_sets_the_filter_but_for_the_mains(random_decoder, params, mains):
    module = Harness(IirFilter(decoder=random_decoder, **params), eeg=RAW).module
    assert module.filtered.spec.history[-1] == FilterSettings(mains, 8, 30).describe()


@pytest.mark.parametrize("hz", [10, 20, 30])
def test_a_daisys_skew_is_undone_for_the_starter_or_on_request(random_decoder, hz):
    board = Board(serial_port="unused")
    board.prepare()
    times_s = np.arange(500)[:, None] / 125 - np.repeat([0, 0.004], 8)

    def lag_ms(**params):
        harness = Harness(IirFilter(**params), eeg=board.eeg.spec)
        chunks = np.split(np.sin(2 * np.pi * hz * times_s), 50)
        filtered = np.concatenate([harness.step(eeg=chunk)["filtered"] for chunk in chunks])
        first, last = np.fft.rfft(filtered[-125:, [0, 15]], axis=0)[hz]
        assert abs(first) == pytest.approx(abs(last), rel=1e-3)
        return 1e3 * np.angle(first / last) / (2 * np.pi * hz)

    starter = starter_decoder()
    for params in ({"decoder": starter}, {"deskew": True}):
        assert abs(lag_ms(**params)) < 0.55
    for params in ({}, {"decoder": random_decoder}, {"decoder": starter, "deskew": False}):
        assert lag_ms(**params) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(
    ("rate", "late", "trained", "lag_ms"),
    [
        (125, ["C4"], [], 0),
        (125, ["C4"], ["C4"], 4),
        (125, ["C4"], None, 4),  # An older decoder, which may have learnt the skew.
        (125, ["C4"], ["C3"], -4),
        (250, [], ["C4"], 4),
        (1000, [], ["c4"], 4),
        (125, [], ["C4"], 0),  # It may be a Daisy's, so no second skew is added.
    ],
)
def test_eeg_gets_the_skew_of_the_decoders_training(
    random_decoder, tmp_path, rate, late, trained, lag_ms
):
    training = {} if trained is None else {"late_channels": trained}
    replace(DecoderBundle.load(random_decoder), training=training).save(tmp_path / "skewed")
    spec = StreamSpec(("C3", "C4"), rate, unit="uV", info={"late_channels": late})
    times_s = np.arange(4 * rate)[:, None] / rate - [0, 0.004 * bool(late)]
    harness = Harness(IirFilter(decoder=tmp_path / "skewed"), eeg=spec)
    chunks = np.array_split(np.sin(2 * np.pi * 12 * times_s), 80)
    filtered = np.concatenate([harness.step(eeg=chunk)["filtered"] for chunk in chunks])
    first, last = np.fft.rfft(filtered[-rate:], axis=0)[12]
    assert 1e3 * np.angle(first / last) / (2 * np.pi * 12) == pytest.approx(lag_ms, abs=0.5)


def test_a_band_other_than_the_decoders_is_refused(random_decoder):
    with pytest.raises(InputError, match="trained behind a band-pass 8-30 Hz"):
        Harness(IirFilter(decoder=random_decoder, high_hz=40), eeg=RAW)


def test_a_daisys_recording_is_deskewed_when_it_is_played_to_the_starter(shared_data, tmp_path):
    daisy = shared_data / "openbci/gui_v5_daisy16_short.txt"
    settings = "--set", f"input={daisy}", "--set", f"decoder={starter_decoder()}"
    words = "run", "demo/playback", "--fast", "--headless", "--seconds", 2, *settings
    session = open_session(synaptick_json(*words, "--out", tmp_path / "played")["session"])
    assert session.facts("deskewed") == [True]
    assert session.facts("mains_hz") == [60]
