"""Linear algebra for matrices so small that a call into LAPACK costs more than the work.

Every function writes into float64 arrays that it is given.
"""

import math

from numpy.typing import NDArray

from modules.kernel import kernel

RANK_TOLERANCE = 1e-9
"""A direction with less than this share of a matrix's trace counts as rounding error."""


@kernel()
def dot_rows(a: NDArray, b: NDArray, out: NDArray) -> None:
    """out = a b'."""
    for i in range(a.shape[0]):
        for j in range(b.shape[0]):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[i, k] * b[j, k]
            out[i, j] = total


@kernel()
def multiply(a: NDArray, b: NDArray, out: NDArray) -> None:
    """out = a b."""
    for i in range(a.shape[0]):
        for j in range(b.shape[1]):
            out[i, j] = 0.0
        for k in range(a.shape[1]):
            factor = a[i, k]
            for j in range(b.shape[1]):
                out[i, j] += factor * b[k, j]


@kernel()
def solve(a: NDArray, b: NDArray) -> None:
    """Replace b with inv(a) b, by Gauss-Jordan elimination with row swaps. Destroys a."""
    size, columns = b.shape
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        scale = 1.0 / a[best, k]
        for j in range(size):
            a[best, j], a[k, j] = a[k, j], a[best, j] * scale
        for j in range(columns):
            b[best, j], b[k, j] = b[k, j], b[best, j] * scale
        for i in range(size):
            if i != k:
                factor = a[i, k]
                for j in range(size):
                    a[i, j] -= factor * a[k, j]
                for j in range(columns):
                    b[i, j] -= factor * b[k, j]


@kernel()
def pseudo_inverse(a: NDArray, out: NDArray, factor: NDArray, gram: NDArray) -> None:
    """out = pinv(a), for a symmetric positive semi-definite a. `factor` and `gram` are scratch.

    Cholesky's method gives a = U'U, with a row of zeros in U for each missing rank. Then
    pinv(a) = X'X, where X = inv(U U') U over the other rows.
    """
    size = a.shape[0]
    negligible = 0.0
    for i in range(size):
        negligible += RANK_TOLERANCE * a[i, i]
    for i in range(size):
        for j in range(size):
            remainder = a[i, j]
            for k in range(i):
                remainder -= factor[k, i] * factor[k, j]
            factor[i, j] = remainder if j >= i else 0.0
        scale = 1.0 / math.sqrt(factor[i, i]) if factor[i, i] > negligible else 0.0
        for j in range(size):
            factor[i, j] *= scale
    dot_rows(factor, factor, gram)
    for i in range(size):
        if factor[i, i] == 0.0:
            gram[i, i] = 1.0
    solve(gram, factor)
    for i in range(size):
        for j in range(size):
            total = 0.0
            for k in range(size):
                total += factor[k, i] * factor[k, j]
            out[i, j] = total
