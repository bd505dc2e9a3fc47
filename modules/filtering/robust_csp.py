"""CSP against the worst covariances that the trials' own scatter makes plausible.

Each filter is found by self-consistent field iteration, after Roh and Bai, arXiv 2311.13004.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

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
from modules.filtering.csp import ComponentVariances, contrasted, require_count, require_range

MAX_ITERATIONS = 200
_TOLERANCE = 1e-8
_SUFFICIENT = 0.01
"""The share of the fall that the gradient promises which a step must deliver."""
_SMALLEST_STEP = 1e-14

DELTAS = (0.0, 0.1, 0.25, 0.5, 1.0, 2.0)
"""What cross-validation chooses from."""
MAX_DELTA = 1000
_FOLDS = 3


@dataclass(frozen=True, eq=False)
class Scatter:
    """A class's mean covariance (n, n), and the main ways in which its trials differ from it."""

    mean: NDArray
    terms: NDArray
    """(terms, n, n): sqrt(w_i) V_i, so each is one standard deviation long."""

    @classmethod
    def of(cls, covariances: NDArray, terms: int) -> "Scatter":
        """From (trials, n, n)."""
        trials, mean = len(covariances), covariances.mean(axis=0)
        deviations = (covariances - mean).reshape(trials, -1)
        count = min(terms, trials - 1, mean.size)
        # The thin SVD, through whichever Gram matrix is smaller.
        if trials <= mean.size:
            scaled = np.linalg.eigh(deviations @ deviations.T)[1][:, ::-1][:, :count].T @ deviations
        else:
            values, vectors = np.linalg.eigh(deviations.T @ deviations)
            scaled = (vectors * np.sqrt(values.clip(0))).T[::-1][:count]
        matrices = scaled.reshape(count, *mean.shape) / np.sqrt(max(trials - 1, 1))
        return cls(mean, (matrices + matrices.swapaxes(1, 2)) / 2)

    def within(self, basis: NDArray) -> "Scatter":
        return Scatter(basis.T @ self.mean @ basis, basis.T @ self.terms @ basis)

    def largest_delta(self) -> float:
        """A radius within which every covariance is still positive definite."""
        if not self.terms.any():
            return np.inf
        white = self.within(whitener(self.mean)).terms
        return float(0.95 / np.sqrt(np.linalg.eigvalsh((white @ white).sum(axis=0))[-1]))

    def worst(self, x: NDArray, radius: float) -> tuple[NDArray, NDArray]:
        """S(x) and H(x). A positive `radius` raises the variance of `x`; a negative lowers it."""
        images = self.terms @ x
        variances = images @ x
        spread = np.linalg.norm(variances)
        if spread <= 1e-14 * (x @ self.mean @ x):
            return self.mean, self.mean
        direction = variances / spread
        covariance = self.mean + radius * np.tensordot(direction, self.terms, 1)
        along = direction @ images
        curvature = images.T @ images - np.outer(along, along)
        return covariance, covariance + 2 * radius / spread * curvature


@dataclass(frozen=True, eq=False)
class Solution:
    filter: NDArray
    """Of unit length."""
    ratio: float
    """q: the first class's share of the variance, at worst."""
    iterations: int


class _Point:
    """The quotient q, and all that the iteration needs of it, at the unit vector along `x`."""

    def __init__(self, x: NDArray, quiet: Scatter, loud: Scatter, delta: float) -> None:
        self.x = x = x / np.linalg.norm(x)
        own, self.own_hessian = quiet.worst(x, delta)
        other, other_hessian = loud.worst(x, -delta)
        self.total_hessian = self.own_hessian + other_hessian
        own_x, self.total_x = own @ x, (own + other) @ x
        self.q = float(x @ own_x / (x @ self.total_x))
        residual = own_x - self.q * self.total_x
        self.gradient = 2 * residual / (x @ self.total_x)
        size = np.linalg.norm(own_x) + self.q * np.linalg.norm(self.total_x)
        self.converged = np.linalg.norm(residual) <= _TOLERANCE * size

    def proposal(self) -> NDArray:
        """The unit eigenvector of the smallest positive eigenvalue, signed to lead downhill."""
        try:
            inverses, vectors = linalg.eigh(self.total_hessian, self.own_hessian)
        except linalg.LinAlgError:  # Neither side is definite, so some pairs may be complex.
            inverses, vectors = linalg.eig(self.total_hessian, self.own_hessian)
            inverses = np.where(np.isfinite(inverses) & (inverses.imag == 0), inverses.real, 0)
        best = inverses.argmax()
        if inverses[best] <= 0:
            return self.x - self.gradient
        z = vectors[:, best].real / np.linalg.norm(vectors[:, best].real)
        return -z if (1 / inverses[best] - self.q) * (z @ self.total_x) > 0 else z


def minimize_ratio(quiet: Scatter, loud: Scatter, delta: float) -> Solution:
    """The filter with the least worst-case share of variance in `quiet`, from plain CSP's."""
    start = linalg.eigh(quiet.mean, quiet.mean + loud.mean)[1][:, 0]
    point, iterations = _Point(start, quiet, loud, delta), 0
    while not point.converged and iterations < MAX_ITERATIONS:
        better = _step(point, quiet, loud, delta)
        if better is None:
            break
        point, iterations = better, iterations + 1
    return Solution(point.x, point.q, iterations)


