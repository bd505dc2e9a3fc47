import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import vonmises

from modules.copilot import belief
from modules.copilot.scene import TargetLayout, TaskRules

LAYOUT = TargetLayout.of([(0.7, 0), (0, 0.7), (-0.7, 0)])
DT = 0.05


def test_without_classes_each_user_has_a_von_mises_belief_that_starts_again_with_a_trial():
    beliefs = belief.Belief(TaskRules(LAYOUT, center_target=False, classes=()), batch=2)
    seen = np.zeros((2, 10))
    seen[:, :4], seen[:, 8] = [[0.1, 0, 0, 3.0], [0.6, 0.1, -0.3, 0.4]], 1
    beliefs.update(seen, np.ones(2), DT)
    first = beliefs.shares.copy()
    priors = np.array([[1, 1, 1, 0], [belief.UNLIKELY, 1, 1, 0]])
    for (x, y, vx, vy), prior, shares in zip(seen[:, :4], priors, first, strict=True):
        to_x, to_y = (LAYOUT.positions - (x, y)).T
        distance = np.hypot(to_x, to_y)
        kappa = belief.CONCENTRATION * distance / np.hypot(distance, belief.HEADING_DISTANCE)
        kappa *= min(1, np.hypot(vx, vy))
        fit = vonmises.pdf(np.arctan2(vy, vx), kappa, np.arctan2(to_y, to_x))
        expected = prior * fit ** (DT / belief.HEADING_S)
        assert_allclose(shares, expected / expected.sum(), 2e-3)
    seen[0, 9] = 1
    beliefs.update(seen, np.ones(2), DT)
    assert_allclose(beliefs.shares[0], first[0])
    assert beliefs.shares[1].max() > first[1].max()
