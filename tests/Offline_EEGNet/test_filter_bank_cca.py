import numpy as np
import pytest
from scipy.signal import cheby1, sosfilt

from Offline_EEGNet.methods.filter_bank_cca import filter_bank_cca


def test_the_score_is_the_weighted_sum_of_textbook_canonical_correlations():
    times = np.arange(500) / 125
    signal = np.random.default_rng(0).normal(size=(500, 3))
    signal[:, 1] += np.sin(2 * np.pi * 17 * times)
    angles = 2 * np.pi * np.outer(times[:125], [17, 34])
    waves, expected = np.hstack([np.sin(angles), np.cos(angles)]), 0
    for number, edge_hz in enumerate((6, 14, 22, 30, 38), 1):
        band = sosfilt(cheby1(6, 0.5, edge_hz, "highpass", output="sos", fs=125), signal, axis=0)
        c = np.cov(band[300:425].T, waves.T)
        product = np.linalg.solve(c[:3, :3], c[:3, 3:]) @ np.linalg.solve(c[3:, 3:], c[3:, :3])
        expected += (number**-1.25 + 0.25) * np.linalg.eigvals(product).real.max()

    with_a_dead_channel = np.column_stack([signal, np.full(500, np.nan)])
    (scores,) = filter_bank_cca(with_a_dead_channel, np.array([300]), 125, 125, [13, 17, 21])

    assert scores[1] == pytest.approx(expected)
    assert scores.argmax() == 1
