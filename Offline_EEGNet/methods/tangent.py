"""Fitting the tangent-space classifier."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.bands import MOST_COMPONENTS, fourier_basis
from modules.decoding.tangent import TangentWeights, logarithms
from modules.labels import LABELS
from Offline_EEGNet.config import TrainingOptions, starting_weights
from Offline_EEGNet.data.covariances import (
    class_means,
    flattened,
    inverse_root,
    mean_covariances,
    principal_axes,
    ridge_weights,
    unflattened,
)
from Offline_EEGNet.data.windows import REST_LABEL, Windows

BANDS_HZ = np.array([(8, 14), (14, 31), (4, 41)])
"""Mu, beta, and everything. Narrower bands have too few cycles in a second to be of use."""
_OFFSET = 0.35
"""Of a class's own mean score. A linear discriminant takes off half, but these are overfitted."""
_NOISE_LEVEL = 2.0
"""Of a readout's eigenvalues' root mean square. Those below it are mostly noise."""


def fit_tangent(windows: Windows, options: TrainingOptions, *_: object) -> TangentWeights:
    """Fit logits of unit spread: for each direction in `windows`, and for rest if there is any."""
    windows = windows.thinned()
    return fit_readout(*tangent_features(windows), windows.labels, options)


def tangent_features(windows: Windows) -> tuple[NDArray, NDArray]:
    """Compute each band's whitening, and the (windows, features) in its tangent space."""
    whitening = np.array([_whitening(mean) for mean in mean_covariances(windows, BANDS_HZ)])
    bank = (*fourier_basis(BANDS_HZ, windows.length), whitening)
    each = (window for batch in windows.batches() for window in batch.astype(np.float64))
    return whitening, np.array([flattened(logarithms(w, *bank)) for w in each], np.float32)


def fit_readout(
    whitening: NDArray, features: NDArray, labels: NDArray, options: TrainingOptions
) -> TangentWeights:
    """Fit the readout to the result of `tangent_features`, which several fits may share."""
    size = whitening.shape[1]
    readout, bias = np.zeros((len(LABELS), features.shape[1])), np.zeros(len(LABELS))
    prior = _prior(options, readout.shape)

    def fit(rows: list[int], among: NDArray, groups: NDArray) -> None:
        targets = labels[among, None] == rows
        readout[rows], bias[rows] = _fit(features[among], targets, groups, prior[rows], size)

    moving = labels != REST_LABEL
    directions = np.unique(labels[moving]).tolist()
    if len(directions) > 1:
        fit(directions, moving, labels[moving])
    if not moving.all():
        fit([REST_LABEL] if len(directions) > 1 else directions, np.ones_like(moving), moving)
    return TangentWeights(BANDS_HZ, whitening, unflattened(readout, size), bias.astype(np.float32))


def _whitening(covariance: NDArray) -> NDArray:
    """Compute a whitening matrix, symmetric if every component can be kept.

    Each component is then nearest to its own channel, and means about the same in another person.
    """
    if len(covariance) <= MOST_COMPONENTS:
        return inverse_root(covariance)
    variances, axes = principal_axes(covariance)
    return (axes / np.sqrt(variances)[:, None])[:MOST_COMPONENTS]


def _prior(options: TrainingOptions, shape: tuple[int, ...]) -> NDArray:
    """The readout of `start_from`, if it has one like ours."""
    earlier = starting_weights(options, TangentWeights)
    if earlier and earlier.channel_count <= MOST_COMPONENTS:
        readout = flattened(earlier.readout)
        if readout.shape == shape and np.array_equal(earlier.bands, BANDS_HZ):
            return readout
    return np.zeros(shape)


def _fit(
    features: NDArray, targets: NDArray, groups: NDArray, prior: NDArray, size: int
) -> tuple[NDArray, NDArray]:
    """Weights (outputs, features) and biases, for logits that are 0 between the `groups`."""
    center = class_means(features, groups).mean(axis=0)
    centered = features - center
    wanted = targets - class_means(targets, groups).mean(axis=0)
    # The prior counts for as much as it explains of these data.
    prior = prior - prior.mean(axis=0) if len(prior) > 1 else prior
    guess = centered @ prior.T
    trust = max(0.0, float(np.sum(guess * wanted) / (np.sum(guess**2) or 1.0)))
    own = ridge_weights(centered, (wanted - trust * guess).astype(np.float32), groups)
    weights = trust * prior + _strongest_sources(own, size)
    weights /= np.sqrt(np.mean((centered @ weights.T) ** 2)) or 1.0
    if len(weights) == 1:
        return weights, -weights @ center
    # Least squares alone would seldom choose a class that lies between others.
    own_scores = np.diag(class_means(centered @ weights.T, groups))
    return weights, -weights @ center - _OFFSET * (own_scores - own_scores.mean())


def _strongest_sources(weights: NDArray, size: int) -> NDArray:
    """Shrink the readout's weak eigenvalues: a movement changes the power of only a few sources."""
    values, axes = np.linalg.eigh(unflattened(weights, size))
    noise = _NOISE_LEVEL**2 * np.mean(values**2) + 1e-30
    kept = values**3 / (values**2 + noise)
    return flattened((axes * kept[..., None, :]) @ axes.swapaxes(-1, -2))
