from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import logm
from scipy.signal import butter, csd, sosfilt
from scipy.signal.windows import tukey
from scipy.special import expit, softmax

from main.support.errors import InputError
from modules.decoding.bands import band_covariance, sharp_bank
from modules.decoding.eegnet import EEGNet
from modules.decoding.fused import Fused, FusedWeights
from modules.decoding.tangent import Tangent, TangentWeights

BANDS = np.array([(8, 14), (14, 31), (4, 41)])
BUTTERWORTH = np.array([(8, 13, 3, 0.1), (13, 20, 2, 0.2), (30, 40, 3, 0.1)])


def scipy_covariances(window):
    """Cross-spectra under a Tukey window that is taken at the middle of each sample."""
    taper = tukey(251, 0.1)[1::2]
    spectra = csd(window[:, None], window[None], 125, taper, detrend=False)[1].real
    return np.array([spectra[..., low:high].sum(axis=-1) for low, high in BANDS])


def filtered_covariances(window):
    """Covariances after SciPy's filters, once they have settled on the window repeated."""
    designs = (
        butter(int(row[2]), row[:2], "bandpass", fs=125, output="sos") for row in BUTTERWORTH
    )
    return np.array([np.cov(sosfilt(sos, np.tile(window, 9))[:, -125:], ddof=0) for sos in designs])


def scipy_logits(weights, window):
    covariances, ridges = scipy_covariances(window), [0.3] * 3
    if weights.bands.shape[1] == 4:
        covariances, ridges = filtered_covariances(window), BUTTERWORTH[:, 3]
    white = weights.whitening @ covariances @ weights.whitening.swapaxes(1, 2)
    features = np.array(
        [logm(own + ridge * np.eye(3)) for own, ridge in zip(white, ridges, strict=True)]
    )
    return np.tensordot(weights.readout, features, 3) + weights.readout_bias


def rest_probability(directions, rest):
    """Rest against the directions, whose logits count from their mean and are alike a priori."""
    return softmax([rest, *(directions - directions.mean() - np.log(len(directions)))])[0]


def random_weights(trained=(1, 1, 1, 1, 1)):
    rng = np.random.default_rng(0)
    readout = rng.normal(0, 0.3, (5, 3, 3, 3)) * np.reshape(trained, (5, 1, 1, 1))
    return TangentWeights(BANDS, rng.normal(size=(3, 3, 3)), readout, rng.normal(size=5) * trained)


@pytest.fixture
def window():
    return np.random.default_rng(1).normal(size=(3, 125)).astype(np.float32).astype(float)


def test_band_covariances_equal_scipys_cross_spectra(window):
    basis, waves, gains = sharp_bank(BANDS, 125)
    whitening = np.random.default_rng(0).normal(size=(2, 3))
    ours = [band_covariance(window @ basis, gains[0], band, whitening) for band in waves]
    np.testing.assert_allclose(ours, whitening @ scipy_covariances(window) @ whitening.T)


@pytest.mark.parametrize("trained", [(1, 1, 1, 1, 1), (1, 1, 1, 1, 0), (0, 1, 0, 1, 1)])
def test_probabilities_equal_those_from_scipys_logarithms(window, trained):
    weights, among = random_weights(trained), np.flatnonzero(trained[:4])
    live, logits = Tangent(weights, 125), scipy_logits(weights, window)
    expected = np.zeros(4)
    expected[among] = softmax(logits[among])
    np.testing.assert_allclose(live.infer(window), [expected, expected], atol=1e-6)
    assert live.resting == pytest.approx(
        trained[4] * rest_probability(logits[among], logits[4]), abs=1e-6
    )
    assert weights.knows_rest == trained[4]


def test_butterworth_bands_equal_scipys_filters(window):
    """The frequencies that a band leaves out, 30 dB down, make a small difference."""
    weights = replace(random_weights(), bands=BUTTERWORTH)
    expected = softmax(scipy_logits(weights, window)[:4])
    np.testing.assert_allclose(Tangent(weights, 125).infer(window)[0], expected, atol=1e-3)


@pytest.mark.parametrize(
    "row", [(8, 13, 0, 0.1), (8, 13, 1e9, 0.1), (8, 13, 3, 0), (8, 70, 3, 0.1), (8, 13, 3)]
)
def test_damaged_bands_are_refused(row):
    with pytest.raises(InputError):
        Tangent(replace(random_weights(), bands=[row] * 3), 125)


def test_one_direction_is_weighed_against_rest(window):
    weights = random_weights((0, 0, 1, 0, 0))
    live, moving = Tangent(weights, 125), expit(scipy_logits(weights, window)[2])
    np.testing.assert_allclose(live.infer(window)[0], [0, 0, moving, 0], atol=1e-6)
    assert live.resting == pytest.approx(1 - moving, abs=1e-6) and weights.knows_rest


def test_muted_rows_are_made_up_for_until_most_are_muted(window):
    live = Tangent(weights := random_weights(), 125)
    window[:, 10:55] = 0
    expected = softmax(scipy_logits(weights, window * np.sqrt(125 / 80))[:4])
    np.testing.assert_allclose(live.infer(window)[0], expected, atol=1e-6)
    assert live.informed
    window[:, 55:75] = 0
    assert live.infer(window)[0].tolist() == [0.25] * 4 and not live.informed


def test_huge_logits_still_give_probabilities(window):
    live = Tangent(random_weights().tempered(1e6, 1e6), 125)
    assert sorted(live.infer(window)[0]) == [0, 0, 0, 1] and live.resting in (0, 1)


@pytest.mark.parametrize("scale", [1.0, 0.4])
def test_the_fused_decoder_adds_the_evidence_of_its_parts(random_bundle, window, scale):
    bank, network = random_weights(), random_bundle.weights
    unread = np.random.default_rng(2).normal(size=(16, 12))
    weights = FusedWeights(**network.arrays(), **bank.arrays(), network_gain=[3], unread=unread)
    scores, hidden = EEGNet(network, 125).infer(window)
    live, logits = Fused(weights.tempered(scale, 2), 125), scipy_logits(bank, window)
    expected = softmax(joint := scale * (logits[:4] + 3 * scores))
    output, state = live.infer(window)
    np.testing.assert_allclose(output, expected, atol=1e-6)
    np.testing.assert_allclose(state, [*expected, *hidden @ unread], atol=1e-5)
    assert live.resting == pytest.approx(rest_probability(joint, 2 * logits[4]), abs=1e-6)
    silent = Fused(replace(weights, network_gain=[0]), 125)
    np.testing.assert_array_equal(silent.infer(window)[0], Tangent(bank, 125).infer(window)[0])
