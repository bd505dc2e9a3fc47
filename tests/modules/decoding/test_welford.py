import numpy as np
import pytest

from main.support.errors import InputError
from modules.decoding.welford import FLAT_REPEATS, LIMIT_SD, ChannelStatistics, Welford

TRAINING = np.random.default_rng(0).normal(1, 10, (5000, 2)).astype(np.float32)
LIVE = np.random.default_rng(1).normal(-2, 25, (200, 2)).astype(np.float32)
STATISTICS = ChannelStatistics.fit([TRAINING[:1200], TRAINING[:0], TRAINING[1200:]])


def test_a_sample_is_scored_against_training_and_everything_since():
    scores = Welford(STATISTICS).process(LIVE)
    for row in range(len(LIVE)):
        seen = np.concatenate([TRAINING, LIVE[: row + 1]]).astype(float)
        np.testing.assert_allclose(scores[row], (LIVE[row] - seen.mean(0)) / seen.std(0), atol=1e-5)


@pytest.mark.parametrize("level", [0, 187_500])
def test_a_flat_or_railed_channel_gives_zeros_and_keeps_its_scale(level):
    brief, lasting = Welford(STATISTICS), Welford(STATISTICS)
    brief.process(np.full((FLAT_REPEATS, 2), level))
    assert not lasting.process(np.full((10_000, 2), level))[FLAT_REPEATS:].any()
    np.testing.assert_array_equal(lasting.process(LIVE), brief.process(LIVE))


def test_a_channel_that_was_flat_in_training_stays_silent():
    scores = Welford(ChannelStatistics.fit([TRAINING * [0, 1]])).process(LIVE)
    assert not scores[:, 0].any()
    assert scores[:, 1].all()


def test_values_that_are_not_finite_give_zero_and_are_not_counted():
    damaged = np.concatenate([[[np.nan, np.inf]], LIVE])
    scores = Welford(STATISTICS).process(damaged)
    assert not scores[0].any()
    np.testing.assert_array_equal(scores[1:], Welford(STATISTICS).process(LIVE))
    np.testing.assert_allclose(ChannelStatistics.fit([damaged]).variance, LIVE.var(0), rtol=1e-5)


def test_a_knock_does_not_mute_the_channel():
    knocked = Welford(STATISTICS)
    assert abs(knocked.process(np.array([[1e30, -187_500]]))).max() <= LIMIT_SD
    assert knocked.process(LIVE).std() > 0.95 * Welford(STATISTICS).process(LIVE).std()


def test_nothing_to_fit_is_refused():
    with pytest.raises(InputError, match="no samples"):
        ChannelStatistics.fit([TRAINING[:0]])


@pytest.mark.parametrize(("count", "size"), [(1, 93_750), (40, 150), (500, 10_000)])
def test_outliers_do_not_inflate_the_fitted_variance(count, size):
    damaged = TRAINING.copy()
    damaged[:count, 0] += size
    fitted = ChannelStatistics.fit([damaged])
    np.testing.assert_allclose(fitted.variance, TRAINING.var(0), rtol=0.02)
    np.testing.assert_allclose(fitted.mean, TRAINING.mean(0), atol=0.2)


def test_bursts_of_a_rhythm_and_a_flat_stretch_are_no_outliers():
    uneven = TRAINING.astype(float)
    uneven[:500, 0] *= 4
    uneven[:3000, 1] = 0
    np.testing.assert_allclose(ChannelStatistics.fit([uneven]).variance, uneven.var(0), rtol=1e-6)
