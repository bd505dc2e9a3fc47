"""Functions of small symmetric matrices, compiled, in float64.

LAPACK would bring SciPy into the loop, and may round differently with another number of threads.
"""

import math

import numpy as np
from numpy.typing import NDArray

from modules.kernel import kernel

_EPSILON = 2.0**-52
_MOST_SWEEPS = 60


@kernel()
def product(a: NDArray, b: NDArray) -> NDArray:
    """a b. The innermost loop runs along b's rows, so it vectorises without reordering a sum."""
    out = np.zeros((a.shape[0], b.shape[1]))
    for i in range(a.shape[0]):
        for k in range(a.shape[1]):
            factor = a[i, k]
            for j in range(b.shape[1]):
                out[i, j] += factor * b[k, j]
    return out


@kernel()
def transposed(a: NDArray) -> NDArray:
    out = np.empty((a.shape[1], a.shape[0]))
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            out[j, i] = a[i, j]
    return out


@kernel()
def inner(a: NDArray, b: NDArray) -> float:
    """The sum of the products of two matrices' entries."""
    total = 0.0
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total += a[i, j] * b[i, j]
    return total


@kernel()
def add(total: NDArray, weight: float, a: NDArray) -> None:
    """total += weight a."""
    for i in range(a.shape[0]):
        for j in range(a.shape[1]):
            total[i, j] += weight * a[i, j]


@kernel()
def decompose(matrix: NDArray) -> tuple[NDArray, NDArray]:
    """The eigenvalues (n,), in no order, and the eigenvectors as rows (n, n)."""
    size = len(matrix)
    values, beside, vectors = np.zeros(size), np.zeros(size), np.zeros((size, size))
    _tridiagonalize(transposed(matrix), values, beside, vectors)
    for first in range(size):
        for _ in range(_MOST_SWEEPS):
            last = first
            while last < size - 1 and abs(beside[last]) > _EPSILON * (
                abs(values[last]) + abs(values[last + 1])
            ):
                last += 1
            if last == first:
                break
            _sweep(values, beside, vectors, first, last)
    return values, vectors


@kernel()
def compose(values: NDArray, vectors: NDArray) -> NDArray:
    """The inverse of `decompose`."""
    columns = transposed(vectors)
    for i in range(len(values)):
        for k in range(len(values)):
            columns[i, k] *= values[k]
    return product(columns, vectors)


@kernel()
def power(matrix: NDArray, exponent: float, ridge: float) -> NDArray:
    """Of a positive semi-definite matrix, with `ridge` added to its eigenvalues."""
    values, vectors = decompose(matrix)
    for k in range(len(values)):
        values[k] = (max(values[k], 0.0) + ridge) ** exponent
    return compose(values, vectors)


@kernel()
def _tridiagonalize(a: NDArray, diagonal: NDArray, beside: NDArray, basis: NDArray) -> None:
    """By Householder's reflections, which are gathered in the rows of `basis`. Destroys a."""
    size = len(a)
    pushed, shadow = np.zeros(size), np.zeros(size)
    for k in range(size):
        basis[k, k] = 1.0
    for k in range(size):
        diagonal[k], normal, squares = a[k, k], a[k], 0.0
        for j in range(size):
            normal[j] = normal[j] if j > k else 0.0
            squares += normal[j] * normal[j]
            pushed[j] = shadow[j] = 0.0
        if not squares > 1e-290:
            continue
        beside[k] = -math.copysign(math.sqrt(squares), normal[k + 1])
        half_length = squares - beside[k] * normal[k + 1]
        normal[k + 1] -= beside[k]
        for i in range(k + 1, size):
            weight = normal[i] / half_length
            for j in range(size):
                pushed[j] += weight * a[i, j]
                shadow[j] += weight * basis[i, j]
        overlap = 0.0
        for j in range(size):
            overlap += normal[j] * pushed[j] / (2 * half_length)
        for j in range(size):
            pushed[j] -= overlap * normal[j]
        for i in range(k + 1, size):
            along, across = normal[i], pushed[i]
            for j in range(size):
                a[i, j] -= along * pushed[j] + across * normal[j]
                basis[i, j] -= along * shadow[j]


@kernel()
def _sweep(diagonal: NDArray, beside: NDArray, basis: NDArray, first: int, last: int) -> None:
    """One QL step with Wilkinson's shift, chasing the bulge from row `last` up to row `first`."""
    gap = (diagonal[first + 1] - diagonal[first]) / (2 * beside[first])
    shift = beside[first] / (gap + math.copysign(math.sqrt(gap * gap + 1), gap))
    lead = diagonal[last] - diagonal[first] + shift
    sine, cosine, moved = 1.0, 1.0, 0.0
    for i in range(last - 1, first - 1, -1):
        bulge, edge = sine * beside[i], cosine * beside[i]
        beside[i + 1] = length = math.sqrt(bulge * bulge + lead * lead)
        if length == 0:
            diagonal[i + 1] -= moved
            beside[last] = 0.0
            return
        sine, cosine = bulge / length, lead / length
        lower = diagonal[i + 1] - moved
        mixed = (diagonal[i] - lower) * sine + 2 * cosine * edge
        moved, lead = sine * mixed, cosine * mixed - edge
        diagonal[i + 1] = lower + moved
        for j in range(basis.shape[1]):
            above, below = basis[i, j], basis[i + 1, j]
            basis[i, j] = cosine * above - sine * below
            basis[i + 1, j] = sine * above + cosine * below
    diagonal[first] -= moved
    beside[first], beside[last] = lead, 0.0
