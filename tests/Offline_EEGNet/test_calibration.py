import numpy as np
import pytest
from scipy.special import expit, softmax

from modules.decoding.tangent import TangentWeights
from Offline_EEGNet.data.windows import REST_LABEL
from Offline_EEGNet.scoring.calibration import calibrated

COUNT = 8000


def weights_for(*trained):
    readout = np.reshape(trained, (5, 1, 1, 1))
    return TangentWeights([(8, 14)], np.ones((1, 1, 1)), readout, trained)


def assert_as_frequent(probabilities, happened):
    for part in np.array_split(np.argsort(probabilities), 5):
        assert happened[part].mean() == pytest.approx(probabilities[part].mean(), abs=0.04)


@pytest.mark.parametrize("excess", [0.4, 2.0])
def test_probabilities_come_to_match_frequencies(excess):
    """For a unit step in Gaussian noise, the evidence itself is the true logit."""
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1, 2, 3, REST_LABEL], [COUNT // 4] * 4 + [COUNT])
    evidence = rng.normal(np.eye(5, 4)[labels])
    level = evidence.mean(axis=1)
    of_rest = rng.normal((labels == REST_LABEL) - 0.5) + 0.5 - level
    lead = np.log(np.exp(excess * (evidence - level[:, None])).mean(axis=1))
    given = softmax(excess * evidence, axis=1), expit(of_rest / excess + 0.7 - lead)
    weights, outputs, resting = calibrated(weights_for(1, 1, 1, 1, 1), *given, labels)
    np.testing.assert_allclose(weights.readout.ravel(), [1 / excess] * 4 + [excess], rtol=0.06)
    np.testing.assert_array_equal(outputs.argmax(axis=1), evidence.argmax(axis=1))
    assert_as_frequent(outputs.max(axis=1)[:COUNT], (outputs.argmax(axis=1) == labels)[:COUNT])
    assert_as_frequent(resting, labels == REST_LABEL)


def test_one_direction_is_calibrated_as_if_it_were_as_common_as_rest():
    labels = np.repeat([1, REST_LABEL], [COUNT // 4, COUNT])
    given = expit(2 * np.random.default_rng(0).normal((labels == REST_LABEL) - 0.5))
    outputs = np.outer(1 - given, [0, 1, 0, 0])
    weights, outputs, resting = calibrated(weights_for(0, 1, 0, 0, 0), outputs, given, labels)
    np.testing.assert_allclose(weights.readout_bias, [0, 0.5, 0, 0, 0], rtol=0.06)
    np.testing.assert_allclose(outputs, np.outer(1 - resting, [0, 1, 0, 0]))


def test_a_decoder_at_chance_becomes_unsure():
    labels, outputs = np.arange(COUNT) % 2 * 2, np.zeros((COUNT, 4))
    outputs[:, [0, 2]] = softmax(np.random.default_rng(0).normal(size=(COUNT, 2)), axis=1)
    _, outputs, _ = calibrated(weights_for(1, 0, 1, 0, 0), outputs, np.zeros(COUNT), labels)
    assert outputs.max() < 0.6 and not outputs[:, [1, 3]].any()
