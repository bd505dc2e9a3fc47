import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from modules.acquisition.openbci.counter import SampleCounter

quick = settings(max_examples=60, deadline=None, derandomize=True)


def number(counters, times, step=2, rate_hz=125.0, counter=None):
    """Feed rows as a polling thread would: all that share a time stamp at once."""
    counter = counter or SampleCounter(rate_hz, step)
    counters, times = np.asarray(counters), np.asarray(times, float)
    taken = []
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(times)) + 1):
        taken.append(counter.take(times[rows[0]] - 1e-6))
        counter.add(counters[rows], times[rows])
        taken.append(counter.take(times[rows[0]]))
    return np.concatenate([*taken, counter.take(math.inf)])


def arrival(numbers, rate_hz=125.0, burst_s=0.016):
    return 1000 + np.ceil((np.asarray(numbers) + 1) / rate_hz / burst_s) * burst_s


gaps = st.one_of(st.integers(1, 700), st.sampled_from([1, 127, 128, 129, 255, 256, 512]))


@quick
@example(runs=[(1, 232), (127, 140)], step=2, burst_s=0.5, drift=-0.001953125, first=0)
@given(
    runs=st.lists(st.tuples(gaps, st.integers(140, 300)), max_size=4),
    step=st.sampled_from([1, 2]),
    burst_s=st.sampled_from([0.001, 0.016, 0.1, 0.5]),
    drift=st.floats(-0.003, 0.003),
    first=st.integers(0, 127),
)
def test_any_losses_under_any_bursts_leave_true_numbers(runs, step, burst_s, drift, first):
    true = list(range(200))
    for lost, kept in runs:
        true += range(true[-1] + 1 + lost, true[-1] + 1 + lost + kept)
    rate_hz = 250 / step
    times = arrival(true, rate_hz * (1 + drift), burst_s)
    clock = number((np.array(true) + first) * step % 256, times, step, rate_hz)
    assert clock[:, 0].tolist() == true


@quick
@given(st.lists(st.sampled_from(["both", "both", "both", "odd only", "none"]), max_size=80))
def test_a_daisy_that_loses_packets_keeps_its_count_and_marks_stale_rows(fates):
    true, counters, stale = [], [], []
    for index, fate in enumerate(["both", *fates, "both", "both"]):
        if fate != "none":
            true.append(index)
            stale.append(fate == "odd only")
            counters.append(counters[-1] if stale[-1] else index * 2 % 256)
    clock, fresh = number(counters, arrival(true)), ~np.array(stale)
    assert clock[:, 1].tolist() == stale
    assert clock[fresh, 0].tolist() == np.array(true)[fresh].tolist()
    assert (np.diff(clock[:, 0]) > 0).all()


def test_a_repeated_counter_is_a_stale_row_and_not_127_lost():
    clock = number([2, 4, 4, 8], arrival(range(4)))
    assert clock.tolist() == [[0, 0], [1, 0], [2, 1], [3, 0]]


def test_a_stale_row_that_ends_a_silence_lies_after_the_gap():
    true = np.r_[0:50, 400:450]
    counters = true * 2 % 256
    counters[50] = counters[49]
    assert number(counters, arrival(true))[:, 0].tolist() == true.tolist()


@quick
@given(st.integers(0, 255))
def test_a_corrupt_counter_does_not_move_the_clock(wrong):
    counters = np.arange(60) % 256
    counters[30] = wrong
    clock = number(counters, arrival(range(60), 250), step=1, rate_hz=250)
    assert clock[:, 0].tolist() == list(range(60))


def test_a_counter_cannot_put_a_row_in_the_future():
    counters = np.arange(60) * 2
    counters[30] = counters[31]
    assert number(counters, arrival(range(60)))[-1, 0] <= 60


@pytest.mark.parametrize("overflowed", [0, 40, 300])
def test_a_stalled_host_loses_only_what_overflowed(overflowed):
    true = np.r_[0:300, 300 + overflowed : 500 + overflowed]
    times = arrival(true)
    times[100:300] = times[300]
    assert number(true * 2 % 256, times)[:, 0].tolist() == true.tolist()


def after_a_stall(true, kept, drain_s):
    """Rows 200 on sat in a buffer that holds `kept`, and take `drain_s` to come out of it."""
    times = arrival(true)
    times[200 : 200 + kept] = times[200 + kept] - np.linspace(drain_s, 0, kept).round(2)
    return times


@quick
@example(kept=1054, lost=2696, drain_s=0.07)
@given(
    kept=st.integers(1, 1200),
    lost=st.integers(200, 40_000).filter(lambda lost: lost % 128),
    drain_s=st.sampled_from([0, 0.07, 0.6]),
)
def test_a_long_stall_has_its_whole_gap_behind_what_the_buffer_kept(kept, lost, drain_s):
    true = np.r_[0 : 200 + kept, 200 + kept + lost : 400 + kept + lost]
    times = after_a_stall(true, kept, drain_s * kept / 1200)
    assert number(true * 2 % 256, times)[:, 0].tolist() == true.tolist()


@pytest.mark.parametrize("step", [2, None])
def test_a_stall_that_the_counter_hides_has_its_gap_where_the_rush_ends(step):
    true = np.r_[0:1200, 1200 + 2560 : 4000]
    numbers = number(true * 2 % 256, after_a_stall(true, 1000, 0.07), step)[:, 0]
    [gap] = np.flatnonzero(np.diff(numbers) != 1)
    assert abs(gap - 1199) <= 3 and abs(numbers[-1] - true[-1]) <= (0 if step else 3)


@pytest.mark.parametrize("lost", [3750, 3800, 3830])
@pytest.mark.parametrize("reconnects", [False, True])
def test_rows_left_over_from_before_a_sleep_stay_before_its_gap(lost, reconnects):
    true = np.r_[0:203, 203 + lost : 400 + lost]
    times, counter = arrival(true), SampleCounter(125.0, 2)
    times[200:203] = times[203] - 0.2
    parts = np.split(np.arange(len(true)), [203] if reconnects else [])
    numbers = []
    for rows in parts:
        numbers += number(true[rows] * 2 % 256, times[rows], counter=counter)[:, 0].tolist()
        counter.restart()
    assert np.abs(numbers - true).max() <= reconnects


@pytest.mark.parametrize("burst_s", [0.001, 0.5])
def test_time_measures_the_gap_of_a_reconnection(burst_s):
    counter = SampleCounter(125.0, 2)
    number(np.arange(250) * 2 % 256, arrival(range(250), burst_s=burst_s), counter=counter)
    counter.restart()
    times = arrival(range(1000, 1250), burst_s=burst_s)
    clock = number(np.arange(250) * 2 % 256, times, counter=counter)
    assert abs(clock[0, 0] - 1000) <= 1
    assert (np.diff(clock[:, 0]) == 1).all()


def test_a_slow_board_never_seems_to_lose_a_turn():
    true = np.arange(20_000)
    assert number(true * 2 % 256, arrival(true, 123.0))[-1, 0] == true[-1]


def test_a_board_with_an_unknown_counter_goes_by_time():
    true = np.r_[0:100, 500:600]
    clock = number(np.zeros(200, int), arrival(true, 200, 0.001), step=None, rate_hz=200)
    assert np.abs(clock[:, 0] - true).max() <= 1


def test_regular_rows_do_not_wait():
    counter = SampleCounter(125.0, 2)
    counter.add(np.array([6, 8]), np.array([1.0, 1.008]))
    assert counter.take(1.008).tolist() == [[0, 0], [1, 0]]
