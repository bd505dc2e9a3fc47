from dataclasses import astuple

import numpy as np
import pytest
from scipy.stats import entropy

from modules.labels import GameState
from modules.task.scores import Reach, Trial, score_selections, wolpaw_bits


def trials(endings, outward=True):
    """Ten seconds each. A dot is a trial that was not finished."""
    states = [None if ending == "." else GameState(ord(ending)) for ending in endings]
    return [Trial(slice(0), 0, (0.7, 0), outward, 10.0, state, Reach()) for state in states]


@pytest.mark.parametrize(("accuracy", "choices"), [(0.8, 2), (0.3, 4), (0.9, 8), (1, 8)])
def test_bits_are_the_mutual_information_of_a_symmetric_channel(accuracy, choices):
    row = [accuracy, *[(1 - accuracy) / (choices - 1)] * (choices - 1)]
    assert wolpaw_bits(accuracy, choices) == pytest.approx(np.log2(choices) - entropy(row, base=2))


@pytest.mark.parametrize(
    ("endings", "expected"),
    [
        ("HHHWT.", (1, 0.75, 2, 4 * 0.792481)),
        ("HWWWWW", (5, 1 / 6, -4, 0)),
        ("TT", (0, None, 0, 0)),
        ("", (0, None, 0, 0)),
    ],
)
def test_selections_count_outward_trials_and_all_of_their_time(endings, expected):
    found = score_selections(trials(endings) + trials("HH", outward=False), choices=4)
    assert astuple(found) == pytest.approx(expected)
