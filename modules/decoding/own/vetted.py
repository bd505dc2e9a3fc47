"""The estimators that a decoder may hold without the user's trust.

An archive sets every attribute of an estimator, so a class is as safe as the way in which it uses
them. Add a class only after reading all that it does to predict or transform. It must never fit
an estimator that it holds, and no attribute may choose a method, a module or a file. Those below
do arithmetic on their attributes, and look names such as `metric` up in fixed tables. A function
among their attributes needs trust of its own. `make_safe` deals with the exceptions.
"""

from typing import Any

import numpy as np

from main.support.errors import InputError

_PIPELINE = "sklearn.pipeline.Pipeline"
_SVC = "sklearn.svm._classes.SVC"
_MDM = "pyriemann.classification.MDM"
VETTED = {
    _PIPELINE,
    _SVC,
    _MDM,
    "pyriemann.estimation.Covariances",
    "pyriemann.estimation.Shrinkage",
    "pyriemann.spatialfilters.CSP",
    "pyriemann.tangentspace.TangentSpace",
    "sklearn.discriminant_analysis.LinearDiscriminantAnalysis",
    "sklearn.linear_model._logistic.LogisticRegression",
    "sklearn.preprocessing._data.MinMaxScaler",
    "sklearn.preprocessing._data.RobustScaler",
    "sklearn.preprocessing._data.StandardScaler",
    "sklearn.preprocessing._function_transformer.FunctionTransformer",
    "sklearn.svm._classes.LinearSVC",
}


def make_safe(estimator: Any) -> None:
    """Reset or check the attributes that reach beyond arithmetic, before anything is predicted."""
    pending, seen = [estimator], set()
    while pending:
        item = pending.pop()
        if id(item) in seen:
            continue
        seen.add(id(item))
        name = f"{type(item).__module__}.{type(item).__name__}"
        if name in VETTED and any(callable(getattr(type(item), key, None)) for key in vars(item)):
            raise InputError(f"Its {type(item).__name__} has an attribute in place of a method.")
        if name == _PIPELINE:
            item.memory = None  # A folder of pickles, which only fitting has a use for.
        elif name == _MDM:
            item.n_jobs = 1  # More would start processes.
        elif name == _SVC:
            _check_support_vectors(item)
        if name in VETTED:
            pending += vars(item).values()
        elif isinstance(item, dict):
            pending += item.values()
        elif isinstance(item, list | tuple | set):
            pending += item
        elif isinstance(item, np.ndarray) and item.dtype == object:
            pending += np.asarray(item).ravel().tolist()


def _check_support_vectors(svc: Any) -> None:
    """Check the sizes of an SVC's arrays, since libsvm reads them without looking."""
    if not hasattr(svc, "support_"):
        return  # It was never fitted, like the template that a grid search keeps.
    counts, vectors = svc._n_support, len(svc.support_)
    pairs = len(counts) * (len(counts) - 1) // 2
    if callable(svc.kernel) or svc.kernel == "precomputed":
        # The kernel's columns are then picked by number.
        rows_fit = 0 <= svc.support_.min() <= svc.support_.max() < svc.shape_fit_[0]
    else:
        rows_fit = svc.support_vectors_.shape == (vectors, svc.n_features_in_)
    sound = (
        rows_fit
        and svc._impl == "c_svc"
        and not svc._sparse
        and counts.min() >= 0
        and counts.sum(dtype=np.int64) == vectors
        and svc._dual_coef_.shape == (len(counts) - 1, vectors)
        and svc._intercept_.shape == (pairs,)
        and svc._probA.shape == svc._probB.shape
        and svc._probA.shape in ((0,), (pairs,))
    )
    if not sound:
        raise InputError("Its SVC is damaged, or was fitted to a sparse matrix.")
