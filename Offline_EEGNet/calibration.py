"""Making a decoder's probabilities as sure as they were right on held-out trials."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, logit, softmax
from sklearn.utils.class_weight import compute_sample_weight

from modules.decoding.tangent import TangentWeights
from Offline_EEGNet.windows import REST_LABEL

_SCALES = (0.05, 6.0)
"""Of logits of unit spread. Even a decoder at chance must leave its Kalman filter something."""
_TINY = 1e-7


def calibrated(
    weights: TangentWeights, outputs: NDArray, resting: NDArray, labels: NDArray
) -> tuple[TangentWeights, NDArray, NDArray]:
    """The weights, held-out `outputs` and held-out `resting`, each after calibration.

    `labels` are those of `resting` (windows,). With more than one direction, `outputs` (n, 4) lacks
    the windows of rest. Only the logits' scale is fitted, so no decision changes.
    """
    trained, at_rest = weights.responds, labels == REST_LABEL
    outputs, rest_scale = outputs.copy(), 1.0
    if weights.knows_rest:
        evidence = logit(resting.clip(_TINY, 1 - _TINY))
        rest_scale = _scale(np.column_stack([0 * evidence, evidence]), at_rest.astype(int))
        resting = expit(rest_scale * evidence)
    if trained.sum() == 1:
        outputs[:, trained] = 1 - resting[:, None]
        return weights.tempered(rest_scale, rest_scale), outputs, resting
    logits = np.log(outputs[:, trained].clip(min=_TINY))
    scale = _scale(logits, np.unique(labels[~at_rest], return_inverse=True)[1])
    outputs[:, trained] = softmax(scale * logits, axis=1)
    return weights.tempered(scale, rest_scale), outputs, resting


def _scale(logits: NDArray, classes: NDArray) -> float:
    """The factor of least log loss, with every class counting alike (Guo et al., 2017)."""
    weights, rows = compute_sample_weight("balanced", classes), np.arange(len(classes))

    def loss(scale: NDArray) -> float:
        return -float(np.mean(weights * log_softmax(scale * logits, axis=1)[rows, classes]))

    return float(minimize(loss, [1.0], bounds=[_SCALES]).x[0])
