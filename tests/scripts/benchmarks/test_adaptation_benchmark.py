"""A short form of the benchmark: two seeds, so the margins are wide."""

import numpy as np
import pytest

from scripts.benchmarks.simulated import hits_by_minute, judged_rate, won_back

SEEDS = (0, 1)


@pytest.fixture(scope="module")
def undisturbed():
    return hits_by_minute(["adapt=false"], SEEDS, 0)


def test_adaptation_regains_part_of_what_a_slipped_cap_costs_a_frozen_filter(undisturbed):
    frozen = hits_by_minute(["adapt=false"], SEEDS, 18)
    adapted = hits_by_minute(["kf_clda.half_life_s=30"], SEEDS, 18)
    assert judged_rate(frozen) < 0.7 * judged_rate(undisturbed)
    assert won_back(adapted, undisturbed, frozen) > 0.25


def test_adaptation_does_no_harm_when_nothing_slips(undisturbed):
    assert hits_by_minute([], SEEDS, 0).mean() > 0.85 * undisturbed.mean()


def test_only_the_last_two_minutes_are_judged():
    assert won_back(np.array([[0, 7, 9]]), np.array([[0, 10, 10]]), np.array([[9, 2, 2]])) == 0.75
