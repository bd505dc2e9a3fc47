"""The compiled steps of the Kalman filter.

Position never enters the statistics, the covariance or the gain, so these kernels keep only the
last five states: the four velocities and the constant. With H hidden units, A, W, R and P are
(5, 5); S and C are stored transposed, (5, H), like K; T and its inverse are (H, H).

Each argument adds to the cost of a call from Python, so matrices of one shape travel in a stack:

    small (8, 5, 5): A, W, R, P and four for scratch
    wide (4, 5, H): S, C, K and one for scratch
    large (4, H, H): T, its inverse and two for scratch
"""

import math

from numpy.typing import NDArray

from modules.kernel import kernel

NOISE_FLOOR = 1e-6
"""The least noise that a hidden unit is believed to have, as a share of the units' mean power."""

RANK_TOLERANCE = 1e-9
"""A direction with less than this share of a matrix's trace counts as rounding error."""


@kernel()
def decode(
    M1: NDArray, M2: NDArray, z: NDArray, x: NDArray, moved: NDArray, max_speed: float
) -> bool:
    """x = M1 x + M2 z over all seven states. If that is not finite, keep x and return False."""
    for i in range(7):
        total = 0.0
        for j in range(7):
            total += M1[i, j] * x[j]
        for j in range(z.size):
            total += M2[i, j] * z[j]
        if not math.isfinite(total):
            return False
        moved[i] = total
    speed = abs(moved[2]) + abs(moved[3]) + abs(moved[4]) + abs(moved[5])
    scale = max_speed / speed if speed > max_speed else 1.0
    for i in range(7):
        x[i] = moved[i] * scale if 2 <= i < 6 else moved[i]
    return True


@kernel()
def adapt(
    small: NDArray,
    wide: NDArray,
    large: NDArray,
    samples: NDArray,
    weights: NDArray,
    z: NDArray,
    forgetting: float,
    n: float,
    invert_afresh: bool,
) -> float:
    """One CLDA update. Returns the new n; or NaN, with nothing changed, as `_accumulate` does."""
    R, S, T, T_inverse, u = small[2], wide[0], large[0], large[1], large[2, 0]
    n = forgetting * n + _accumulate(R, S, T, T_inverse, samples, weights, z, forgetting, u)
    if not math.isnan(n):
        regress(small, wide)
        if invert_afresh:
            invert(wide, large)
        riccati(small, wide, large, n)
    return n


@kernel()
def _accumulate(
    R: NDArray,
    S: NDArray,
    T: NDArray,
    T_inverse: NDArray,
    samples: NDArray,
    weights: NDArray,
    z: NDArray,
    forgetting: float,
    u: NDArray,
) -> float:
    """Fade the statistics once, then add z with each of `samples` (n, 7) at its weight (n,).

    Returns the weight added; or NaN, with nothing changed, if an input is not finite.
    """
    weight, squares = 0.0, 0.0
    for k in range(weights.size):
        weight += weights[k]
        for i in range(7):
            squares += samples[k, i] * samples[k, i]
    for j in range(z.size):
        squares += z[j] * z[j]
    if not math.isfinite(weight + squares):
        return math.nan
    for i in range(5):
        mean = 0.0
        for j in range(5):
            R[i, j] *= forgetting
        for k in range(weights.size):
            part = weights[k] * samples[k, 2 + i]
            mean += part
            for j in range(5):
                R[i, j] += part * samples[k, 2 + j]
        for j in range(z.size):
            S[i, j] = forgetting * S[i, j] + mean * z[j]
    _add_observation(T, T_inverse, z, weight, forgetting, u)
    return weight


@kernel()
def _add_observation(
    T: NDArray, T_inverse: NDArray, z: NDArray, weight: float, forgetting: float, u: NDArray
) -> None:
    """T = forgetting T + weight z z', and its inverse by Sherman-Morrison. `u` is scratch."""
    leverage = 0.0
    for i in range(z.size):
        total = 0.0
        for j in range(z.size):
            total += T_inverse[i, j] * z[j]
        u[i] = total
        leverage += total * z[i]
    shrink = weight / (forgetting + weight * leverage)
    growth = 1.0 / forgetting
    for i in range(z.size):
        added, removed = weight * z[i], shrink * u[i]
        for j in range(z.size):
            T[i, j] = forgetting * T[i, j] + added * z[j]
        for j in range(z.size):
            T_inverse[i, j] = growth * (T_inverse[i, j] - removed * u[j])


@kernel()
def regress(small: NDArray, wide: NDArray) -> None:
    """C = S pinv(R)."""
    R, R_inverse, S, C = small[2], small[4], wide[0], wide[1]
    pseudo_inverse(R, R_inverse, small[5], small[6])
    multiply(R_inverse, S, C)


@kernel()
def invert(wide: NDArray, large: NDArray) -> None:
    """Derive T's inverse afresh.

    A unit that is dead, constant or a copy of others has no noise of its own, which makes Q
    singular. Eliminating through n Q = T - C S' finds such units, and their noise is raised to the
    floor by adding to T's diagonal before it is inverted. Healthy units are left exactly alone.
    """
    S, C = wide[0], wide[1]
    T, T_inverse, noise, raised = large[0], large[1], large[2], large[3]
    size = len(T)
    power = 0.0
    for i in range(size):
        power += T[i, i] / size
        for j in range(size):
            raised[i, j] = noise[i, j] = T[i, j]
            T_inverse[i, j] = 1.0 if i == j else 0.0
            for k in range(5):
                noise[i, j] -= C[k, i] * S[k, j]
    floor = NOISE_FLOOR * power if power > 1e-100 else 1.0
    for k in range(size):
        pivot = max(noise[k, k], floor)
        raised[k, k] += pivot - noise[k, k]
        for i in range(k + 1, size):
            factor = noise[i, k] / pivot
            for j in range(k + 1, size):
                noise[i, j] -= factor * noise[k, j]
    solve(raised, T_inverse, size)


@kernel()
def riccati(small: NDArray, wide: NDArray, large: NDArray, n: float) -> None:
    """P = A P A' + W; K = P C' inv(C P C' + Q); P = P - K C P.

    Since n (C P C' + Q) = T - C D C' with D = R - n P, Woodbury's identity gives K = F V, where
    V = C' inv(T), M = V C and F = n P inv(I - M D). So the only system to solve is 5 x 5.
    """
    A, W, R, P = small[0], small[1], small[2], small[3]
    M, D, system, F = small[4], small[5], small[6], small[7]
    C, K, V, T_inverse = wide[1], wide[2], wide[3], large[1]
    multiply(A, P, M)
    multiply(M, A.T, P)
    for i in range(5):
        for j in range(5):
            P[i, j] += W[i, j]
            D[i, j] = R[i, j] - n * P[i, j]
            F[i, j] = n * P[i, j]
    multiply(C, T_inverse.T, V)
    multiply(V, C.T, M)
    multiply(D, M, system)
    for i in range(5):
        for j in range(5):
            system[i, j] = (1.0 if i == j else 0.0) - system[i, j]
    solve(system, F, 5)
    for i in range(5):
        for j in range(i):
            F[i, j], F[j, i] = F[j, i], F[i, j]
    multiply(F, V, K)
    multiply(F, M, system)
    multiply(system, P, D)
    for i in range(5):
        for j in range(i + 1):
            P[i, j] = P[j, i] = 0.5 * (P[i, j] + P[j, i] - D[i, j] - D[j, i])


# The matrices below are so small that a call into LAPACK costs more than the work.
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
