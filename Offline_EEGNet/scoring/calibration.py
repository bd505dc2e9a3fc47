"""Correcting a decoder by its held-out trials: its probabilities, and its Kalman filter's noise."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, log_softmax, logit, logsumexp, softmax
from sklearn.utils.class_weight import compute_sample_weight

from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_state import KalmanArrays
from modules.decoding.own.weights import OwnWeights
from modules.decoding.tangent import TangentWeights
from modules.labels import CLASSES
from Offline_EEGNet.data.windows import REST_LABEL

_SCALES = (0.05, 6.0)
"""Of logits of unit spread. Even a decoder at chance must leave its Kalman filter something."""
_TINY = 1e-7

_Weights = TypeVar("_Weights", TangentWeights, OwnWeights)

_LEAST_ERROR = 1e-3
"""Probabilities can be exactly right on easy data, and the Kalman filter needs some noise."""
_LEAST_SEPARATION = 1e-3
"""Of the largest. A direction in which the classes lie closer than this carries none of them."""


def calibrated(
    weights: _Weights, outputs: NDArray, resting: NDArray, labels: NDArray
) -> tuple[_Weights, NDArray, NDArray]:
    """Calibrate the weights, and return them with the new held-out `outputs` and `resting`.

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
    """Compute the amount that the classifier subtracts from the logit of rest."""
    return logsumexp(logits, axis=1, b=1 / logits.shape[1]) - logits.mean(axis=1)


def _against_zero(evidence: NDArray) -> NDArray:
    return np.column_stack([np.zeros(len(evidence)), evidence])


def _fit(logits: Callable[[NDArray], NDArray], labels: NDArray, shifts: int = 0) -> list[float]:
    """Find the scale, and any shifts, that minimise the log loss. Labels count equally."""
    classes = np.unique(labels, return_inverse=True)[1]
    weights, rows = compute_sample_weight("balanced", classes), np.arange(len(classes))

    def loss(values: NDArray) -> float:
        return -float(np.mean(weights * log_softmax(logits(values), axis=1)[rows, classes]))

    fitted = minimize(loss, [1.0] + [0.0] * shifts, bounds=[_SCALES] + [(None, None)] * shifts)
    return list(map(float, fitted.x))


def fit_honest_kalman(
    hidden: NDArray,
    outputs: NDArray,
    held_out: NDArray,
    labels: NDArray,
    outputs_lead: bool = False,
) -> KalmanArrays:
    """Fit a Kalman filter whose noise is that of trials which the decoder has not seen.

    `hidden` (n, H) and `outputs` (n, 4) come from the final decoder, which trained on these
    windows; `held_out` (n, 4) are the outputs for the same windows from folds that did not.
    `outputs_lead` says that the hidden state begins with the outputs.
    """
    positions = np.unique(labels, return_inverse=True)[1]
    outputs, held_out = with_rest(outputs, labels), with_rest(held_out, labels)
    one_hot = np.eye(outputs.shape[1])[positions]
    error = max(float(np.mean((held_out - one_hot) ** 2)), _LEAST_ERROR)
    if outputs_lead:
        return fit_kalman(_as_if_held_out(hidden, labels, held_out, one_hot), labels, error)
    arrays = fit_kalman(hidden, labels, error)
    arrays["T"] = arrays["T"] + len(labels) * _missing_noise(hidden, outputs, held_out, one_hot)
    kalman = KalmanFilter(arrays)
    kalman.settle()
    return kalman.arrays()


def _as_if_held_out(
    hidden: NDArray, labels: NDArray, held_out: NDArray, one_hot: NDArray
) -> NDArray:
    """Replace the outputs at the start of each hidden state with the held-out ones.

    The other values follow the outputs as they did in training, and tell nothing more of the
    label. What they seem to tell was learnt by heart.
    """
    trained = np.unique(labels[labels != REST_LABEL])
    hidden, unseen = hidden.astype(np.float64), held_out[:, : len(trained)]
    seen, others = hidden[:, trained], hidden[:, len(CLASSES) :]

    def regress(causes: NDArray) -> NDArray:
        return np.linalg.lstsq(causes, others, rcond=1e-5)[0]

    everything, constant = np.hstack([seen, unseen, one_hot]), np.ones((len(seen), 1))
    own = others - everything @ regress(everything)
    followed = np.hstack([unseen, constant]) @ regress(np.hstack([seen, constant]))
    hidden[:, trained], hidden[:, len(CLASSES) :] = unseen, followed + own
    return hidden


def _missing_noise(
    hidden: NDArray, outputs: NDArray, held_out: NDArray, one_hot: NDArray
) -> NDArray:
    """Estimate the (H, H) covariance that unseen trials add to `hidden` about its class means.

    Each fold has a hidden basis of its own, so only outputs can be compared. Their extra spread
    is carried back along the lines between the class means, where the filter cannot avoid it.
    """
    averaging = (one_hot / one_hot.sum(axis=0)).T
    contrast = np.eye(len(averaging)) - 1 / len(averaging)
    outputs, held_out = outputs @ contrast, held_out @ contrast
    means = averaging @ outputs
    seen, unseen = outputs - one_hot @ means, held_out - one_hot @ means
    variances, axes = np.linalg.eigh((unseen.T @ unseen - seen.T @ seen) / len(seen))
    to_hidden = np.linalg.pinv(contrast @ means, _LEAST_SEPARATION) @ contrast @ averaging @ hidden
    spread = to_hidden.T @ axes * np.sqrt(variances.clip(min=0))
    return spread @ spread.T


def with_rest(outputs: NDArray, labels: NDArray) -> NDArray:
    """Take the column of `outputs` for each class among `labels`. Rest gets 1 less their sum."""
    columns = np.column_stack([outputs, 1 - outputs.sum(axis=1)])
    return columns[:, np.unique(labels)]
