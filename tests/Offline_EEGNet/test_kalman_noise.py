import numpy as np
import pytest

from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from Offline_EEGNet.scoring.calibration import fit_honest_kalman


@pytest.mark.parametrize("classes", [(0, 1, 2, 3), (2, 3)])
def test_the_noise_matches_unseen_data_where_a_plain_fit_is_overconfident(classes):
    """An overfitted decoder: 240 of its inputs are noise, and it has 480 examples."""
    random = np.random.default_rng(0)

    def draw(count):
        labels = np.resize(classes, count)
        inputs = random.normal(size=(count, 245))
        inputs[:, :4] += 2.5 * np.eye(4)[labels]
        inputs[:, -1] = 1
        return inputs, labels

    inputs, labels = draw(480)
    inverse, targets = np.linalg.pinv(inputs), np.eye(4)[labels]
    weights, basis = inverse @ targets, random.normal(size=(4, 6))
    outputs, leverage = inputs @ weights, np.diag(inputs @ inverse)[:, None]
    held_out = targets - (targets - outputs) / (1 - leverage)  # Exactly leave-one-out.
    honest = fit_honest_kalman(outputs @ basis, outputs, held_out, labels)
    new_inputs, new_labels = draw(5000)

    def real_over_fitted(arrays):
        kalman = KalmanFilter(arrays)
        means = kalman.C[:, 2:6].T + kalman.C[:, 6]
        return np.mean(np.sum((new_inputs @ weights @ basis - means[new_labels]) ** 2, 1)) / (
            np.trace(kalman.Q)
        )

    assert real_over_fitted(fit_kalman(outputs @ basis, labels, 0.1)) > 3
    assert real_over_fitted(honest) == pytest.approx(1, abs=0.3)
    real_error = np.mean((new_inputs @ weights - np.eye(4)[new_labels])[:, classes] ** 2)
    assert honest["W"][2, 2] == pytest.approx(real_error, rel=0.3)


def test_noise_is_never_taken_away_and_a_constant_decoder_is_finite():
    labels = np.arange(200) % 4
    outputs = np.eye(4)[labels] + np.random.default_rng(0).normal(0, 0.3, (200, 4))
    arrays = fit_honest_kalman(outputs, outputs, np.eye(4)[labels], labels)
    np.testing.assert_allclose(arrays["T"], outputs.T @ outputs, atol=1)
    constant = np.full((200, 4), 0.25)
    arrays = fit_honest_kalman(constant, constant, outputs, labels)
    assert all(np.isfinite(array).all() for array in arrays.values())
