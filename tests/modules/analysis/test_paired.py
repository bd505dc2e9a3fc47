import numpy as np
import pytest
from scipy import stats

from modules.analysis.paired import condition_means, paired_differences


def t_interval(values, level=0.95):
    return stats.t.interval(level, len(values) - 1, np.mean(values), stats.sem(values))


def test_two_conditions_match_scipy_and_leave_out_a_subject_with_one():
    values = np.random.default_rng(0).normal([5, 6], 1, (9, 2))
    values[0, 1] = np.nan
    (found,) = paired_differences(values)
    changes = values[1:, 1] - values[1:, 0]
    expected = stats.ttest_1samp(changes, 0)
    assert (found.subjects, found.higher) == (8, (changes > 0).sum())
    assert (found.mean, found.t, found.p) == pytest.approx((changes.mean(), *expected))
    assert found.interval == pytest.approx(t_interval(changes))
    first, second = condition_means(values)
    assert first.interval == pytest.approx(t_interval(values[:, 0]))
    assert (second.subjects, second.mean) == (8, pytest.approx(values[1:, 1].mean()))


def test_three_conditions_are_corrected_for_three_pairs():
    values = np.random.default_rng(1).normal([5, 5, 7], 1, (10, 3))
    found = paired_differences(values)
    assert [(each.first, each.second) for each in found] == [(0, 1), (0, 2), (1, 2)]
    for each in found:
        changes = values[:, each.second] - values[:, each.first]
        assert each.p == pytest.approx(min(1, 3 * stats.ttest_1samp(changes, 0).pvalue))
        assert each.interval == pytest.approx(t_interval(changes, 1 - 0.05 / 3))
    assert [each.is_significant for each in found] == [False, True, True]


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        ([[1, 2], [2, 5]], "fewer than 3"),
        ([[1, np.nan], [np.nan, 5]], "fewer than 3"),
        ([[1, 1], [2, 2], [3, 3]], "same difference"),
        ([[0.1, 0.2], [0.2, 0.3], [0.7, 0.8]], "same difference"),
    ],
)
def test_what_cannot_be_tested_says_why(values, reason):
    (found,) = paired_differences(values)
    assert (found.p, found.interval, found.is_significant) == (None, None, False)
    assert reason in found.untested
