"""Band covariances of training windows, and what the fits that use them share."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment_kernels import POWER_LIMIT
from modules.decoding.bands import FilterBank
from Offline_EEGNet.data.windows import Windows

RIDGE = 1e-4
"""A share of the mean variance. It keeps whitening from amplifying an empty direction."""


def mean_covariances(windows: Windows, filters: FilterBank) -> NDArray:
    """Average to (bands, channels, channels). A window counts at most twice the usual power."""
    basis, waves, gains = filters
    basis = basis.astype(np.float32)
    spectra = np.empty((basis.shape[1], len(windows), windows.channels), np.float32)
    for index, start in enumerate(windows.starts):
        spectra[:, index] = basis.T @ windows.signal[start : start + windows.length]
    weights = np.ones(len(windows))
    for _ in range(4):
        white = inverse_root(_products(spectra, weights).sum(axis=0)).astype(np.float32)
        squares = np.zeros(spectra.shape[1:], np.float32)
        for wave in spectra:  # One at a time stays in the processor's cache.
            squares += np.square(wave @ white)
        power = squares.sum(axis=1)
        weights = limited(power, np.mean(weights * power))
    products = _products(spectra, weights)
    passed = (slice(*band) for band in waves)
    return np.array(
        [products[own].T @ gain[own] ** 2 for own, gain in zip(passed, gains, strict=True)]
    )


def _products(spectra: NDArray, weights: NDArray) -> NDArray:
    """Compute each wave's (channels, channels) weighted mean product."""
    roots = np.sqrt(weights / len(weights)).astype(np.float32)[:, None].repeat(spectra.shape[2], 1)
    weighted = (wave * roots for wave in spectra)
    return np.array([wave.T @ wave for wave in weighted], np.float64)


def limited(power: NDArray, usual: float) -> NDArray:
    """The weights that bring each of `power` within the limit."""
    return np.minimum(1, POWER_LIMIT * usual / np.maximum(power, 1e-30))


def principal_axes(covariance: NDArray) -> tuple[NDArray, NDArray]:
    """The variances, largest first and with the ridge added, and their axes as rows."""
    variances, axes = np.linalg.eigh(covariance)
    return variances[::-1].clip(min=0) + RIDGE * (variances.mean() or 1.0), axes.T[::-1]


def inverse_root(covariance: NDArray) -> NDArray:
    variances, axes = principal_axes(covariance)
    return axes.T / np.sqrt(variances) @ axes


def flattened(matrices: NDArray) -> NDArray:
    """Flatten symmetric (..., bands, m, m) into vectors with the same inner products."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    scaled = matrices[..., rows, columns] * np.where(rows == columns, 1, 2**0.5).astype(np.float32)
    return scaled.reshape(*matrices.shape[:-3], -1)


def unflattened(vectors: NDArray, size: int) -> NDArray:
    """The inverse of `flattened`, for vectors (n, features)."""
    rows, columns = np.triu_indices(size)
    halves = vectors.reshape(len(vectors), -1, len(rows)) / np.where(rows == columns, 1, 2**0.5)
    matrices = np.zeros((*halves.shape[:2], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = halves
    return matrices


def ridge_weights(features: NDArray, targets: NDArray, labels: NDArray, penalty: float) -> NDArray:
    """Fit (outputs, features) weights to `targets` (n, outputs). Labels count equally.

    `penalty` is in units of n times the features' mean variance. It must be large, because
    overlapping windows hold far less than their number suggests.
    """
    # Imported here, because it takes a second, and `evaluate` and `apply` fit nothing.
    from sklearn.linear_model import Ridge
    from sklearn.utils.class_weight import compute_sample_weight

    alpha = penalty * len(features) * (features.var(axis=0).mean() or 1.0)
    ridge = Ridge(alpha).fit(features, targets, compute_sample_weight("balanced", labels))
    return ridge.coef_.reshape(targets.shape[1], -1)


def class_means(values: NDArray, labels: NDArray) -> NDArray:
    return np.array([values[labels == label].mean(axis=0) for label in np.unique(labels)])
