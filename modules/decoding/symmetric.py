"""Functions of small symmetric matrices, compiled, in float64.

LAPACK would bring SciPy into the loop, and may round differently with another number of threads.
"""

import math

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import NDArray

from modules.filtering.vectors import (
    HAS_AVX512,
    first_lane,
    load,
    load_part,
    multiply_add,
    repeat,
    store_part,
    totals,
)
from modules.kernel import kernel

_EPSILON = 2.0**-52
_MOST_SWEEPS = 60
_LEAST_SQUARES = 1e-290
_LANES = 16 if HAS_AVX512 else 8
"""How many columns are worked on at once. It changes no bit of a result."""
_SUMS = 16
"""How many partial sums `inner` keeps. It sets the rounding, so it is the same everywhere."""
_SHIFTS, _FAR_SHIFTS = 32, 6
"""The nodes of the integral in `logarithm`, and those among them beyond the largest eigenvalue."""
_RULES = np.hstack([leggauss(_SHIFTS - _FAR_SHIFTS), leggauss(_FAR_SHIFTS)])
_NODES, _WEIGHTS = (_RULES[0] + 1) / 2, _RULES[1] / 2


@kernel()
def product(a: NDArray, b: NDArray) -> NDArray:
    """a b. Each sum runs in the order of b's rows, and four rows of sums stay in registers."""
    out, right = np.empty((a.shape[0], b.shape[1])), np.ascontiguousarray(b)
    last = len(a) - 1
    for column in range(0, b.shape[1], _LANES):
        for i0 in range(0, len(a), 4):
            i1, i2, i3 = min(i0 + 1, last), min(i0 + 2, last), min(i0 + 3, last)
            sum0 = sum1 = sum2 = sum3 = repeat(0.0, _LANES)
            for k in range(a.shape[1]):
                row = load_part(right, k, column, _LANES)
                sum0 = multiply_add(repeat(a[i0, k], _LANES), row, sum0)
                sum1 = multiply_add(repeat(a[i1, k], _LANES), row, sum1)
                sum2 = multiply_add(repeat(a[i2, k], _LANES), row, sum2)
                sum3 = multiply_add(repeat(a[i3, k], _LANES), row, sum3)
            store_part(out, i0, column, sum0)
            store_part(out, i1, column, sum1)
            store_part(out, i2, column, sum2)
            store_part(out, i3, column, sum3)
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
    left, right = np.ascontiguousarray(a), np.ascontiguousarray(b)
    sums = zeros = repeat(0.0, _SUMS)
    for column in range(0, a.shape[1], _SUMS):
        for i in range(len(a)):
            row = load_part(left, i, column, _SUMS)
            sums = multiply_add(row, load_part(right, i, column, _SUMS), sums)
    return float(first_lane(totals(sums, zeros, zeros, zeros)))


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
    values, beside, vectors = _tridiagonalize(matrix)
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
def logarithm(matrix: NDArray, ridge: float) -> NDArray:
    """Of a positive semi-definite matrix, with a positive `ridge` added to its eigenvalues.

    It needs no eigenvectors: log(x + ridge) - log(ridge) is the integral of 1 / s - 1 / (x + s)
    over s from `ridge` up, and a tridiagonal matrix is quickly inverted for many shifts s at once.
    The error is below 1e-8 while the trace is under a million times the ridge. Beyond 1e15 times,
    rounding outweighs the ridge, and a singular matrix may give any result, NaN included.
    """
    diagonal, beside, basis = _tridiagonalize(matrix)
    size, top = len(matrix), ridge
    for i in range(size):
        top += abs(diagonal[i])
    span, level = math.log(top / ridge), math.log(ridge)
    shifts, weights = np.empty(_SHIFTS), np.empty(_SHIFTS)
    for k in range(_SHIFTS):
        # Gauss and Legendre's rule: over log(s) up to `top`, and over 1 / s beyond it.
        if k < _SHIFTS - _FAR_SHIFTS:
            shifts[k], share = ridge * math.exp(span * _NODES[k]), span * _WEIGHTS[k]
        else:
            shifts[k], share = top / _NODES[k], _WEIGHTS[k] / _NODES[k]
        weights[k], level = -share * shifts[k], level + share
    result = _sum_inverses(diagonal, beside, shifts, weights)
    for i in range(size):
        result[i, i] += level
    return product(transposed(basis), product(result, basis))


