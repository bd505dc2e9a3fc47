"""Mixing channels by a fixed matrix, a few samples at a time."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.filtering.tile import TILE_ROWS, multiply_tile
from modules.kernel import kernel

_NARROW, _WIDE = 4, 8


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

    Sums are float64: cancelling a blink in float32 leaves errors of 1e-4 microvolts.
    """

    def __init__(self, affine: Affine) -> None:
        channels, self._outputs = affine.matrix.shape
        self._row_shape = (channels,)
        # Each argument adds to the cost of a call, so the kernel's memory is two arrays.
        padding = -self._outputs % (_NARROW if self._outputs <= _NARROW else _WIDE)
        weights = np.pad(np.vstack([affine.matrix, affine.offset]), ((0, 0), (0, padding)))
        self._weights = _aligned(weights)
        center = affine.center.astype(np.float64)
        tile = np.zeros((TILE_ROWS, channels))
        self._work = _aligned(np.vstack([tile, center, affine.fill - center]))

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Map (samples, channels), taken as float32, into a new (samples, outputs)."""
        shape = samples.shape
        if shape[1:] != self._row_shape:
            raise InputError(
                f"The spatial filter takes (samples, {self._row_shape[0]} channels), "
                f"but was given {shape}."
            )
        mixed = np.empty((shape[0], self._outputs), np.float32)
        _mix(self._weights, self._work, np.ascontiguousarray(samples, np.float32), mixed)
        return mixed


def _aligned(values: NDArray) -> NDArray[np.float64]:
    """A float64 copy that starts on a cache line, where vector loads are quickest."""
    memory = np.empty(values.size + 8)
    start = -memory.ctypes.data % 64 // 8
    copy = memory[start : start + values.size].reshape(values.shape)
    copy[:] = values
    return copy


@kernel()
def _mix(weights: NDArray, work: NDArray, samples: NDArray, mixed: NDArray) -> None:
    """`weights` is the matrix above the offset; `work` is a tile above the centre and the fill."""
    channels, width = samples.shape[1], weights.shape[1]
    for first in range(0, len(samples), TILE_ROWS):
        for row in range(min(TILE_ROWS, len(samples) - first)):
            for channel in range(channels):
                value = samples[first + row, channel] - work[TILE_ROWS, channel]
                fill = work[TILE_ROWS + 1, channel]
                work[row, channel] = value if abs(value) < np.inf else fill
        if width < _WIDE:
            for column in range(0, width, _NARROW):
                multiply_tile(work, weights, mixed, first, column, _NARROW)
        else:
            for column in range(0, width, _WIDE):
                multiply_tile(work, weights, mixed, first, column, _WIDE)
