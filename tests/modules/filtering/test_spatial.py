import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.filtering.affine import Affine, SpatialFilter
from modules.filtering.spatial import SpatialState


@settings(deadline=None, derandomize=True, max_examples=60)
@given(st.integers(1, 70), st.integers(1, 70), st.lists(st.integers(0, 50), max_size=8))
@example(64, 4, [3, 4])
@example(19, 7, [1, 21])
@example(64, 64, [5, 13])
@example(64, 4, [4, 19])
@example(16, 7, [4, 20])
def test_any_shape_equals_numpy_and_any_chunking_gives_the_same_bits(channels, outputs, cuts):
    rng = np.random.default_rng(0)
    shapes = [(channels, outputs), channels, outputs, (50, channels)]
    matrix, center, offset, samples = (rng.normal(size=s).astype(np.float32) for s in shapes)
    centered = samples.astype(float) - center
    samples[3, 0], samples[20, -1] = np.nan, -np.inf
    centered[3, 0] = centered[20, -1] = 0
    affine = Affine(matrix, center, offset, center)
    spatial = SpatialFilter(affine)
    whole = spatial.process(samples)
    np.testing.assert_allclose(whole, centered @ matrix + offset, atol=5e-5)
    np.testing.assert_allclose(affine.apply(samples), centered @ matrix + offset, atol=1e-12)
    pieces = [spatial.process(piece) for piece in np.split(samples, sorted(cuts))]
    assert np.concatenate(pieces).tobytes() == whole.tobytes()


@pytest.mark.parametrize("outputs", [4, 64])
@pytest.mark.parametrize("centered", [False, True])
def test_electrode_offsets_cost_no_accuracy(outputs, centered):
    rng = np.random.default_rng(0)
    offsets = rng.normal(0, 50_000, 64).astype(np.float32)
    matrix = rng.normal(size=(64, outputs))
    matrix -= np.outer(offsets, offsets @ matrix) / (offsets @ offsets)  # The offsets cancel.
    center = offsets * centered
    affine = Affine(matrix.astype(np.float32), center, np.zeros(outputs, np.float32), center)
    samples = (offsets + rng.normal(0, 20, (200, 64))).astype(np.float32)
    mixed = SpatialFilter(affine).process(samples)
    np.testing.assert_allclose(mixed, affine.apply(samples), rtol=1e-7, atol=1e-8)


def test_cleaning_equals_zeroing_and_mixing_back():
    rng = np.random.default_rng(1)
    state = SpatialState("ica", rng.normal(size=(5, 5)), rng.normal(size=5))
    samples = rng.normal(size=(30, 5)).astype(np.float32)
    sources = (samples - state.mean) @ state.matrix.T * [1, 0, 1, 0, 1]
    expected = np.linalg.solve(state.matrix, sources.T).T + state.mean
    cleaned = SpatialFilter(state.affine([3, 1, 1])).process(samples)
    np.testing.assert_allclose(cleaned, expected, atol=1e-4)
    np.testing.assert_array_equal(SpatialFilter(state.affine([])).process(samples), samples)


def test_a_description_tells_states_and_uses_apart():
    first, second = (SpatialState("ica", np.eye(3), np.full(3, mean)) for mean in (0, 1))
    entries = {s.describe(remove) for s in (first, second) for remove in (None, [], [0], [0, 1])}
    assert len(entries) == 8
    assert first.describe([1, 0]) == first.describe((0, 1))


@pytest.mark.parametrize("number", [-1, 2, 3])
def test_a_component_that_was_not_fitted_is_refused(number):
    with pytest.raises(InputError, match=f"no component {number}: the state has 2"):
        SpatialState("ica", np.eye(3)[:2], np.zeros(3)).affine([number])
