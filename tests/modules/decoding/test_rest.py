import numpy as np
import pytest

from main.run import RunOptions
from modules.decoding.rest import RestGate
from scripts.benchmarks.survey import scratch_session


def passed(stretches, dt=0.05, threshold=0.6):
    """The share of speed at the end of each (probability of rest, seconds)."""
    gate = RestGate(dt, threshold)
    return [[gate.update(p) for _ in range(round(s / dt))][-1] for p, s in stretches]


def test_it_stops_at_rest_and_starts_again():
    assert passed([(0.1, 5), (0.9, 1.5), (0.1, 1.5)]) == [1, 0, 1]


def test_a_long_rest_takes_more_to_end_than_a_pause():
    assert passed([(0.9, 2), (0.1, 1.2)])[1] > 0.9
    assert passed([(0.9, 60), (0.1, 1.2), (0.1, 3)]) == [0, 0, 1]


def test_the_tick_does_not_matter():
    stretches = [(0.2, 2), (0.7, 0.4), (0.7, 0.4), (0.9, 10), (0.2, 2.4)]
    np.testing.assert_allclose(passed(stretches, 0.008), passed(stretches, 0.05), atol=0.06)


def test_a_lower_threshold_is_stiller():
    low, high = (passed([(0.45, 5)], threshold=threshold)[0] for threshold in (0.4, 0.8))
    assert low + 0.2 < high


@pytest.mark.parametrize("odd", [0.0, 1.0, float("nan")])
def test_no_value_stays_in_its_memory(odd):
    assert passed([(odd, 1), (0.05, 5), (0.95, 5)])[1:] == [1, 0]


@pytest.mark.parametrize("copilot", ["none", "bundled"])
def test_a_resting_subject_selects_nothing_and_teaches_nothing(copilot):
    settings = ["wrong_targets=true", f"copilot={copilot}", "UpdateEEG.rest_at_s=20"]
    options = RunOptions(140, fast=True, inline=True)
    with scratch_session(
        "sim/simulated_subject", [*settings, "UpdateEEG.rest_for_s=120"], options
    ) as s:
        names = ("game_state", "kf_moving", "kf_adapted", "cursor_step")
        state, moving, adapted, step = (s.column("task", name) for name in names)
    assert moving[:400].mean() > 0.5 and adapted[:400].any()
    assert moving[600:].mean() < 0.05
    assert not adapted[moving < 0.5].any() and not step[moving == 0].any()
    assert not np.isin(state[600:], [ord("H"), ord("W")]).any()
