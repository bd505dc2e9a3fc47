"""EEGNet inference (Lawhern et al., 2018), rearranged for speed.

The temporal and spatial convolutions are linear and commute, so channels are mixed first and only
the mixtures are filtered. Batch norms are folded into the weights beside them.
"""

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.weight_arrays import LayerWeights
from modules.kernel import kernel

FIRST_POOL = 4
SECOND_POOL = 16

_TERMS = 8
"""How many products `add_products` sums in one pass. Weights are zero-padded to a multiple."""
_LANES = 16
"""Rows are padded to a multiple of the widest vector register, so loops have no scalar tail."""


@dataclass(frozen=True, eq=False)
class EEGNetWeights(LayerWeights):
    """A trained network as float32 arrays. Convolutions are correlations, as in torch."""

    spatial: NDArray[np.float32]
    """(maps, channels)"""
    temporal: NDArray[np.float32]
    """(maps, taps), applied with zero 'same' padding."""
    bias1: NDArray[np.float32]
    """(maps,)"""
    depthwise: NDArray[np.float32]
    """(maps, taps), applied with no padding."""
    pointwise: NDArray[np.float32]
    """(features, maps)"""
    bias2: NDArray[np.float32]
    """(features,)"""
    dense: NDArray[np.float32]
    """(classes, hidden size)"""
    dense_bias: NDArray[np.float32]
    """(classes,)"""

    def __post_init__(self) -> None:
        super().__post_init__()
        layers = {layer.name: getattr(self, layer.name) for layer in fields(EEGNetWeights)}
        for name, array in layers.items():
            if array.ndim != (1 if "bias" in name else 2) or array.size == 0:
                raise InputError(f"The weights '{name}' cannot have the shape {array.shape}.")
            if not np.isfinite(array).all():
                raise InputError(f"The weights '{name}' hold NaN or infinity.")
        maps = {len(self.spatial), len(self.temporal), len(self.bias1), len(self.depthwise)}
        if (
            maps != {self.pointwise.shape[1]}
            or len(self.bias2) != len(self.pointwise)
            or len(self.dense_bias) != len(self.dense)
        ):
            shapes = ", ".join(f"{name} {array.shape}" for name, array in layers.items())
            raise InputError(f"The network's layers do not fit one another: {shapes}.")

    @property
    def hidden_size(self) -> int:
        return self.dense.shape[1]

    @property
    def pools(self) -> tuple[int, int]:
        """How many samples the first and the second pool average."""
        return FIRST_POOL, SECOND_POOL

    def check_window(self, window_samples: int) -> None:
        self.check_layers(window_samples)

    def check_layers(self, window_samples: int) -> None:
        """Refuse a length of the first layer's input that does not give the last its own."""
        first_pool, second_pool = self.pools
        steps = window_samples // first_pool - self.depthwise.shape[1] + 1
        hidden_size = len(self.pointwise) * max(0, steps // second_pool)
        if hidden_size != self.hidden_size:
            raise InputError(
                f"A window of {window_samples} samples gives {hidden_size} hidden values, "
                f"but the network's last layer takes {self.hidden_size}."
            )


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def padded(weights: NDArray) -> NDArray:
    """With zeros after each row, up to a length that `add_products` takes."""
    return np.pad(weights, ((0, 0), (0, -weights.shape[1] % _TERMS)))


class EEGNet:
    """Runs `weights` on windows of `window_samples`."""

    resting, informed = 0.0, True

    def __init__(self, weights: EEGNetWeights, window_samples: int) -> None:
        weights.check_layers(window_samples)
        first_pool, second_pool = weights.pools
        maps, channels = weights.spatial.shape
        spatial, temporal = padded(weights.spatial), padded(weights.temporal)
        depthwise, pointwise = padded(weights.depthwise), padded(weights.pointwise)
        width = _round_up(window_samples, _LANES)
        steps = weights.hidden_size // len(pointwise) * second_pool
        self._shape = (channels, window_samples)
        self._logits = np.zeros(len(weights.dense), np.float32)
        self._hidden = np.zeros(weights.hidden_size, np.float32)

        def zeros(*shape: int) -> NDArray:
            return np.zeros(shape, np.float32)

        pooled = zeros(maps, max(window_samples // first_pool, steps + depthwise.shape[1]))
        self._first_block = (
            *(spatial, temporal, weights.bias1, (weights.temporal.shape[1] - 1) // 2),
            *(zeros(spatial.shape[1] * width), zeros(width + temporal.shape[1]), zeros(width)),
            *(pooled, first_pool),
        )
        self._second_block = (
            *(pooled, depthwise, pointwise, weights.bias2, weights.dense, weights.dense_bias),
            *(zeros(pointwise.shape[1] * steps), zeros(len(pointwise) * steps)),
            *(self._hidden, self._logits),
        )

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The logits and the hidden state of one (channels, samples) window, as new arrays."""
        if window.shape != self._shape:
            raise ValueError(f"expected a window of {self._shape}, but was given {window.shape}")
        _first_block(np.ascontiguousarray(window, np.float32), *self._first_block)
        _second_block(*self._second_block)
        return self._logits.copy(), self._hidden.copy()


@kernel()
def add_products(total: NDArray, weights: NDArray, source: NDArray, stride: int) -> None:
    """total[t] += sum over k of weights[k] * source[k * stride + t].

    A stride of 1 is a convolution; a stride of one row mixes rows. Unsigned indices spare numba
    its test for negative ones, which would stop the loop from vectorising.
    """
    step = np.uint64(stride)
    for k in range(0, len(weights), _TERMS):
        w0, w1, w2, w3 = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        w4, w5, w6, w7 = weights[k + 4], weights[k + 5], weights[k + 6], weights[k + 7]
        for t in range(len(total)):
            i0 = np.uint64(k * stride + t)
            i2 = i0 + step + step
            i4 = i2 + step + step
            i6 = i4 + step + step
            total[t] += (
                (w0 * source[i0] + w1 * source[i0 + step])
                + (w2 * source[i2] + w3 * source[i2 + step])
                + (w4 * source[i4] + w5 * source[i4 + step])
                + (w6 * source[i6] + w7 * source[i6 + step])
            )


@kernel()
def elu(values: NDArray) -> None:
    """In place. A call of exp would not vectorise, so this takes the series of expm1(x / 32) and
    doubles its argument five times: expm1(2y) = expm1(y) (expm1(y) + 2). Good to 1e-6."""
    one, two = np.float32(1), np.float32(2)
    for t in range(len(values)):
        x = values[t]
        y = np.float32(-0.5) if x < np.float32(-16) else x * np.float32(1 / 32)
        tail = np.float32(1 / 6) + y * (np.float32(1 / 24) + y * np.float32(1 / 120))
        curve = y * (one + y * (np.float32(1 / 2) + y * tail))
        for _ in range(5):
            curve *= curve + two
        values[t] = x if x > np.float32(0) else curve


@kernel(inline="always")
def _average(values: NDArray, pool: int, means: NDArray, count: int) -> None:
    """The first `count` of `means` become those of each `pool` values in turn."""
    for t in range(count):
        total = np.float32(0)
        for offset in range(pool):
            total += values[pool * t + offset]
        means[t] = total / np.float32(pool)


@kernel()
def _first_block(
    window: NDArray,
    spatial: NDArray,
    temporal: NDArray,
    bias: NDArray,
    left_padding: int,
    rows: NDArray,
    mixed: NDArray,
    filtered: NDArray,
    pooled: NDArray,
    pool: int,
) -> None:
    """Mix, filter, ELU and pool `window` into `pooled`. The three arrays before it are scratch."""
    channels, samples = window.shape
    width = len(filtered)
    for channel in range(channels):
        row = rows[channel * width :]
        for t in range(samples):
            row[t] = window[channel, t]
    inside = mixed[left_padding : left_padding + width]
    for index in range(len(spatial)):
        level = bias[index]
        for t in range(width):
            inside[t] = 0
            filtered[t] = level
        add_products(inside, spatial[index], rows, width)
        add_products(filtered, temporal[index], mixed, 1)
        elu(filtered)
        if pool == FIRST_POOL:  # A constant length unrolls the loop.
            _average(filtered, FIRST_POOL, pooled[index], samples // FIRST_POOL)
        else:
            _average(filtered, pool, pooled[index], samples // pool)


@kernel()
def _second_block(
    pooled: NDArray,
    depthwise: NDArray,
    pointwise: NDArray,
    bias: NDArray,
    dense: NDArray,
    dense_bias: NDArray,
    filtered: NDArray,
    features: NDArray,
    hidden: NDArray,
    logits: NDArray,
) -> None:
    """Filter, mix, ELU and pool `pooled` into `hidden`, then apply the dense layer."""
    steps = len(features) // len(pointwise)
    for t in range(len(filtered)):
        filtered[t] = 0
    for index in range(len(depthwise)):
        row = filtered[index * steps : (index + 1) * steps]
        add_products(row, depthwise[index], pooled[index], 1)
    for index in range(len(pointwise)):
        row = features[index * steps : (index + 1) * steps]
        for t in range(steps):
            row[t] = bias[index]
        add_products(row, pointwise[index], filtered, steps)
    elu(features)
    if len(features) == SECOND_POOL * len(hidden):
        _average(features, SECOND_POOL, hidden, len(hidden))
    else:
        _average(features, len(features) // len(hidden), hidden, len(hidden))
    for index in range(len(logits)):
        total = dense_bias[index]
        for unit in range(len(hidden)):
            total += dense[index, unit] * hidden[unit]
        logits[index] = total
