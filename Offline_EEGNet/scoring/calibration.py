"""Making a decoder's probabilities as sure as they were right on held-out trials."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, logit, logsumexp, softmax
from sklearn.utils.class_weight import compute_sample_weight

from modules.decoding.own.weights import OwnWeights
from modules.decoding.tangent import TangentWeights
from Offline_EEGNet.data.windows import REST_LABEL

_SCALES = (0.05, 6.0)
"""Of logits of unit spread. Even a decoder at chance must leave its Kalman filter something."""
_TINY = 1e-7

_Weights = TypeVar("_Weights", TangentWeights, OwnWeights)


def calibrated(
    weights: _Weights, outputs: NDArray, resting: NDArray, labels: NDArray
) -> tuple[_Weights, NDArray, NDArray]:
    """The weights, held-out `outputs` and held-out `resting`, each after calibration.

    `outputs` is (windows, 4), and `resting` and `labels` (windows,). The directions' logits are
    only scaled (Guo et al., 2017), so no choice among them changes. Rest is taken to be as likely
    as movement.
    """
    trained, at_rest = weights.responds, labels == REST_LABEL
    outputs, evidence = outputs.copy(), logit(resting.clip(_TINY, 1 - _TINY))
    if trained.sum() == 1:
        (scale,) = _fit(lambda x: _against_zero(x[0] * evidence), at_rest)
        resting = expit(scale * evidence)
        outputs[:, trained] = 1 - resting[:, None]
        return weights.tempered(scale, scale), outputs, resting
    logits = np.log(outputs[:, trained].clip(min=_TINY))
    (scale,) = _fit(lambda x: x[0] * logits[~at_rest], labels[~at_rest])
    outputs[:, trained] = softmax(scale * logits, axis=1)
    if not weights.knows_rest:
        return weights.tempered(scale, 1.0), outputs, resting
    own, lead = evidence + _lead(logits), _lead(scale * logits)
    factor, shift = _fit(lambda x: _against_zero(x[0] * own + x[1] - lead), at_rest, shifts=1)
    return weights.tempered(scale, factor, shift), outputs, expit(factor * own + shift - lead)


def _lead(logits: NDArray) -> NDArray:
    """What the classifier takes off the logit of rest."""
    return logsumexp(logits, axis=1, b=1 / logits.shape[1]) - logits.mean(axis=1)


def _against_zero(evidence: NDArray) -> NDArray:
    return np.column_stack([np.zeros(len(evidence)), evidence])


def _fit(logits: Callable[[NDArray], NDArray], labels: NDArray, shifts: int = 0) -> list[float]:
    """The scale, and any shifts, whose `logits` have the least log loss. Labels count alike."""
    classes = np.unique(labels, return_inverse=True)[1]
    weights, rows = compute_sample_weight("balanced", classes), np.arange(len(classes))

    def loss(values: NDArray) -> float:
        return -float(np.mean(weights * log_softmax(logits(values), axis=1)[rows, classes]))

    fitted = minimize(loss, [1.0] + [0.0] * shifts, bounds=[_SCALES] + [(None, None)] * shifts)
    return list(map(float, fitted.x))
