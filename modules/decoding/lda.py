"""Spatial filters, log-variance and linear discriminant analysis, as a live decoder."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.weight_arrays import LayerWeights
from modules.kernel import kernel

MAX_WINDOW_SAMPLES = 100_000
VARIANCE_FLOOR = 1e-10
"""Added before the logarithm, so that a silent window stays finite."""


@dataclass(frozen=True, eq=False)
class LdaWeights(LayerWeights):
    """A fitted classifier as float32 arrays."""

    spatial: NDArray[np.float32]
    """(components, channels)"""
    dense: NDArray[np.float32]
    """(classes, components), on log-variances. An untrained class has a row of zeros."""
    dense_bias: NDArray[np.float32]
    """(classes,)"""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, array in self.arrays().items():
            if array.ndim != (1 if "bias" in name else 2) or not np.isfinite(array).all():
                raise InputError(f"The weights '{name}' have the wrong shape, NaN or infinity.")
        if self.dense.shape != (len(self.dense_bias), len(self.spatial)) or not self.dense.any():
            raise InputError("The classifier is empty, or does not fit its spatial filters.")

    @property
    def hidden_size(self) -> int:
        return len(self.dense)

    def check_window(self, window_samples: int) -> None:
        if not 2 <= window_samples <= MAX_WINDOW_SAMPLES:
            raise InputError(f"A window must have 2 to {MAX_WINDOW_SAMPLES} samples.")


class Lda:
    """Runs `weights` on band-passed windows of `window_samples`.

    Output and hidden state are both the class probabilities. Like EEGNet's logits they estimate
    the one-hot label, and being bounded, they keep an artifact from flinging the cursor.
    """

    resting, informed = 0.0, True

    def __init__(self, weights: LdaWeights, window_samples: int) -> None:
        self._shape = (weights.spatial.shape[1], window_samples)
        self._bias = np.where(weights.responds, weights.dense_bias, -np.inf).astype(np.float64)
        self._untrained = ~weights.responds
        if weights.responds.sum() == 1:
            self._bias[self._untrained.argmax()] = 0  # Stands for rest, which is not given out.
        self._arrays = (weights.spatial, weights.dense, np.zeros(window_samples, np.float32))

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output and the hidden state of one (channels, samples) window, as new arrays."""
        if window.shape != self._shape:
            raise ValueError(f"expected a window of {self._shape}, but was given {window.shape}")
        scores = self._bias.copy()
        _classify(np.ascontiguousarray(window, np.float32), *self._arrays, scores)
        scores[self._untrained] = 0
        return scores.astype(np.float32), scores.astype(np.float32)


@kernel()
def _classify(
    window: NDArray, spatial: NDArray, dense: NDArray, mixed: NDArray, scores: NDArray
) -> None:
    """Turn `scores` from biases into probabilities. `mixed` is scratch."""
    channels, samples = window.shape
    for component in range(len(spatial)):
        for t in range(samples):
            mixed[t] = 0
        for channel in range(channels):
            weight = spatial[component, channel]
            for t in range(samples):
                mixed[t] += weight * window[channel, t]
        power = 0.0
        for t in range(samples):
            power += mixed[t] * mixed[t]
        feature = math.log(power / samples + VARIANCE_FLOOR)
        for index in range(len(scores)):
            scores[index] += dense[index, component] * feature
    largest, total = scores.max(), 0.0
    for index in range(len(scores)):
        scores[index] = math.exp(scores[index] - largest)
        total += scores[index]
    for index in range(len(scores)):
        scores[index] /= total
