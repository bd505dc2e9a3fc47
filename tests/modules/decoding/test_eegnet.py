import numpy as np
import pytest

from main.support.errors import InputError
from modules.decoding.eegnet import EEGNet, EEGNetWeights


def random_arrays(channels=16, taps=51, maps=16, features=16, second_taps=16, hidden=16):
    shapes = {
        "spatial": (maps, channels),
        "temporal": (maps, taps),
        "bias1": (maps,),
        "depthwise": (maps, second_taps),
        "pointwise": (features, maps),
        "bias2": (features,),
        "dense": (4, hidden),
        "dense_bias": (4,),
    }
    rng = np.random.default_rng(0)
    return {name: rng.normal(0, shape[-1] ** -0.5, shape) for name, shape in shapes.items()}


def numpy_network(weights, window):
    def correlate(rows, kernels):
        return np.array([np.correlate(r, k, "valid") for r, k in zip(rows, kernels, strict=True)])

    def elu_and_pool(rows, width):
        rows = np.where(rows > 0, rows, np.expm1(np.minimum(rows, 0)))
        return rows[:, : rows.shape[1] // width * width].reshape(len(rows), -1, width).mean(2)

    taps = weights.temporal.shape[1]
    mixed = np.pad(weights.spatial @ window, ((0, 0), ((taps - 1) // 2, taps // 2)))
    first = elu_and_pool(correlate(mixed, weights.temporal) + weights.bias1[:, None], 4)
    second = weights.pointwise @ correlate(first, weights.depthwise) + weights.bias2[:, None]
    hidden = elu_and_pool(second, 16).ravel()
    return weights.dense @ hidden + weights.dense_bias, hidden


@pytest.mark.parametrize(
    ("samples", "sizes"),
    [
        (125, {}),
        (128, {"channels": 64, "taps": 64}),
        (250, {"channels": 8, "taps": 101, "hidden": 32}),
        (101, {"channels": 3, "taps": 5, "maps": 6, "features": 5, "second_taps": 7, "hidden": 5}),
    ],
)
def test_the_kernel_agrees_with_numpy(samples, sizes):
    weights = EEGNetWeights(**random_arrays(**sizes))
    network, rng = EEGNet(weights, samples), np.random.default_rng(1)
    for scale in (20, 1, 0.01, 0):
        window = rng.normal(0, scale, (weights.spatial.shape[1], samples))
        pairs = zip(network.infer(window), numpy_network(weights, window), strict=True)
        for ours, expected in pairs:
            np.testing.assert_allclose(ours, expected, atol=2e-5)


def test_a_result_does_not_depend_on_the_window_before_or_change_with_the_next():
    network = EEGNet(EEGNetWeights(**random_arrays()), 125)
    window = np.random.default_rng(1).normal(size=(16, 125))
    first = network.infer(window)
    assert np.isnan(network.infer(window * np.nan)[0]).all()
    assert np.isfinite(first[0]).all()
    np.testing.assert_array_equal(np.concatenate(network.infer(window)), np.concatenate(first))


@pytest.mark.parametrize("name", random_arrays())
def test_a_layer_of_the_wrong_size_is_refused(name):
    arrays = random_arrays()
    with pytest.raises(InputError, match="do not fit"):
        EEGNetWeights(**arrays | {name: arrays[name][:-1]})


def test_a_window_of_the_wrong_size_is_refused():
    weights = EEGNetWeights(**random_arrays())
    with pytest.raises(InputError, match="gives 0 hidden values"):
        EEGNet(weights, 100)
    with pytest.raises(ValueError, match="expected a window"):
        EEGNet(weights, 125).infer(np.zeros((125, 16)))
