"""The fastest NumPy found for a spatial filter that passes `synaptick apply --verify`.

Sums in float32 fail that check on real EEG, even if it is centred first. Centring in float32 before
a float64 product fails where blinks are removed. Allocating the arrays, or adding the offset in a
pass of its own, is slower.
"""

import math

import numpy as np
from numpy.typing import NDArray

from modules.filtering.affine import Affine


class NumpySpatial:
    """Applies an `Affine` to `rows` samples at a time, as one float64 product."""

    def __init__(self, affine: Affine, rows: int) -> None:
        matrix, self._fill = np.array(affine.matrix, np.float64, order="C"), affine.fill
        offset = affine.offset - affine.center @ matrix
        # A column of ones after the samples adds the offset.
        self._matrix = np.vstack([matrix, offset]) if offset.any() else matrix
        self._padded = np.ones((rows, len(self._matrix)))
        self._samples = self._padded[:, : len(matrix)]
        self._sums = np.empty((rows, len(offset)))
        self._mixed = np.empty(self._sums.shape, np.float32)
        self._flat = self._mixed.ravel()

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Map (rows, channels) to (rows, outputs). The next call overwrites the result."""
        self._samples[...] = samples
        self._mixed[...] = self._padded.dot(self._matrix, self._sums)
        # One dot product finds a NaN sooner than `isfinite` does.
        if not math.isfinite(self._flat.dot(self._flat)):
            self._samples[...] = np.where(np.isfinite(samples), samples, self._fill)
            self._mixed[...] = self._padded.dot(self._matrix, self._sums)
        return self._mixed
