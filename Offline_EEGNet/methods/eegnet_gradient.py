"""EEGNet's gradient on the CPU, where autograd's overhead would cost more than the arithmetic.

Every array is (maps, samples * batch), with the batch innermost. A row is then one long vector,
and a shift in time is an offset along it. Each layer returns its output, and the function that
turns the gradient of that output into the gradient of its input.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from torch import Tensor, nn

from modules.decoding.eegnet import add_products, elu
from modules.kernel import kernel
from Offline_EEGNet.methods.eegnet_network import (
    FIRST_POOL,
    MAPS,
    SECOND_POOL,
    TEMPORAL_TAPS,
    ChannelsFirstEEGNet,
)

Backward = Callable[[NDArray], NDArray]
_TAPS_AT_ONCE = 8


class _Weight(NamedTuple):
    """Views of a parameter and of its `grad`, as matrices."""

    values: NDArray
    gradient: NDArray

    @classmethod
    def of(cls, parameter: Tensor) -> "_Weight":
        assert parameter.grad is not None
        return cls(_matrix(parameter), _matrix(parameter.grad))


class _Norm(NamedTuple):
    """Views of a batch norm."""

    layer: nn.BatchNorm1d
    weight: _Weight
    bias: _Weight
    mean: NDArray
    variance: NDArray

    @classmethod
    def of(cls, layer: nn.BatchNorm1d) -> "_Norm":
        assert layer.running_mean is not None and layer.running_var is not None
        running = _matrix(layer.running_mean), _matrix(layer.running_var)
        return cls(layer, _Weight.of(layer.weight), _Weight.of(layer.bias), *running)


class CpuGradient:
    """Runs `network` as in training. Each of its parameters must already have a `grad`."""

    def __init__(self, network: ChannelsFirstEEGNet) -> None:
        self._dropout = network.dropout
        self._spatial = _Weight.of(network.spatial.weight)
        self._temporal = _Weight.of(network.temporal.weight)
        self._spatial_norm = _Norm.of(network.spatial_norm)
        self._depthwise = _Weight.of(network.depthwise.weight)
        self._pointwise = _Weight.of(network.pointwise.weight)
        self._separable_norm = _Norm.of(network.separable_norm)
        self._dense = _Weight.of(network.dense.weight)
        self._bias = _Weight.of(network.dense.bias)

    def forward(self, windows: Tensor) -> tuple[Tensor, Callable[[Tensor], None]]:
        """Compute the logits (batch, classes) of `windows` (batch, channels, samples).

        Also returns the function that takes their gradient, and overwrites each parameter's.
        """
        batch, channels, _ = windows.shape
        dropout = self._dropout.p
        inputs = np.ascontiguousarray(windows.numpy().transpose(2, 0, 1)).reshape(-1, channels)
        maps = self._spatial.values @ inputs.T
        maps, temporal = _convolve(maps, self._temporal, TEMPORAL_TAPS // 2, batch)
        maps, first_pool = _activate(maps, self._spatial_norm, FIRST_POOL, dropout, batch)
        maps, depthwise = _convolve(maps, self._depthwise, 0, batch)
        maps, pointwise = _mix(maps, self._pointwise)
        maps, second_pool = _activate(maps, self._separable_norm, SECOND_POOL, dropout, batch)
        maps, dense = _mix(maps, self._dense)

        def backward(of_logits: Tensor) -> None:
            gradient = of_logits.numpy().T
            self._bias.gradient[:, 0] = gradient.sum(axis=1)
            for layer in (dense, second_pool, pointwise, depthwise, first_pool, temporal):
                gradient = layer(gradient)
            self._spatial.gradient[:] = gradient @ inputs

        return torch.from_numpy((maps + self._bias.values).T), backward


def _matrix(tensor: Tensor) -> NDArray:
    return tensor.detach().view(len(tensor), -1).numpy()


def _dot(left: NDArray, right: NDArray) -> NDArray:
    """Multiply and sum along the last axis, which is kept."""
    return (left[..., None, :] @ right[..., None])[..., 0]


def _mix(maps: NDArray, weight: _Weight) -> tuple[NDArray, Backward]:
    def backward(gradient: NDArray) -> NDArray:
        weight.gradient[:] = gradient @ maps.T
        return weight.values.T @ gradient

    return weight.values @ maps, backward


def _convolve(maps: NDArray, weight: _Weight, padding: int, batch: int) -> tuple[NDArray, Backward]:
    """Filter each map with its own taps, or with those that it shares with its neighbours."""
    sharing = MAPS // len(weight.values)
    taps = weight.values.repeat(sharing, axis=0)
    width = taps.shape[1]
    filtered, padded = _correlate(maps, taps, padding, batch)

    def backward(gradient: NDArray) -> NDArray:
        row, item = padded.strides
        shifted = as_strided(padded, (MAPS, width, gradient.shape[1]), (row, batch * item, item))
        of_taps = _dot(shifted, gradient[:, None])
        weight.gradient[:] = of_taps.reshape(-1, sharing, width).sum(axis=1)
        return _correlate(gradient, taps[:, ::-1].copy(), width - 1 - padding, batch)[0]

    return filtered, backward


@kernel()
def _correlate(maps: NDArray, taps: NDArray, padding: int, batch: int) -> tuple[NDArray, NDArray]:
    """Return the filtered maps, and the maps with their padding of zeros."""
    count, width = taps.shape
    length = maps.shape[1] + (2 * padding - width + 1) * batch
    whole = np.zeros(-(-width // _TAPS_AT_ONCE) * _TAPS_AT_ONCE, maps.dtype)
    padded = np.zeros((count, length + len(whole) * batch), maps.dtype)
    filtered = np.zeros((count, length), maps.dtype)
    for index in range(count):
        source, inside = maps[index], padded[index, padding * batch :]
        for t in range(len(source)):
            inside[t] = source[t]
        for tap in range(width):
            whole[tap] = taps[index, tap]
        add_products(filtered[index], whole, padded[index], batch)
    return filtered, padded


def _activate(
    maps: NDArray, norm: _Norm, pool: int, dropout: float, batch: int
) -> tuple[NDArray, Backward]:
    """Apply a batch norm, an ELU, a pool and dropout. This overwrites `maps`."""
    count = maps.shape[1]
    ones = np.ones((count, 1), np.float32)
    mean = maps @ ones / count
    centered = np.subtract(maps, mean, out=maps)
    variance = _dot(centered, centered) / count
    norm.mean[:] += norm.layer.momentum * (mean - norm.mean)
    norm.variance[:] += norm.layer.momentum * (variance * (count / (count - 1)) - norm.variance)
    scale = 1 / np.sqrt(variance + norm.layer.eps)
    gain = norm.weight.values * scale
    is_kept = torch.rand(MAPS, count // batch // pool * batch).numpy() >= dropout
    shares = is_kept * np.float32(1 / (1 - dropout) / pool)
    active, pooled = _elu_and_pool(centered, gain, norm.bias.values, shares, pool, batch)

    def backward(of_pooled: NDArray) -> NDArray:
        gradient = _before_elu_and_pool(of_pooled * shares, active, pool, batch)
        of_bias, of_weight = gradient @ ones, _dot(gradient, centered) * scale
        norm.bias.gradient[:], norm.weight.gradient[:] = of_bias, of_weight
        _before_norm(gradient, centered, gain, of_weight * scale / count, of_bias / count)
        return gradient

    return pooled, backward


@kernel()
def _elu_and_pool(
    centered: NDArray, gain: NDArray, bias: NDArray, shares: NDArray, pool: int, batch: int
) -> tuple[NDArray, NDArray]:
    """Return the ELU's output, and the sums of its pools times their `shares`."""
    active, pooled = np.zeros(centered.shape, np.float32), np.zeros(shares.shape, np.float32)
    for index in range(len(centered)):
        row, factor, level = active[index], gain[index, 0], bias[index, 0]
        for t in range(len(row)):
            row[t] = factor * centered[index, t] + level
        elu(row)
        for sample in range(shares.shape[1] // batch * pool):
            source, target = np.uint64(sample * batch), np.uint64(sample // pool * batch)
            for window in range(np.uint64(batch)):
                pooled[index, target + window] += row[source + window]
        for t in range(shares.shape[1]):
            pooled[index, t] *= shares[index, t]
    return active, pooled


@kernel()
def _before_elu_and_pool(of_sums: NDArray, active: NDArray, pool: int, batch: int) -> NDArray:
    """Return the gradient of the ELU's input. Its slope is its output plus one, or 1 at most."""
    gradient, one = np.zeros(active.shape, np.float32), np.float32(1)
    for index in range(len(active)):
        for sample in range(of_sums.shape[1] // batch * pool):
            target, source = np.uint64(sample * batch), np.uint64(sample // pool * batch)
            for window in range(np.uint64(batch)):
                slope = active[index, target + window] + one
                slope = slope if slope < one else one
                gradient[index, target + window] = slope * of_sums[index, source + window]
    return gradient


@kernel()
def _before_norm(
    gradient: NDArray, centered: NDArray, gain: NDArray, trend: NDArray, mean: NDArray
) -> None:
    """Remove from `gradient`, in place, what would only shift or scale a map."""
    for index in range(len(gradient)):
        factor, slope, level = gain[index, 0], trend[index, 0], mean[index, 0]
        for t in range(gradient.shape[1]):
            gradient[index, t] = factor * (gradient[index, t] - slope * centered[index, t] - level)
