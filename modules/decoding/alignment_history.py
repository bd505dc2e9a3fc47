"""Undoing what alignment has learnt, once the EEG looks again as it did earlier.

While they last, minutes of idling or of a loose electrode cannot be told from drift, so alignment
follows them. When they end, it would need minutes more to forget them.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from modules.decoding.alignment_kernels import RIDGE
from modules.decoding.symmetric import add, compose, decompose, inner
from modules.kernel import kernel

LATEST_BLOCKS = 5
"""The present EEG is judged by this many blocks."""
CLOSER = 2.0
"""An earlier memory is taken up again if the present EEG is this many times closer to it."""
MOST_KEPT = 64


class History:
    """Keeps copies of alignment's memory, whose first array is (bands, m, m) covariances."""

    def __init__(self, memory: Sequence[NDArray]) -> None:
        size = memory[0].shape[-1]
        self._latest, self._count = np.zeros((LATEST_BLOCKS, size, size)), 0
        self._kept: list[tuple[int, list[NDArray]]] = []
        self._inverses, self._log_sizes = np.zeros((MOST_KEPT, size, size)), np.zeros(MOST_KEPT)
        """NaN as a log size marks a covariance that `_far_closer` has yet to invert."""
        self.returns = 0
        self.keep(0, memory)

    @property
    def checkpoint(self) -> int:
        """The number of blocks that the memory last kept, or gone back to, had learnt from."""
        return self._kept[-1][0]

    def keep(self, blocks: int, memory: Sequence[NDArray]) -> None:
        """Copy `memory`, which has learnt from `blocks` blocks."""
        if len(self._kept) == MOST_KEPT:
            self._kept = self._kept[::2]
            for array in (self._inverses, self._log_sizes):
                array[: len(self._kept)] = array[::2]
        index = len(self._kept)
        self._inverses[index], self._log_sizes[index] = memory[0].sum(axis=0), math.nan
        self._kept.append((blocks, [array.copy() for array in memory]))

    def go_back(self, block: NDArray, blocks: int, memory: Sequence[NDArray]) -> int:
        """Take in a block's covariances, and restore `memory` if an earlier one fits far better.

        Returns the number of blocks that `memory` has then learnt from: `blocks`, if unchanged.
        """
        self._latest[self._count % LATEST_BLOCKS] = block.sum(axis=0)
        self._count += 1
        inverses = self._inverses[: len(self._kept)]
        best = _far_closer(self._latest, memory[0].sum(axis=0), inverses, self._log_sizes)
        if best < 0 or self._count < LATEST_BLOCKS:
            return blocks
        # What came since is dropped, or the next rest would at once be taken for normal.
        del self._kept[best + 1 :]
        self.returns += 1
        blocks, earlier = self._kept[best]
        for array, values in zip(memory, earlier, strict=True):
            array[:] = values
        return blocks


@kernel()
def _invert(covariance: NDArray) -> tuple[NDArray, float]:
    """Return the inverse, and the logarithm of the determinant."""
    values, vectors = decompose(covariance)
    log_size = 0.0
    for index in range(len(values)):
        value = max(values[index], 0.0) + RIDGE
        values[index], log_size = 1 / value, log_size + math.log(value)
    return compose(values, vectors), log_size


@kernel()
def _far_closer(latest: NDArray, recent: NDArray, inverses: NDArray, log_sizes: NDArray) -> int:
    """Return the index of the closest earlier covariance, or -1 if `recent` is close enough.

    Distance is Stein's loss, which is twice the Kullback-Leibler divergence between Gaussians.
    """
    present = np.zeros(recent.shape)
    for block in range(len(latest)):
        add(present, 1 / len(latest), latest[block])
    inverse, log_size = _invert(present)
    offset = inner(inverse, present) + log_size
    inverse, log_size = _invert(recent)
    best, least = -1, (inner(inverse, present) + log_size - offset) / CLOSER
    for index in range(len(inverses)):
        if math.isnan(log_sizes[index]):
            inverse, log_sizes[index] = _invert(inverses[index])
            add(inverses[index], -1.0, inverses[index])
            add(inverses[index], 1.0, inverse)
        distance = inner(inverses[index], present) + log_sizes[index] - offset
        if distance < least:
            best, least = index, distance
    return best
