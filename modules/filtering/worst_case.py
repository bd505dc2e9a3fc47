"""The filter that is best against the worst plausible covariances, by self-consistent field.

After Roh and Bai, arXiv 2311.13004.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from modules.filtering.covariance import whitener

MAX_ITERATIONS = 200
_TOLERANCE = 1e-8
_SUFFICIENT = 0.01
"""The share of the fall that the gradient promises which a step must deliver."""
_SMALLEST_STEP = 1e-14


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
