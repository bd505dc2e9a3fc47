"""Fitting common spatial patterns, and a linear discriminant on their log-variances."""

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from main.support.errors import InputError
from modules.decoding.lda import VARIANCE_FLOOR, LdaWeights
from modules.filtering.csp import CSP
from modules.filtering.robust_csp import RobustCSP, TooFewTrialsError
from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import REST_LABEL, Windows

_SHRINKAGE = 1e-3
"""A common average or a spatial filter leaves a direction empty, and the normaliser's drifting
scales then leak a trace into it. Unshrunk, CSP takes that trace for the best of its filters."""


def fit_filters(
    windows: Windows, count: int, robust: bool = False, shrinkage: float = 0.0
) -> NDArray:
    """Fit (channels, filters): `count` for two classes, or for each class against the others."""
    windows = windows.thinned()
    epochs, labels = windows.take(slice(None)), windows.labels
    classes, count = np.unique(labels), min(count, windows.channels)
    estimator = (RobustCSP if robust else CSP)(n_components=count, shrinkage=shrinkage)
    contrasts = classes[1:] if len(classes) == 2 else classes
    return np.hstack(
        [
            estimator.fit(epochs, (labels == label).astype(int), windows.trials).filters_
            for label in contrasts
        ]
    )


def fit_robust_csp_lda(windows: Windows, options: TrainingOptions, *_: object) -> LdaWeights:
    return fit_csp_lda(windows, options, robust=True)


def fit_csp_lda(
    windows: Windows, options: TrainingOptions, *_: object, robust: bool = False
) -> LdaWeights:
    """Fit CSP and LDA to the classes in `windows`, which are taken to be equally likely."""
    windows = windows.thinned()
    try:
        filters = fit_filters(windows, options.csp_filters, robust, _SHRINKAGE)
    except TooFewTrialsError as error:
        raise InputError(
            "The method robust_csp_lda needs three trials of each class besides those that a fold "
            "holds out. Add recordings, or use --set method=csp_lda."
        ) from error
    power = np.concatenate([((filters.T @ batch) ** 2).mean(axis=2) for batch in windows.batches()])
    classes = np.unique(windows.labels)
    priors = np.full(len(classes), 1 / len(classes))
    lda = LinearDiscriminantAnalysis("lsqr", shrinkage="auto", priors=priors)
    lda.fit(np.log(power + VARIANCE_FLOOR), windows.labels)
    # For two classes scikit-learn keeps only the difference of their scores.
    share = np.array([-0.5, 0.5]) if len(classes) == 2 else np.ones(len(classes))
    if classes[-1] == REST_LABEL:
        classes, share = classes[:1], np.array([-1.0])
    dense = np.zeros((len(CLASSES), filters.shape[1]), np.float32)
    bias = np.zeros(len(CLASSES), np.float32)
    dense[classes], bias[classes] = share[:, None] * lda.coef_, share * lda.intercept_
    return LdaWeights(filters.T, dense, bias)
