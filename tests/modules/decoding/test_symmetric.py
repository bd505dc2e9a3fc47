import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power

from modules.decoding.symmetric import (
    add,
    compose,
    decompose,
    inner,
    logarithm,
    power,
    product,
    transposed,
)

SIZES, SEEDS = st.integers(1, 32), st.integers(0, 2**32 - 1)
# Drawn from so few, eigenvalues are often zero or repeated.
EIGENVALUES = st.lists(
    st.sampled_from([0.0, 1.0, 1.0 + 1e-12, -1.0, 1e-9, 1e6]) | st.floats(-10, 10, width=32),
    min_size=1,
    max_size=32,
)


def with_eigenvalues(values, seed):
    axes = np.linalg.qr(np.random.default_rng(seed).normal(size=(len(values),) * 2))[0]
    matrix = axes * values @ axes.T
    return (matrix + matrix.T) / 2


def assert_decomposed(matrix):
    before, tolerance = matrix.copy(), 1e-12 * np.abs(matrix).max()
    values, vectors = decompose(matrix)
    np.testing.assert_array_equal(matrix, before)
    np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), 0, tolerance)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(len(matrix)), 0, 1e-12)
    np.testing.assert_allclose(vectors.T * values @ vectors, matrix, 0, tolerance)
    np.testing.assert_allclose(compose(values, vectors), matrix, 0, tolerance)


@given(SIZES, SIZES, SIZES, SEEDS)
def test_arithmetic_equals_numpys(rows, inside, columns, seed):
    rng = np.random.default_rng(seed)
    (a, other), b = rng.normal(size=(2, rows, inside)), rng.normal(size=(inside, columns))
    np.testing.assert_allclose(product(a, b), a @ b, atol=1e-12)
    np.testing.assert_array_equal(transposed(a), a.T)
    assert inner(a, other) == pytest.approx(np.vdot(a, other), abs=1e-11)
    expected = a - 0.3 * other
    add(a, -0.3, other)
    np.testing.assert_allclose(a, expected, atol=1e-15)


@given(EIGENVALUES, SEEDS, st.sampled_from([1e-30, 1.0, 1e30]))
def test_eigenvalues_equal_lapacks_even_if_zero_or_repeated(values, seed, scale):
    assert_decomposed(with_eigenvalues(scale * np.array(values), seed))


@given(SIZES, SIZES, SEEDS)
def test_covariances_of_few_samples_and_flat_channels(size, samples, seed):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(size, samples)) * (rng.random((size, 1)) < 0.8)
    assert_decomposed(signal @ signal.T)


@pytest.mark.parametrize("size", [1, 2, 3, 21, 32])
def test_matrices_of_a_special_form(size):
    beside = np.eye(size, k=1) + np.eye(size, k=-1)
    wilkinson = np.diag(np.abs(np.arange(size) - size // 2)) + beside
    graded = np.outer(*[10.0 ** -np.arange(size)] * 2)
    for matrix in (0 * beside, np.eye(size), np.ones((size, size)), beside, wilkinson, graded):
        assert_decomposed(matrix)


@given(SIZES, SEEDS, st.sampled_from([-1.0, -0.5, 0.5]))
def test_powers_of_singular_matrices_equal_scipys(size, seed, exponent):
    signal = np.random.default_rng(seed).normal(size=(size, max(1, size // 2)))
    expected = fractional_matrix_power(signal @ signal.T + 0.01 * np.eye(size), exponent)
    np.testing.assert_allclose(power(signal @ signal.T, exponent, 0.01), expected.real, atol=1e-8)


@given(SIZES, SEEDS, st.sampled_from([np.nan, np.inf, -np.inf]))
def test_what_is_not_finite_comes_back_so_and_does_not_hang(size, seed, bad):
    rng = np.random.default_rng(seed)
    matrix, (row, column) = with_eigenvalues(rng.normal(size=size), seed), rng.choice(size, 2)
    matrix[row, column] = matrix[column, row] = bad
    assert not np.isfinite(compose(*decompose(matrix))).all()


@given(SIZES, SIZES, SEEDS, st.sampled_from([0.0, 1e-6, 1.0, 100.0]))
def test_logarithms_equal_those_from_lapacks_eigenvalues(size, samples, seed, scale):
    signal = np.random.default_rng(seed).normal(size=(size, samples))
    matrix = scale * signal @ signal.T
    values, axes = np.linalg.eigh(matrix)
    expected = axes * np.log(values + 0.1) @ axes.T
    np.testing.assert_allclose(logarithm(matrix, 0.1), expected, 0, 1e-8)


def test_the_logarithm_of_a_huge_singular_matrix_is_close():
    values = np.array([0, 0, 1e-3, 1, 1e3, 1e9])
    found = np.linalg.eigvalsh(logarithm(with_eigenvalues(values, 0), 0.1))
    np.testing.assert_allclose(found, np.log(values + 0.1), 0, 1e-4)
