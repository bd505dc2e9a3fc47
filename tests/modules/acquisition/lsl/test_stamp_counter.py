import numpy as np
import pytest

from modules.acquisition.lsl.stamp_counter import StampCounter

RATE = 250


def numbered(stamps, chunk=12):
    counter = StampCounter(RATE, 0.1)
    return np.concatenate(
        [counter.number(stamps[at : at + chunk]) for at in range(0, len(stamps), chunk)]
    )


@pytest.mark.parametrize("chunk", [1, 12, 5000])
def test_exact_stamps_show_every_lost_sample(chunk):
    true = np.delete(np.arange(3000), [400, 402, *range(900, 910), *range(1500, 2000)])
    np.testing.assert_array_equal(numbered(1e5 + true / RATE, chunk), true)


@pytest.mark.parametrize("true_rate", [248, 250, 252])
def test_jitter_and_drift_are_not_gaps(true_rate):
    true = np.arange(60_000)
    jitter = np.random.default_rng(0).uniform(0, 0.06, len(true) // 10).repeat(10)
    np.testing.assert_array_equal(numbered(true / true_rate + jitter), true)


def test_a_gap_is_measured_through_jitter():
    true = np.delete(np.arange(3000), range(1000, 1100))
    numbers = numbered(true / RATE + np.random.default_rng(0).uniform(0, 0.008, len(true)))
    assert np.flatnonzero(np.diff(numbers) != 1).tolist() == [999]
    assert abs(numbers[-1] - true[-1]) <= 1


def test_a_stall_and_then_a_burst_is_not_a_gap():
    stamps = np.arange(1000) / RATE
    stamps[500:625] = stamps[625]
    np.testing.assert_array_equal(numbered(stamps, 250), np.arange(1000))


@pytest.mark.parametrize("shift", [-50, 1e12, np.nan])
def test_a_reset_clock_is_not_a_gap(shift):
    stamps = np.arange(1000) / RATE
    stamps[504:] += shift
    np.testing.assert_array_equal(numbered(stamps), np.arange(1000))
