"""The classical decoders that a network has to beat, on covariances of band-passed windows."""

import numpy as np
from numpy.typing import NDArray
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from Offline_EEGNet.data.windows import Windows

CSP_FILTERS = 8
_TANGENT_C = 0.01
"""Overlapping windows hold far less evidence than their number suggests, so the penalty is high."""
_RIDGE = 1e-5
"""Of the mean variance. Keeps covariances invertible with a flat channel or a common average."""


def csp_lda(training: Windows, held_out: Windows) -> NDArray:
    """Common spatial patterns, then linear discriminant analysis of their log variances."""
    method = make_pipeline(CSP(CSP_FILTERS, metric="euclid"), LinearDiscriminantAnalysis())
    return method.fit(_covariances(training), training.labels).predict(_covariances(held_out))


def tangent_space(training: Windows, held_out: Windows) -> NDArray:
    """Logistic regression in the tangent space at the Riemannian mean."""
    method = make_pipeline(TangentSpace(), LogisticRegression(C=_TANGENT_C, max_iter=2000))
    return method.fit(_covariances(training), training.labels).predict(_covariances(held_out))


BASELINES = {"csp_lda": csp_lda, "tangent_space": tangent_space}


def _covariances(windows: Windows) -> NDArray:
    """(windows, channels, channels). Band-passed EEG has no mean to take off."""
    batches = (batch.astype(np.float64) for batch in windows.batches())
    covariances = np.concatenate([batch @ batch.swapaxes(1, 2) for batch in batches])
    covariances /= windows.length
    variances = np.trace(covariances, axis1=1, axis2=2) / windows.channels
    ridges = _RIDGE * np.where(variances > 0, variances, 1.0)
    return covariances + ridges[:, None, None] * np.eye(windows.channels)
