import numpy as np
from numpy.testing import assert_allclose
from scipy.stats import vonmises

from modules.copilot import bayes
from modules.copilot.layout import TargetLayout

LAYOUT = TargetLayout.of([(0.7, 0), (0, 0.7), (-0.7, 0)])
DT = 0.05


def test_each_user_has_a_von_mises_belief_that_starts_again_after_a_trial():
    cursors, velocities = np.array([[0.1, 0], [0.6, 0.1]]), np.array([[0, 3.0], [-0.3, 0.4]])
    copilot = bayes.BayesCopilot(LAYOUT, DT, batch=2)
    first = copilot.act(cursors, velocities, np.zeros(2, bool))
    for (x, y), (vx, vy), charges in zip(cursors, velocities, first, strict=True):
        to_x, to_y = (LAYOUT.positions - (x, y)).T
        distance = np.hypot(to_x, to_y)
        prior = np.where(distance == distance.min(), 1e-3, 1)
        stay = np.exp(-bayes.SWITCHES_PER_S * DT)
        kappa = bayes.CONCENTRATION * distance / np.hypot(distance, bayes.ARRIVAL_DISTANCE)
        kappa *= min(1, np.hypot(vx, vy))
        fit = vonmises.pdf(np.arctan2(vy, vx), kappa, np.arctan2(to_y, to_x))
        belief = (stay * prior / prior.sum() + (1 - stay) / 4) * fit ** (DT / bayes.EVIDENCE_S)
        belief /= belief.sum()
        assert_allclose(charges, bayes.FULL_CHARGE * (belief.max() - 0.25) / 0.75 * belief, 2e-3)
    assert not copilot.act(cursors, velocities, np.array([True, False]))[0].any()
    again = copilot.act(cursors, velocities, np.zeros(2, bool))
    assert_allclose(again[0], first[0])
    assert again[1].max() > first[1].max()
