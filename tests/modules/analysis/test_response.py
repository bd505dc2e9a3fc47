import numpy as np
import pytest
from scipy import stats

from modules.analysis.control import SelectionCount, chance_of
from modules.analysis.physiology import measure_physiology
from modules.analysis.response import motor_response, smallest_fall
from tests.modules.analysis.test_physiology import NAMES, measured, person, source


def test_a_response_names_its_movements_and_its_size():
    samples, trials = person(("right", "up", "rest") * 12, gain=0.5)
    names = {"right": "Right Hand", "up": "Both Hands"}
    found = measure_physiology([source(samples, trials)], NAMES, names=names)
    response, fall = motor_response(found), -found.contrasts[0].effects[0].change
    assert response.responds and fall == pytest.approx(1 - 0.5**2, abs=0.05)
    assert f"Right Hand (mu by {fall:.0%} at C3), but not beyond chance for Both" in response.text


def test_no_response_is_told_from_too_few_trials_and_from_blocks():
    assert motor_response(measured(*person(gain=1))).responds is False
    assert motor_response(measured(*person(gain=3))).responds is False  # A rise is no response.
    blocked = motor_response(measured(*person(("right",) * 12 + ("rest",) * 12, gain=1)))
    assert blocked.responds is None and "drift" in blocked.text
    samples, trials = person(("right", "rest") * 5, gain=1)
    sizes = np.random.default_rng(0).lognormal(0, 0.3, len(trials)).repeat(len(samples) // 10)
    few = motor_response(measured(samples * sizes[:, None], trials))
    assert few.responds is None and few.prompts_needed > 5
    assert f"about {few.prompts_needed}" in few.text


@pytest.mark.parametrize("count", [5, 20, 60])
def test_the_smallest_fall_is_found_four_times_in_five(count):
    freedom, critical_t, spread_db = 2 * count - 2, 4.4, 1.7
    fall = smallest_fall((count, count), spread_db, freedom * np.log1p(critical_t**2 / freedom))
    shift = -10 * np.log10(1 - fall) / spread_db * np.sqrt(count / 2)
    assert stats.nct.sf(critical_t, freedom, shift) == pytest.approx(0.8, abs=0.03)


def test_selections_are_tested_as_scipy_does():
    expected = stats.binomtest(9, 20, 1 / 4, alternative="greater").pvalue
    assert chance_of([SelectionCount(4, 6, 4), SelectionCount(5, 5, 4)]) == pytest.approx(expected)
    assert chance_of([SelectionCount(1, 0, 4), SelectionCount(1, 0, 8)]) == pytest.approx(1 / 32)
