import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import welch

from modules.acquisition.stand_in.simulator import Simulator
from modules.labels import Cue

CHANNELS = ("C3", "C4", "Cz", "Fp1", "T7")


def simulator(rate=125, seed=0, channels=CHANNELS, **options):
    return Simulator(channels, rate, np.random.default_rng(seed), **options)


def density(samples, low, high, rate=125):
    frequencies, power = welch(samples, rate, nperseg=rate, axis=0)
    return power[(low <= frequencies) & (frequencies <= high)].mean(axis=0)


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40), st.sampled_from(Cue))))
def test_any_chunking_gives_the_same_samples(runs):
    whole, split = (simulator(drift=0.2, shift_at_s=0.5) for _ in range(2))
    for first, second, cue in runs:
        parts = [split.generate(first, cue), split.generate(second, cue)]
        np.testing.assert_array_equal(np.vstack(parts), whole.generate(first + second, cue))


@pytest.mark.parametrize(
    ("cue", "weakened"),
    [(Cue.RIGHT, {"C3"}), (Cue.LEFT, {"C4"}), (Cue.UP, {"C3", "C4"}), (Cue.DOWN, {"Cz"})],
)
def test_intention_weakens_mu_over_its_own_area(cue, weakened):
    rest, active = (density(simulator().generate(15_000, c), 10, 13) for c in (Cue.STILL, cue))
    assert set(np.array(CHANNELS)[active / rest < 0.75]) == weakened


@pytest.mark.parametrize("rate", [160, 1000])
def test_same_person_at_any_rate_and_seed(rate):
    usual = simulator().generate(125 * 200, Cue.STILL)
    other = simulator(rate, seed=1).generate(rate * 200, Cue.STILL)
    np.testing.assert_allclose(density(other, 6, 25, rate), density(usual, 6, 25), rtol=0.2)
    np.testing.assert_allclose(other.mean(0, float), usual.mean(0, float), atol=10)


def test_pink_background_hum_and_frontal_blinks():
    samples = simulator(250, mains_hz=50).generate(50_000, Cue.STILL)
    assert 5 < density(samples, 4, 4, 250)[4] / density(samples, 32, 32, 250)[4] < 16
    assert (density(samples, 50, 50, 250) > 3 * density(samples, 60, 60, 250)).all()
    blinking = (samples - np.median(samples, axis=0) > 100).mean(axis=0)
    assert blinking[3] > 0.005 > 10 * blinking[2]


def test_a_shift_puts_an_electrode_in_its_neighbours_place():
    shifted = simulator(channels=["C3"], shift_at_s=4).generate(1000, Cue.LEFT)[:, 0]
    c3, c1 = (simulator(channels=[n]).generate(1000, Cue.LEFT)[:, 0] for n in ("C3", "C1"))
    np.testing.assert_array_equal(shifted[:500], c3[:500])
    assert density(shifted[500:] - c1[500:], 2, 40) < 1e-3 < density(c3 - c1, 2, 40)


def test_drift_is_slow_and_as_large_as_asked():
    gain = simulator(drift=0.2).generate(30_000, Cue.UP) / simulator().generate(30_000, Cue.UP)
    np.testing.assert_allclose(np.abs(gain - 1).max(axis=0), 0.2, atol=0.01)
    assert np.abs(gain[:125] - 1).max() < 0.01
