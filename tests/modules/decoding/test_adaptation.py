import numpy as np
import pytest
from numpy.testing import assert_allclose

from modules.decoding.adaptation import Intention, intended_velocity


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        ((0.7, 0), (1, 0, 0, 0)),
        ((-1, 0.41), (0, 1, 0, 0)),
        ((-1, 0.42), (0, 1 / 1.42, 0.42 / 1.42, 0)),
        ((0.2, -0.5), (0, 0, 0, 1)),
        ((0.06, 0.04), (0.3, 0, 0.2, 0)),
        ((0.01, 0.09), (0, 0, 0.5, 0)),
        ((0, 0), (0, 0, 0, 0)),
    ],
)
def test_intended_velocity(error, expected):
    assert_allclose(intended_velocity(*error), expected)


def test_modes():
    vector, split = Intention("vector"), Intention("split")
    for intention in (vector, split):
        assert intention.aim(np.array([0.5, 0.5]), np.array([-0.1, 0.9]))
    assert_allclose(vector.states, [[0, 0, 0, 0.6, 0.4, 0, 1]])
    assert_allclose(vector.weights, [1])
    assert_allclose(split.states, np.c_[np.zeros((4, 2)), np.eye(4), np.ones(4)])
    assert_allclose(split.weights, [0, 0.6, 0.4, 0])


def test_no_lesson_without_a_target_in_a_trained_direction():
    intention, cursor = Intention(classes=("left", "right")), np.zeros(2)
    assert intention.aim(cursor, np.array([-0.7, 0]))
    assert not intention.aim(cursor, np.array([0.5, 0.5]))
    assert not intention.aim(cursor, np.full(2, np.nan))
