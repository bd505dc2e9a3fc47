import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from main.support.errors import InputError
from modules.filtering.iir import FilterSettings, SosFilter, design_sos

SOS = design_sos(FilterSettings(), 125)
EEG = np.random.default_rng(0).normal([30_000, -20_000, 0], 20, (600, 3)).astype(np.float32)


def scipy_filter(samples):
    start = signal.sosfilt_zi(SOS)[:, :, None] * samples[0].astype(float)
    return signal.sosfilt(SOS, samples.astype(float), axis=0, zi=start)[0]


@given(st.lists(st.integers(0, len(EEG)), max_size=12))
def test_any_chunking_equals_one_call_of_scipy(cuts):
    live = SosFilter(SOS, 3)
    chunked = np.concatenate([live.process(chunk) for chunk in np.split(EEG, sorted(cuts))])
    assert chunked.dtype == np.float32
    np.testing.assert_array_equal(chunked, SosFilter(SOS, 3).process(EEG))
    np.testing.assert_allclose(chunked, scipy_filter(EEG), rtol=1e-6, atol=1e-6)


def test_an_offset_does_not_ring():
    assert abs(SosFilter(SOS, 1).process(np.full((200, 1), 187_500.0))).max() < 1e-6


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_a_bad_sample_stands_for_the_last_good_one(bad):
    damaged, held = EEG.copy(), EEG.copy()
    damaged[100:110, 0], held[100:110, 0] = bad, EEG[99, 0]
    damaged[:20, 1], held[:20, 1] = bad, EEG[20, 1]
    np.testing.assert_allclose(SosFilter(SOS, 3).process(damaged), scipy_filter(held), atol=1e-4)


@pytest.mark.parametrize(("rate", "mains"), [(125, 60), (250, 50), (1000, 60)])
def test_the_design_has_the_textbook_gains(rate, mains):
    sos = design_sos(FilterSettings(mains_hz=mains), rate)
    hz = np.array([1, 4, 12, 30, 40, 55, mains])
    angle = 2 * np.pi * hz / rate
    low, high = np.tan(angle / 2) / np.tan(np.pi * np.array([[4], [40]]) / rate)
    power = 1 / (1 + low**-10) / (1 + high**8)
    detuning = (np.cos(angle) - np.cos(angle[-1])) ** 2
    for q in (10, 4):
        power *= detuning / (detuning + (np.tan(angle[-1] / q / 2) * np.sin(angle)) ** 2)
    np.testing.assert_allclose(abs(signal.sosfreqz(sos, hz, fs=rate)[1]), power**0.5, atol=1e-9)


@pytest.mark.parametrize(("rate", "mains"), [(100, 60), (100, 50), (250, 0)])
def test_a_notch_that_cannot_exist_is_left_out(rate, mains):
    assert len(design_sos(FilterSettings(mains_hz=mains), rate)) == len(SOS) - 2


def test_a_band_beyond_half_the_rate_is_refused():
    with pytest.raises(InputError, match="Set high_hz below 40"):
        design_sos(FilterSettings(), 80)


def test_an_unstable_filter_is_refused():
    with pytest.raises(InputError, match="unstable"):
        SosFilter([[1, 0, 0, 1, -1, 0]], 1)


def test_the_wrong_number_of_channels_is_refused():
    with pytest.raises(ValueError, match=r"\(samples, 2\)"):
        SosFilter(SOS, 2).process(EEG)


@pytest.mark.parametrize(
    "change",
    [
        {"low_hz": 50},
        {"low_hz": 0},
        {"high_hz": "40"},
        {"mains_hz": float("nan")},
        {"low_pass_order": 2.5},
        {"notch_q": [0]},
        {"unknown": 1},
    ],
)
def test_bad_settings_are_refused(change):
    with pytest.raises(InputError):
        FilterSettings.from_json(FilterSettings().to_json() | change)


def test_settings_survive_json():
    settings = FilterSettings(50, 8, 30, notch_q=(5.0,))
    assert FilterSettings.from_json(json.loads(json.dumps(settings.to_json()))) == settings


def test_the_band_in_a_history_does_not_depend_on_the_mains():
    history = [FilterSettings(mains).describe() for mains in (0, 50, 60)]
    assert len(set(history)) == 3
    assert history[0].settings == history[1].settings == history[2].settings
