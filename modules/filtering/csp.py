"""Common spatial patterns, as scikit-learn estimators on (epochs, channels, times)."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from main.support.errors import InputError
from modules.filtering.covariance import (
    Moments,
    as_epochs,
    finite_batches,
    one_per_epoch,
    regularize,
    signal_basis,
    whitener,
)
from modules.filtering.iir import FilterSettings, SosFilter, design_sos

DEFAULT_BANDS = tuple((low, low + 4) for low in range(4, 40, 4))
_SMALLEST_VARIANCE = 1e-12
"""Components have a variance near 1. This keeps the logarithm of a flat epoch finite."""


def require_count(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise InputError(f"{name} is {value!r}. Give a whole number, 1 or more.")


def require_range(name: str, value: Any, highest: float) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= highest:
        raise InputError(f"{name} is {value!r}. Give a number from 0 to {highest:g}.")


def contrasted(classes: Sequence[Any]) -> Sequence[Any]:
    """The classes that are each set against the rest. Of two, the second says it all."""
    if len(classes) < 2:
        raise InputError(
            f"CSP needs two classes or more, but every label is {classes[0]}. "
            "Add windows of another class."
        )
    return classes[1:] if len(classes) == 2 else classes


class ComponentVariances(TransformerMixin, BaseEstimator):
    """What plain and robust CSP share once they have their filters."""

    log: bool

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        """(epochs, components): each component's variance, or its logarithm if `log`."""
        check_is_fitted(self)
        batches = finite_batches(as_epochs(X, len(self.filters_)))
        variances = np.concatenate([(self.filters_.T @ batch).var(axis=2) for batch in batches])
        return np.log(np.maximum(variances, _SMALLEST_VARIANCE)) if self.log else variances

    def clear(self) -> "ComponentVariances":
        """Forget all data and filters."""
        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "filters_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags

    def _keep(self, contrasts: Sequence[tuple[NDArray, NDArray, NDArray]]) -> None:
        """Join each contrast's (filters, patterns, eigenvalues), with a repeatable sign."""
        filters, patterns, eigenvalues = (np.hstack(part) for part in zip(*contrasts, strict=True))
        signs = np.sign(patterns[abs(patterns).argmax(axis=0), np.arange(len(eigenvalues))])
        self.filters_: NDArray = filters * signs
        self.patterns_: NDArray = patterns * signs
        self.eigenvalues_: NDArray = eigenvalues


