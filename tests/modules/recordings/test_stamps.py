import numpy as np
import pytest

from modules.recordings.stamps import judge_stamps


def arrivals(rate_hz, chunk, backdated, lost=(), seconds=60, late_s=0.11, seed=0):
    """Stamps of chunks that come in order, one in 30 late, and the rows that follow a loss."""
    rng = np.random.default_rng(seed)
    ends = np.arange(1, seconds * rate_hz // chunk) * chunk / rate_hz
    delay = rng.uniform(0, 0.012, len(ends)) + late_s * (rng.random(len(ends)) < 1 / 30)
    came = np.maximum.accumulate(ends + delay)
    stamps = 1.6e9 + came[:, None] - backdated * np.arange(chunk)[::-1] / rate_hz
    kept = np.ones(len(ends), bool)
    for start_s, length_s in lost:
        first = np.searchsorted(ends, start_s)
        kept[first : first + int(np.ceil(length_s * rate_hz / chunk))] = False
    rows = np.flatnonzero(np.diff(np.flatnonzero(kept)) > 1) + 1
    return stamps[kept].ravel()[: -(chunk // 2) or None], (rows * chunk).tolist()


@pytest.mark.parametrize("backdated", [False, True])
@pytest.mark.parametrize(("rate_hz", "chunk"), [(250, 1), (250, 10), (256, 12), (125, 60)])
def test_losses_are_gaps_and_late_chunks_are_not(rate_hz, chunk, backdated):
    for seed in range(5):
        for lost in ([], [(7, 0.3), (20, 5), (41, 0.4)]):
            stamps, rows = arrivals(rate_hz, chunk, backdated, lost, seed=seed)
            timing = judge_stamps(stamps)
            assert timing.rate_hz == pytest.approx(rate_hz, rel=0.005)
            assert len(timing.gaps) == len(rows)
            # A chunk that was late just before a loss cannot be told from the first one after it.
            assert np.allclose(timing.gaps, rows, atol=max(chunk, 0.11 * rate_hz))


def test_a_radio_link_that_skips_a_turn_loses_nothing():
    stamps = np.repeat(np.ceil(np.arange(1, 2000) * 12 / 256 / 0.045) * 0.045, 12)
    timing = judge_stamps(np.delete(stamps, range(6000, 6120)))
    assert (timing.rate_hz, timing.gaps) == (pytest.approx(256, rel=0.005), [6000])


def test_a_long_stall_that_catches_up_is_no_gap():
    stamps = np.arange(10_000) / 250
    stamps[4000:5250] = stamps[5250]
    assert judge_stamps(stamps).gaps == []


def test_even_stamps_show_one_lost_sample_and_a_clock_set_back():
    stamps = np.delete(np.arange(5000) / 250, [300, 303])
    stamps[4000:] -= 100
    timing = judge_stamps(stamps)
    assert (timing.rate_hz, timing.gaps) == (pytest.approx(250), [300, 302, 4000])


@pytest.mark.parametrize("stamps", [[], [1.0], [2.0] * 9, [np.nan] * 9, [3.0, 2.0, 1.0]])
def test_stamps_that_do_not_advance_show_nothing(stamps):
    assert judge_stamps(np.array(stamps)) is None