def _step(point: _Point, quiet: Scatter, loud: Scatter, delta: float) -> _Point | None:
    """A lower point, or None if rounding hides any further fall."""
    x, gradient, z = point.x, point.gradient, point.proposal()
    moved = _Point(z, quiet, loud, delta)
    if moved.q <= point.q - _SUFFICIENT * abs(gradient @ (z - x)):
        return moved
    direction = z - (z @ x) * x
    direction /= np.linalg.norm(direction) or 1.0
    steepest = np.linalg.norm(gradient)
    if abs(direction @ gradient) < _SUFFICIENT * steepest:
        direction -= _SUFFICIENT * gradient / steepest
    length, slope = float(np.linalg.norm(z - x)), abs(direction @ gradient)
    while length > _SMALLEST_STEP:
        moved = _Point(x + length * direction, quiet, loud, delta)
        if point.q - moved.q > _SUFFICIENT * length * slope:
            return moved
        length /= 10
    return None


def deflated_filters(quiet: Scatter, loud: Scatter, delta: float, count: int) -> list[Solution]:
    """`count` minimisers, each uncorrelated with those before it under the summed means."""
    basis, solutions = whitener(quiet.mean + loud.mean), []
    for _ in range(count):
        found = minimize_ratio(quiet.within(basis), loud.within(basis), delta)
        x = basis @ found.filter
        solutions.append(Solution(x / np.linalg.norm(x), found.ratio, found.iterations))
        basis = basis @ linalg.null_space(found.filter[None])
    return solutions


class TooFewTrialsError(InputError):
    """Delta cannot be chosen. For callers whose users have no delta to give."""


