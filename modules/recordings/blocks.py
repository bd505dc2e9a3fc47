"""Working through (samples, channels) in blocks that fit the processor's cache."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

_BLOCK_VALUES = 1 << 18


def row_blocks(values: NDArray) -> Iterator[slice]:
    """Yield consecutive ranges of the first axis, which together cover it."""
    rows = max(1, _BLOCK_VALUES // max(1, values[:1].size))
    return (slice(at, min(at + rows, len(values))) for at in range(0, len(values), rows))


def by_channel(samples: NDArray, dtype: DTypeLike) -> NDArray:
    """Copy to (channels, samples). In one step, NumPy would read all the samples once a channel."""
    channels = np.empty(samples.shape[::-1], dtype)
    for rows in row_blocks(samples):
        channels[:, rows] = samples[rows].T
    return channels


def count_by_channel(samples: NDArray, test: Callable[[NDArray], NDArray]) -> NDArray[np.int64]:
    """Count each channel's samples that pass `test`, which few are expected to."""
    counts = np.zeros(samples.shape[1], np.int64)
    for rows in row_blocks(samples):
        counts += np.bincount(np.flatnonzero(test(samples[rows])) % len(counts), None, len(counts))
    return counts
