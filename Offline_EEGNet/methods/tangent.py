"""Fitting the tangent-space classifier."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.bands import MOST_COMPONENTS
from modules.decoding.tangent import TangentWeights, filters_and_ridges, logarithms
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

EDGES_HZ = ((8, 13), (13, 20), (20, 30), (30, 40))
_FILTER_ORDER = 3
_EIGENVALUE_RIDGE = 0.1
"""Added to each whitened eigenvalue before its logarithm. One second says little of small ones."""
_BANDS = np.array([(*edges, _FILTER_ORDER, _EIGENVALUE_RIDGE) for edges in EDGES_HZ], np.float32)
_PENALTY = 4.0


def fit_tangent(windows: Windows, options: TrainingOptions, *_: object) -> TangentWeights:
    """Fit logits of unit spread: for each direction in `windows`, and for rest if there is any."""
    windows = windows.thinned()
    return fit_readout(*tangent_features(windows), windows.labels, options)


def tangent_features(windows: Windows) -> tuple[NDArray, NDArray]:
    """Compute each band's whitening, and the (windows, features) in its tangent space."""
    filters, ridges = filters_and_ridges(_BANDS, windows.length)
    whitening = np.array([_whitening(mean) for mean in mean_covariances(windows, filters)])
    bank = (*filters, ridges, whitening)
    batches = (batch.astype(np.float64) for batch in windows.batches())
    each = (np.array([logarithms(window, *bank) for window in batch]) for batch in batches)
    return whitening, np.concatenate([flattened(batch).astype(np.float32) for batch in each])


def fit_readout(
    whitening: NDArray, features: NDArray, labels: NDArray, options: TrainingOptions
) -> TangentWeights:
    """Fit the readout to the result of `tangent_features`, which several fits may share."""
    size = whitening.shape[1]
    readout, bias = np.zeros((len(LABELS), features.shape[1])), np.zeros(len(LABELS))
    prior = _prior(options, readout.shape)

    def fit(rows: list[int], among: NDArray, groups: NDArray) -> None:
        targets = labels[among, None] == rows
        readout[rows], bias[rows] = _fit(features[among], targets, groups, prior[rows])

    moving = labels != REST_LABEL
    directions = np.unique(labels[moving]).tolist()
    if len(directions) > 1:
        fit(directions, moving, labels[moving])
    if not moving.all():
        fit([REST_LABEL] if len(directions) > 1 else directions, np.ones_like(moving), moving)
    return TangentWeights(_BANDS, whitening, unflattened(readout, size), bias.astype(np.float32))


def _whitening(covariance: NDArray) -> NDArray:
    """Compute a whitening matrix, symmetric if every component can be kept.

    Each component is then nearest to its own channel, and means about the same in another person.
    """
    if len(covariance) <= MOST_COMPONENTS:
        return inverse_root(covariance)
    variances, axes = principal_axes(covariance)
    return (axes / np.sqrt(variances)[:, None])[:MOST_COMPONENTS]


def _prior(options: TrainingOptions, shape: tuple[int, ...]) -> NDArray:
    """Take the readout of `start_from`, sharing each of its bands among those that it overlaps."""
    earlier = starting_weights(options, TangentWeights)
    if not earlier or earlier.channel_count != earlier.whitening.shape[1]:
        return np.zeros(shape)
    low, high = earlier.bands[:, :2].T
    overlap = np.minimum(high, _BANDS[:, 1:2]) - np.maximum(low, _BANDS[:, :1])
    shares = overlap.clip(min=0) / (high - low)
    return flattened(np.einsum("ne,leij->lnij", shares, earlier.readout))


def _fit(
    features: NDArray, targets: NDArray, groups: NDArray, prior: NDArray
) -> tuple[NDArray, NDArray]:
    """Weights (outputs, features) and biases, for logits that are 0 between the `groups`."""
    center = class_means(features, groups).mean(axis=0)
    centered = features - center
    wanted = targets - class_means(targets, groups).mean(axis=0)
    # The prior counts for as much as it explains of these data.
    prior = prior - prior.mean(axis=0) if len(prior) > 1 else prior
    guess = centered @ prior.T
    trust = max(0.0, float(np.sum(guess * wanted) / (np.sum(guess**2) or 1.0)))
    own = ridge_weights(centered, (wanted - trust * guess).astype(np.float32), groups, _PENALTY)
    weights = trust * prior + own
    weights /= np.sqrt(np.mean((centered @ weights.T) ** 2)) or 1.0
    return weights, -weights @ center