class CSP(ComponentVariances):
    """Filters whose variance differs most between classes: C1 f = lambda (C0 + C1) f.

    It keeps `n_components`, half from each end, in descending order of lambda; never more than
    the data's rank. Given `n_select` or `crit_select`, it instead orders them by |lambda - 0.5|,
    and keeps that many, or those with min(lambda, 1 - lambda) under that threshold.
    More than two classes are each set against the rest, and each gives that many components.
    `shrinkage` (0 to 1) draws the covariances towards a multiple of the identity, and `center`
    takes them about each class's mean rather than zero.

    Fitted: `filters_` and `patterns_` (channels, components), `eigenvalues_`, `classes_`.

    Parameters
    ----------
    n_components : int
        Filters for each contrast of classes.
    log : bool
        Whether a feature is the logarithm of a component's variance.
    shrinkage : float
    center : bool
    n_select : int, optional
    crit_select : float, optional
        As above. `fit` and `transform` take (epochs, channels, times).
    """

    def __init__(
        self,
        n_components: int = 4,
        *,
        log: bool = True,
        shrinkage: float = 0.0,
        center: bool = False,
        n_select: int | None = None,
        crit_select: float | None = None,
    ) -> None:
        self.n_components = n_components
        self.log = log
        self.shrinkage = shrinkage
        self.center = center
        self.n_select = n_select
        self.crit_select = crit_select

    def fit(
        self, X: ArrayLike | None = None, y: ArrayLike | None = None, groups: object = None
    ) -> "CSP":
        """Start afresh from `X`; with none, solve again from the statistics gathered so far."""
        self._check_parameters()
        if X is not None:
            self.clear()
            self._gather(X, y, allowed=y)
        elif not hasattr(self, "moments_"):
            raise InputError("This CSP has seen no data. Give fit or partial_fit some epochs.")
        self._solve()
        return self

    def partial_fit(self, X: ArrayLike, y: ArrayLike, classes: ArrayLike | None = None) -> "CSP":
        """Add a batch, which may hold one class. For more than two, name all in `classes` once."""
        self._check_parameters()
        self._gather(X, y, classes)
        if len(self.moments_) > 1:
            self._solve()
        return self

    def _check_parameters(self) -> None:
        require_count("n_components", self.n_components)
        require_range("shrinkage", self.shrinkage, 1)
        if self.n_select is not None:
            require_count("n_select", self.n_select)
        if self.crit_select is not None:
            require_range("crit_select", self.crit_select, 0.5)

    def _gather(self, X: ArrayLike, y: ArrayLike | None, allowed: ArrayLike | None) -> None:
        epochs = as_epochs(X, getattr(self, "n_features_in_", None))
        labels = one_per_epoch(y, epochs, "labels")
        moments: dict[Any, Moments] = dict(getattr(self, "moments_", {}))
        named: set[Any] = getattr(self, "named_classes_", set())
        if allowed is not None:
            named = set(np.unique(np.asarray(allowed)).tolist())
        for label in np.unique(labels).tolist():
            added = Moments.of(epochs[labels == label])
            moments[label] = moments[label] + added if label in moments else added
        if len(moments) > 2 and not moments.keys() <= named:
            raise InputError(
                f"This batch brings the labels to {list(moments)}, more than this CSP expects. "
                "For more than two classes, name them all: partial_fit(X, y, classes=[...])."
            )
        self.moments_, self.named_classes_, self.n_features_in_ = moments, named, epochs.shape[1]

    def _solve(self) -> None:
        classes = sorted(self.moments_)
        targets, moments = contrasted(classes), [self.moments_[label] for label in classes]
        basis = signal_basis(sum(moments[1:], moments[0]))
        reduced = {
            label: basis.T @ (each.covariance if self.center else each.power) @ basis
            for label, each in zip(classes, moments, strict=True)
        }
        contrasts = []
        for target in targets:
            rest = np.mean([reduced[label] for label in classes if label != target], axis=0)
            own = regularize(reduced[target], self.shrinkage)
            total = own + regularize(rest, self.shrinkage)
            white = whitener(total)
            values, rotation = np.linalg.eigh(white.T @ own @ white)
            kept = self._select(values)
            filters = white @ rotation[:, kept]
            contrasts.append((basis @ filters, basis @ total @ filters, values[kept]))
        self._keep(contrasts)
        self.classes_ = np.array(classes)

    def _select(self, ascending: NDArray) -> NDArray:
        rank = len(ascending)
        if self.n_select is None and self.crit_select is None:
            count = min(self.n_components, rank)
            return np.r_[: count // 2, rank - (count + 1) // 2 : rank][::-1]
        overlap = np.minimum(ascending, 1 - ascending)
        order = np.argsort(overlap, kind="stable")
        if self.crit_select is not None:
            # Early batches may have none under the threshold, and must still give a feature.
            order = order[: max(1, int((overlap < self.crit_select).sum()))]
        return order[: self.n_select]


class FilterBankCSP(TransformerMixin, BaseEstimator):
    """A copy of `csp` (by default `CSP()`) in each of `bands`, (low, high) in hertz.

    Each epoch is filtered causally from its own first sample, as the live loop would filter it;
    `skip_s` leaves the filters' start-up out. Features, `filters_`, `patterns_` and `eigenvalues_`
    are joined band after band, and `bands_` (components, 2) gives the band of each.

    Parameters
    ----------
    rate_hz : float
        The epochs' sampling rate.
    bands : sequence of (float, float)
        Each band's edges, in hertz.
    csp : CSP or RobustCSP, optional
        The estimator to copy.
    skip_s : float
        Seconds to leave out at the start of each filtered epoch.
    """

    def __init__(
        self,
        rate_hz: float,
        bands: Sequence[tuple[float, float]] = DEFAULT_BANDS,
        *,
        csp: ComponentVariances | None = None,
        skip_s: float = 0.0,
    ) -> None:
        self.rate_hz = rate_hz
        self.bands = bands
        self.csp = csp
        self.skip_s = skip_s

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> "FilterBankCSP":
        require_range("rate_hz", self.rate_hz, 1e6)
        require_range("skip_s", self.skip_s, 3600)
        if not (np.iterable(self.bands) and {np.shape(band) for band in self.bands} == {(2,)}):
            raise InputError(f"bands is {self.bands!r}. Give pairs, such as [(8, 12), (12, 30)].")
        epochs, template = as_epochs(X), CSP() if self.csp is None else self.csp
        settings = [FilterSettings(0, float(low), float(high), 4, 4) for low, high in self.bands]
        self.sos_ = [design_sos(band, self.rate_hz) for band in settings]
        self.csps_ = [clone(template).fit(self._band(epochs, sos), y, groups) for sos in self.sos_]
        self.filters_ = np.hstack([csp.filters_ for csp in self.csps_])
        self.patterns_ = np.hstack([csp.patterns_ for csp in self.csps_])
        self.eigenvalues_ = np.hstack([csp.eigenvalues_ for csp in self.csps_])
        self.bands_ = np.repeat(self.bands, [len(csp.eigenvalues_) for csp in self.csps_], axis=0)
        self.classes_, self.n_features_in_ = self.csps_[0].classes_, epochs.shape[1]
        return self

    def transform(self, X: ArrayLike) -> NDArray[np.float64]:
        check_is_fitted(self, "filters_")
        epochs = as_epochs(X, self.n_features_in_)
        pairs = zip(self.csps_, self.sos_, strict=True)
        return np.hstack([csp.transform(self._band(epochs, sos)) for csp, sos in pairs])

    def _band(self, epochs: NDArray, sos: NDArray) -> NDArray:
        skipped = round(self.skip_s * self.rate_hz)
        if skipped > epochs.shape[2] - 2:
            raise InputError(f"skip_s leaves nothing of epochs of {epochs.shape[2]} samples.")
        filtered = [SosFilter(sos, len(epoch)).process(epoch.T).T for epoch in epochs]
        return np.array(filtered)[:, :, skipped:]