@kernel()
def _sum_inverses(diagonal: NDArray, beside: NDArray, shifts: NDArray, weights: NDArray) -> NDArray:
    """Sum the weighted inverses of a tridiagonal matrix plus each shift, from its LDL' factors."""
    size = len(diagonal)
    ratios, middles = np.zeros((size + 1, _SHIFTS)), np.zeros((size + 1, _SHIFTS))
    for i in range(size):
        own, before, after = diagonal[i], beside[i - 1] if i else 0.0, beside[i]
        for k in range(_SHIFTS):
            # Only rounding can make a pivot smaller than its shift.
            inverse = 1 / (max(own + before * ratios[i, k], 0.0) + shifts[k])
            ratios[i + 1, k], middles[i, k] = -after * inverse, weights[k] * inverse
    total, zeros = np.empty((size, size)), repeat(0.0, _SHIFTS)
    middle = zeros
    for j in range(size - 1, -1, -1):
        ratio = load(ratios, j + 1, 0, _SHIFTS)
        squared = multiply_add(ratio, ratio, zeros)
        entries = middle = multiply_add(squared, middle, load(middles, j, 0, _SHIFTS))
        for i in range(j, -1, -1):
            total[i, j] = total[j, i] = first_lane(totals(entries, zeros, zeros, zeros))
            entries = multiply_add(entries, load(ratios, i, 0, _SHIFTS), zeros)
    return total


@kernel()
def _tridiagonalize(matrix: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Apply Householder's reflections. Return the diagonal, what is beside it, and the basis."""
    size = len(matrix)
    a, basis = transposed(matrix), np.zeros((size, size))
    diagonal, beside, pushed = np.empty(size), np.zeros(size), np.zeros((1, size))
    for k in range(size):
        basis[k, k] = 1.0
    for k in range(size):
        # Row k becomes the mirror's normal. Only what lies right of the diagonal is used.
        diagonal[k], squares = a[k, k], 0.0
        for j in range(k + 1, size):
            squares += a[k, j] * a[k, j]
        if not squares > _LEAST_SQUARES:
            continue
        beside[k] = -math.copysign(math.sqrt(squares), a[k, k + 1])
        scale = 1 / (squares - beside[k] * a[k, k + 1])
        a[k, k + 1] -= beside[k]
        zeros = repeat(0.0, _LANES)
        for column in range(0, size, _LANES):
            push = shadow = zeros
            for i in range(k + 1, size):
                weight = repeat(-scale * a[k, i], _LANES)
                push = multiply_add(weight, load_part(a, i, column, _LANES), push)
                shadow = multiply_add(weight, load_part(basis, i, column, _LANES), shadow)
            store_part(pushed, 0, column, push)
            for i in range(k + 1, size):
                row = load_part(basis, i, column, _LANES)
                store_part(basis, i, column, multiply_add(repeat(a[k, i], _LANES), shadow, row))
        overlap = 0.0
        for j in range(k + 1, size):
            overlap += a[k, j] * pushed[0, j]
        overlap *= -scale
        for column in range(0, size, _LANES):
            normal, push = load_part(a, k, column, _LANES), load_part(pushed, 0, column, _LANES)
            push = multiply_add(repeat(overlap, _LANES), normal, push)
            for i in range(k + 1, size):
                row = multiply_add(repeat(a[k, i], _LANES), push, load_part(a, i, column, _LANES))
                store_part(a, i, column, multiply_add(repeat(pushed[0, i], _LANES), normal, row))
    return diagonal, beside, basis


@kernel()
def _sweep(diagonal: NDArray, beside: NDArray, basis: NDArray, first: int, last: int) -> None:
    """One QL step with Wilkinson's shift, chasing the bulge from row `last` up to row `first`."""
    gap = (diagonal[first + 1] - diagonal[first]) / (2 * beside[first])
    shift = beside[first] / (gap + math.copysign(math.sqrt(gap * gap + 1), gap))
    lead = diagonal[last] - diagonal[first] + shift
    sine, cosine, moved = 1.0, 1.0, 0.0
    for i in range(last - 1, first - 1, -1):
        bulge, edge = sine * beside[i], cosine * beside[i]
        squares = bulge * bulge + lead * lead
        beside[i + 1] = length = math.sqrt(squares)
        if squares < _LEAST_SQUARES:
            diagonal[i + 1] -= moved
            beside[last] = 0.0
            return
        # Each step waits for the last, so the one division runs beside the root, not after it.
        inverse, lower = 1 / squares, diagonal[i + 1] - moved
        sine, cosine = bulge * inverse * length, lead * inverse * length
        mixed = ((diagonal[i] - lower) * bulge + 2 * lead * edge) * inverse
        moved, lead = bulge * mixed, lead * mixed - edge
        diagonal[i + 1] = lower + moved
        cosines, zeros = repeat(cosine, _LANES), repeat(0.0, _LANES)
        for column in range(0, len(basis), _LANES):
            above, below = (
                load_part(basis, i, column, _LANES),
                load_part(basis, i + 1, column, _LANES),
            )
            up = multiply_add(repeat(-sine, _LANES), below, zeros)
            down = multiply_add(repeat(sine, _LANES), above, zeros)
            store_part(basis, i, column, multiply_add(cosines, above, up))
            store_part(basis, i + 1, column, multiply_add(cosines, below, down))
    diagonal[first] -= moved
    beside[first], beside[last] = lead, 0.0
