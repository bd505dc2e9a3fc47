"""Linear algebra for matrices so small that a call into LAPACK costs more than the work.

Every function writes into float64 arrays that it is given.
"""

import math

from numpy.typing import NDArray

from modules.kernel import kernel

RANK_TOLERANCE = 1e-9
"""A direction with less than this share of a matrix's trace counts as rounding error."""


@kernel()
def multiply(a: NDArray, b: NDArray, out: NDArray) -> None:
    """out = a b, where a has five rows. Their sums run side by side, so none waits for the last."""
    for j in range(b.shape[1]):
        s0 = s1 = s2 = s3 = s4 = 0.0
        for k in range(len(b)):
            factor = b[k, j]
            s0 += a[0, k] * factor
            s1 += a[1, k] * factor
            s2 += a[2, k] * factor
            s3 += a[3, k] * factor
            s4 += a[4, k] * factor
        out[0, j], out[1, j], out[2, j], out[3, j], out[4, j] = s0, s1, s2, s3, s4


@kernel(inline="always")
def solve(a: NDArray, b: NDArray, size: int) -> None:
    """Replace b with inv(a) b, by Gauss-Jordan elimination with row swaps. Destroys a.

    Both are (size, size). This is inlined, so that a constant size unrolls its loops.
    """
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(a[i, k]) > abs(a[best, k]):
                best = i
        scale = 1.0 / a[best, k]
        for j in range(size):
            a[best, j], a[k, j] = a[k, j], a[best, j] * scale
        for j in range(size):
            b[best, j], b[k, j] = b[k, j], b[best, j] * scale
        for i in range(size):
            if i != k:
                factor = a[i, k]
                for j in range(size):
                    a[i, j] -= factor * a[k, j]
                for j in range(size):
                    b[i, j] -= factor * b[k, j]


@kernel()
def pseudo_inverse(a: NDArray, out: NDArray, factor: NDArray, gram: NDArray) -> None:
    """out = pinv(a), for a (5, 5) positive semi-definite a. `factor` and `gram` are scratch.

    Cholesky's method gives a = U'U, with a row of zeros in U for each missing rank. Then
    pinv(a) = X'X, where X = inv(U U') U over the other rows.
    """
    size = 5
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
    multiply(factor, factor.T, gram)
    for i in range(size):
        if factor[i, i] == 0.0:
            gram[i, i] = 1.0
    solve(gram, factor, size)
    multiply(factor.T, factor, out)