class RobustCSP(ComponentVariances):
    """Filters that still tell the classes apart `delta` standard deviations from their means.

    `delta` is a number, or "cv" to choose it by cross-validation inside the training trials.
    It is capped where a covariance would stop being positive definite, with a warning if it was
    given as a number. `n_terms` directions describe each class's scatter, and `normalize` divides
    each trial's covariance by its trace. The other parameters and attributes are those of `CSP`.

    Also fitted: `delta_`, asked for or chosen; `deltas_`, each contrast's after the cap;
    `ratios_`, each component's worst-case share of variance in its quieter class;
    `cv_scores_`, the accuracy of each delta tried.

    Parameters
    ----------
    n_components : int
        Filters for each contrast of classes.
    delta : float or "cv"
        In standard deviations.
    n_terms : int
    normalize : bool
    shrinkage : float
        From 0 to 1: how far the covariances are drawn towards a multiple of the identity.
    log : bool
        Whether a feature is the logarithm of a component's variance.
    """

    def __init__(
        self,
        n_components: int = 4,
        *,
        delta: float | str = "cv",
        n_terms: int = 10,
        normalize: bool = True,
        shrinkage: float = 0.0,
        log: bool = True,
    ) -> None:
        self.n_components = n_components
        self.delta = delta
        self.n_terms = n_terms
        self.normalize = normalize
        self.shrinkage = shrinkage
        self.log = log

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> "RobustCSP":
        """Epochs with one value in `groups` are one trial: averaged, and held out together."""
        self._check_parameters()
        self.clear()
        epochs = as_epochs(X)
        classes, labels = np.unique(one_per_epoch(y, epochs, "labels"), return_inverse=True)
        contrasted(classes.tolist())
        named = np.arange(len(epochs)) if groups is None else groups
        group = np.unique(one_per_epoch(named, epochs, "groups"), return_inverse=True)[1]
        keys, trial = np.unique(group * len(classes) + labels, return_inverse=True)
        trial_groups, trial_labels = np.divmod(keys, len(classes))
        basis = signal_basis(Moments.of(epochs))
        covariances = _trial_covariances(epochs, trial, basis)

        self.cv_scores_: dict[float, float] = {}
        if self.delta == "cv":
            folds = _folds(trial_groups, trial_labels)
            self.cv_scores_ = self._score_deltas(
                epochs, trial, basis, covariances, trial_labels, folds
            )
        self.delta_ = max(self.cv_scores_, key=self.cv_scores_.__getitem__, default=0.0)
        if self.delta != "cv":
            self.delta_ = float(self.delta)
        self._solve(self._contrasts(covariances, trial_labels), self.delta_, basis)
        self.classes_, self.n_features_in_ = classes, epochs.shape[1]
        self._warn()
        return self

    def _check_parameters(self) -> None:
        require_count("n_components", self.n_components)
        require_count("n_terms", self.n_terms)
        require_range("shrinkage", self.shrinkage, 1)
        if not isinstance(self.delta, str):
            require_range("delta", self.delta, MAX_DELTA)
        elif self.delta != "cv":
            raise InputError(f"delta is {self.delta!r}. Give a number, or 'cv' to have it chosen.")

    def _contrasts(self, covariances: NDArray, labels: NDArray) -> list[tuple[Scatter, Scatter]]:
        """The scatter of the rest, and of the class itself, for each class that is contrasted."""
        if self.normalize:
            # To the median trace rather than 1, which keeps the components' variance near 1.
            traces = np.trace(covariances, axis1=1, axis2=2)
            typical = np.median(traces[traces > 0])
            scales = typical / np.where(traces > 0, traces, typical)
            covariances = covariances * scales[:, None, None]
        return [
            (self._scatter(covariances[labels != own]), self._scatter(covariances[labels == own]))
            for own in contrasted(np.unique(labels).tolist())
        ]

    def _scatter(self, covariances: NDArray) -> Scatter:
        scatter = Scatter.of(covariances, self.n_terms)
        if not scatter.mean.any():
            raise InputError("Every trial of one class is flat or NaN. Check the recording.")
        terms = (1 - self.shrinkage) * scatter.terms
        return replace(scatter, mean=regularize(scatter.mean, self.shrinkage), terms=terms)

    def _solve(self, pairs: list[tuple[Scatter, Scatter]], delta: float, basis: NDArray) -> None:
        count = min(self.n_components, basis.shape[1])
        self.deltas_ = np.array([min(delta, *(s.largest_delta() for s in pair)) for pair in pairs])
        contrasts, solutions = [], []
        for (rest, own), capped in zip(pairs, self.deltas_, strict=True):
            found = deflated_filters(rest, own, capped, (count + 1) // 2)
            found += deflated_filters(own, rest, capped, count // 2)[::-1]
            total, filters = rest.mean + own.mean, np.array([each.filter for each in found]).T
            filters /= np.sqrt((filters * (total @ filters)).sum(axis=0))
            patterns = total @ filters @ np.linalg.pinv(filters.T @ total @ filters)
            eigenvalues = (filters * (own.mean @ filters)).sum(axis=0)
            contrasts.append((basis @ filters, basis @ patterns, eigenvalues))
            solutions += found
        self._keep(contrasts)
        self.ratios_ = np.array([each.ratio for each in solutions])
        self.n_iter_ = max(each.iterations for each in solutions)

    def _score_deltas(
        self,
        epochs: NDArray,
        trial: NDArray,
        basis: NDArray,
        covariances: NDArray,
        labels: NDArray,
        folds: NDArray,
    ) -> dict[float, float]:
        """Held-out accuracy of log-variance and LDA. `labels` and `folds` are of the trials."""
        hits, probe = dict.fromkeys(DELTAS, 0), RobustCSP(self.n_components)
        for fold in np.unique(folds):
            pairs = self._contrasts(covariances[folds != fold], labels[folds != fold])
            held_out, truth, at_cap, correct = folds[trial] == fold, labels[trial], False, 0
            for delta in DELTAS:
                if not at_cap:  # Beyond it, every delta gives the same filters.
                    probe._solve(pairs, delta, basis)
                    features, at_cap = probe.transform(epochs), all(probe.deltas_ < delta)
                    lda = LinearDiscriminantAnalysis().fit(features[~held_out], truth[~held_out])
                    correct = int((lda.predict(features[held_out]) == truth[held_out]).sum())
                hits[delta] += correct
        return {delta: count / len(epochs) for delta, count in hits.items()}

    def _warn(self) -> None:
        if self.delta != "cv" and self.deltas_.min() < self.delta_:
            warnings.warn(
                f"delta was capped from {self.delta_:g} to {self.deltas_.min():.3g}: beyond that, "
                "a worst-case covariance of these trials may not be positive definite.",
                stacklevel=3,
            )
        if self.n_iter_ == MAX_ITERATIONS:
            warnings.warn(
                f"A robust CSP filter was still improving after {MAX_ITERATIONS} iterations. "
                "A smaller delta converges sooner.",
                stacklevel=3,
            )


def _trial_covariances(epochs: NDArray, trial: NDArray, basis: NDArray) -> NDArray:
    """(trials, rank, rank): the mean X'X / W of each trial's epochs."""
    sizes = np.bincount(trial)
    sums = np.zeros((len(sizes), basis.shape[1], basis.shape[1]))
    reduced = (epoch for batch in finite_batches(epochs) for epoch in basis.T @ batch)
    for index, epoch in zip(trial, reduced, strict=True):
        sums[index] += epoch @ epoch.T
    return sums / (sizes * epochs.shape[2])[:, None, None]


def _folds(groups: NDArray, labels: NDArray) -> NDArray:
    """Each trial's fold: a consecutive third of each class, with no group in two folds."""
    of_group = np.full(groups.max() + 1, -1)
    for label in np.unique(labels):
        members = groups[labels == label]
        members = members[of_group[members] < 0]
        of_group[members] = np.arange(len(members)) * _FOLDS // max(len(members), 1)
    folds = of_group[groups]
    for fold in np.unique(folds):
        if np.bincount(labels[folds != fold], minlength=labels.max() + 1).min() < 2:
            raise TooFewTrialsError(
                f"Choosing delta needs at least {_FOLDS} trials of each class. "
                "Add trials, or give delta as a number."
            )
    return folds
