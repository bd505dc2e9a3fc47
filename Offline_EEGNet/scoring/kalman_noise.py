"""A Kalman filter whose noise is that of trials the decoder has not seen."""

import numpy as np
from numpy.typing import NDArray

from modules.decoding.kalman import KalmanFilter
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.kalman_state import KalmanArrays
from modules.labels import CLASSES
from Offline_EEGNet.data.windows import REST_LABEL
from Offline_EEGNet.scoring.fold_fit import with_rest

_LEAST_ERROR = 1e-3
"""Probabilities can be exactly right on easy data, and the Kalman filter needs some noise."""
_LEAST_SEPARATION = 1e-3
"""Of the largest. A direction in which the classes lie closer than this carries none of them."""


def fit_honest_kalman(
    hidden: NDArray,
    outputs: NDArray,
    held_out: NDArray,
    labels: NDArray,
    outputs_lead: bool = False,
) -> KalmanArrays:
    """`hidden` (n, H) and `outputs` (n, 4) come from the final decoder, which trained on these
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
    """Hidden states with the held-out outputs at their head.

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
    """(H, H): what the covariance of `hidden` about its class means lacks on unseen trials.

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
