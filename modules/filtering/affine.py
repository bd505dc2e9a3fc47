"""Mixing channels by a fixed matrix, a few samples at a time."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.filtering.vectors import (
    HAS_AVX512,
    first_lane,
    load,
    multiply_add,
    repeat,
    store,
    totals,
)
from modules.kernel import kernel

_FLOAT32 = np.dtype(np.float32)
_FEW_OUTPUTS = 8
_TILE_ROWS = 6
_TILE_COLUMNS = 32 if HAS_AVX512 else 8
"""A tile's sums fill three quarters of the registers. Its shape does not change their bits."""


@dataclass(frozen=True, eq=False)
class Affine:
    """y = (x - center) @ matrix + offset, where a NaN or infinity in x stands for `fill`."""

    matrix: NDArray[np.float32]
    """(channels, outputs)."""
    center: NDArray[np.float32]
    offset: NDArray[np.float32]
    fill: NDArray[np.float32]

    def apply(self, samples: NDArray) -> NDArray[np.float64]:
        """The definition, in float64 NumPy, against which the kernel is checked."""
        filled = np.where(np.isfinite(samples), samples, self.fill).astype(np.float64)
        return (filled - self.center) @ self.matrix.astype(np.float64) + self.offset


class SpatialFilter:
    """Applies an `Affine`. Any chunking of the samples gives the same bits.

    BLAS would not: its order of summation depends on the number of rows. Sums are float64, because
    cancelling a blink in float32 leaves errors of 1e-4 microvolts.
    """

    def __init__(self, affine: Affine) -> None:
        channels, self._outputs = affine.matrix.shape
        self._channels = channels
        matrix = affine.matrix.astype(np.float64)
        offset = affine.offset - np.array([math.fsum(w * affine.center) for w in matrix.T])
        few = self._outputs <= _FEW_OUTPUTS
        # Each argument adds to the cost of a call, so a kernel's memory is two arrays.
        padding = -self._outputs % (4 if few else _TILE_COLUMNS)
        self._weights = _aligned(np.pad(np.vstack([matrix, offset]), ((0, 0), (0, padding))))
        rows = self._weights[:-1].T if few else np.zeros((_TILE_ROWS, channels))
        self._work = _aligned(np.vstack([rows, affine.fill]))
        self._mix = _mix_by_rows if few else _mix_by_tiles

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Map (samples, channels), taken as float32, into a new (samples, outputs)."""
        shape = samples.shape
        if len(shape) != 2 or shape[1] != self._channels:
            raise InputError(
                f"The spatial filter takes (samples, {self._channels} channels), "
                f"but was given {shape}."
            )
        mixed = np.empty((shape[0], self._outputs), _FLOAT32)
        self._mix(self._weights, self._work, np.ascontiguousarray(samples, _FLOAT32), mixed)
        return mixed


def _aligned(values: NDArray) -> NDArray[np.float64]:
    """A float64 copy that starts on a cache line, where vector loads are quickest."""
    memory = np.empty(values.size + 8)
    start = -memory.ctypes.data % 64 // 8
    copy = memory[start : start + values.size].reshape(values.shape)
    copy[:] = values
    return copy


@kernel()
def _mix_by_rows(weights: NDArray, filters: NDArray, samples: NDArray, mixed: NDArray) -> None:
    """For few outputs: four dot products at a time, eight channels at a time.

    `weights` is the matrix above the offset; `filters` is its transpose above the fill.
    """
    channels = samples.shape[1]
    whole = channels - channels % 8
    for column in range(0, weights.shape[1], 4):
        offset, zeros = load(weights, channels, column, 4), repeat(0.0, 8)
        first = 0
        if HAS_AVX512 and whole == channels:  # Without it, two rows do not fit the registers.
            first = _mix_pairs(filters, samples, column, offset, mixed)
        for row in range(first, len(samples)):
            a = b = c = d = zeros
            for channel in range(0, whole, 8):
                values = load(samples, row, channel, 8)
                a = multiply_add(values, load(filters, column, channel, 8), a)
                b = multiply_add(values, load(filters, column + 1, channel, 8), b)
                c = multiply_add(values, load(filters, column + 2, channel, 8), c)
                d = multiply_add(values, load(filters, column + 3, channel, 8), d)
            sums, done = multiply_add(totals(a, b, c, d), repeat(1.0, 4), offset), whole
            if not abs(first_lane(sums)) < np.inf:  # A bad sample spoils every sum: start again.
                sums, done = offset, 0
            for channel in range(done, channels):
                value = samples[row, channel]
                sample = repeat(value if abs(value) < np.inf else filters[-1, channel], 4)
                sums = multiply_add(sample, load(weights, channel, column, 4), sums)
            store(mixed, row, column, sums)


@kernel(inline="always")
def _mix_pairs(filters: NDArray, samples: NDArray, column: int, offset: Any, mixed: NDArray) -> int:
    """The same sums for two rows at once, which share their loads. Returns the rows that are done:
    none if a sample was bad."""
    rows, ones, spoiled = len(samples) - len(samples) % 2, repeat(1.0, 4), repeat(0.0, 4)
    for row in range(0, rows, 2):
        a = b = c = d = e = f = g = h = repeat(0.0, 8)
        for channel in range(0, samples.shape[1], 8):
            upper, lower = load(samples, row, channel, 8), load(samples, row + 1, channel, 8)
            weight = load(filters, column, channel, 8)
            a, e = multiply_add(upper, weight, a), multiply_add(lower, weight, e)
            weight = load(filters, column + 1, channel, 8)
            b, f = multiply_add(upper, weight, b), multiply_add(lower, weight, f)
            weight = load(filters, column + 2, channel, 8)
            c, g = multiply_add(upper, weight, c), multiply_add(lower, weight, g)
            weight = load(filters, column + 3, channel, 8)
            d, h = multiply_add(upper, weight, d), multiply_add(lower, weight, h)
        above = multiply_add(totals(a, b, c, d), ones, offset)
        below = multiply_add(totals(e, f, g, h), ones, offset)
        spoiled = multiply_add(above, below, spoiled)
        store(mixed, row, column, above)
        store(mixed, row + 1, column, below)
    return rows if abs(first_lane(spoiled)) < np.inf else 0


@kernel()
def _mix_by_tiles(weights: NDArray, tile: NDArray, samples: NDArray, mixed: NDArray) -> None:
    """For many outputs. `weights` is the matrix above the offset; `tile` ends with the fill."""
    channels, lanes = samples.shape[1], _TILE_COLUMNS
    for first in range(0, len(samples), _TILE_ROWS):
        for row in range(min(_TILE_ROWS, len(samples) - first)):
            for channel in range(channels):
                value, fill = samples[np.uint64(first + row), channel], tile[_TILE_ROWS, channel]
                tile[row, channel] = value if abs(value) < np.inf else fill
        for column in range(0, mixed.shape[1], lanes):
            a = b = c = d = e = f = load(weights, channels, column, lanes)
            for channel in range(channels):
                weight = load(weights, channel, column, lanes)
                a = multiply_add(repeat(tile[0, channel], lanes), weight, a)
                b = multiply_add(repeat(tile[1, channel], lanes), weight, b)
                c = multiply_add(repeat(tile[2, channel], lanes), weight, c)
                d = multiply_add(repeat(tile[3, channel], lanes), weight, d)
                e = multiply_add(repeat(tile[4, channel], lanes), weight, e)
                f = multiply_add(repeat(tile[5, channel], lanes), weight, f)
            store(mixed, first, column, a)
            store(mixed, first + 1, column, b)
            store(mixed, first + 2, column, c)
            store(mixed, first + 3, column, d)
            store(mixed, first + 4, column, e)
            store(mixed, first + 5, column, f)
