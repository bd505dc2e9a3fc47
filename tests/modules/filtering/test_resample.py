import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.filtering.resample import Resampler

NOISE = np.random.default_rng(0).normal(size=(500, 2)).astype(np.float32)
RATES = [100, 160, 250, 1000, 127.31]


def response(rate, frequency):
    """The complex gain at each output sample, once settled: constant for a perfect resampler."""
    phase = 2 * np.pi * frequency * np.arange(int(3 * rate)) / rate
    out = Resampler(rate, 125, 2).process(np.column_stack([np.cos(phase), np.sin(phase)]))
    ideal = np.exp(2j * np.pi * frequency * np.arange(len(out)) / 125)
    return ((out[:, 0] + 1j * out[:, 1]) / ideal)[125:]


@given(st.sampled_from([*RATES, 125]), st.lists(st.integers(0, len(NOISE)), max_size=10))
def test_any_chunking_gives_the_same_bits_and_the_promised_count(rate, cuts):
    live, pieces, sent = Resampler(rate, 125, 2), [], 0
    for chunk in np.split(NOISE, sorted(cuts)):
        pieces.append(live.process(chunk))
        sent += len(chunk)
        assert sum(map(len, pieces)) == live.output_count(sent) == np.ceil(sent * 125 / rate)
    np.testing.assert_array_equal(np.concatenate(pieces), Resampler(rate, 125, 2).process(NOISE))


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("frequency", [4, 12, 35])
def test_the_band_passes_undistorted(rate, frequency):
    gain = response(rate, frequency)
    np.testing.assert_allclose(abs(gain), 1, atol=0.002)
    assert gain.std() < 0.001


@pytest.mark.parametrize("rate", RATES)
def test_the_delay_is_under_half_a_tick(rate):
    assert 0 < -np.angle(response(rate, 10).mean()) / (2 * np.pi * 10) < 0.025


@pytest.mark.parametrize(("rate", "frequency"), [(160, 63), (160, 78), (250, 100), (1000, 240)])
def test_what_would_alias_is_60_db_down(rate, frequency):
    assert abs(response(rate, frequency)).max() < 0.001


def test_equal_rates_change_nothing():
    np.testing.assert_array_equal(Resampler(125, 125.0, 2).process(NOISE), NOISE)


def test_an_offset_does_not_ring():
    np.testing.assert_allclose(Resampler(160, 125, 1).process(np.full((99, 1), 5e4)), 5e4)


def test_a_nan_passes_out_of_the_state():
    damaged = NOISE.copy()
    damaged[50] = np.nan
    np.testing.assert_array_equal(
        Resampler(160, 125, 2).process(damaged)[80:], Resampler(160, 125, 2).process(NOISE)[80:]
    )


@pytest.mark.parametrize("rates", [(0, 125), (125, 0), (np.nan, 125), (-1, -1), (1e9, 125)])
def test_impossible_rates_are_refused(rates):
    with pytest.raises(InputError, match="Cannot resample"):
        Resampler(*rates, 2)
