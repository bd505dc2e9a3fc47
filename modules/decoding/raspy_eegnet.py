"""RASPy's EEGNet: ours with other pools, behind a matrix that resamples the window."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.eegnet import EEGNet, EEGNetWeights, add_products, padded
from modules.kernel import kernel


@dataclass(frozen=True, eq=False)
class RaspyWeights(EEGNetWeights):
    """An imported network, with its max-norms applied and its outputs in our order."""

    resampling: NDArray[np.float32]
    """(window's samples, network's samples)"""
    pooling: NDArray[np.float32]
    """(2,): how many samples each of the two pools averages."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resampling.ndim != 2 or not np.isfinite(self.resampling).all():
            raise InputError("The weights 'resampling' must be a matrix of finite numbers.")
        lengths = np.arange(1, self.resampling.shape[1] + 1)
        if self.pooling.shape != (2,) or not np.isin(self.pooling, lengths).all():
            raise InputError("The weights 'pooling' must be two lengths that fit in the window.")

    @property
    def pools(self) -> tuple[int, int]:
        return int(self.pooling[0]), int(self.pooling[1])

    def check_window(self, window_samples: int) -> None:
        taken, given = self.resampling.shape
        if window_samples != taken:
            raise InputError(f"The network takes {taken} samples, not {window_samples}.")
        self.check_layers(given)


class RaspyEEGNet(EEGNet):
    """Runs `weights` on windows of `window_samples`."""

    def __init__(self, weights: RaspyWeights, window_samples: int) -> None:
        weights.check_window(window_samples)
        channels, samples = weights.channel_count, weights.resampling.shape[1]
        super().__init__(weights, samples)
        self._matrix = padded(weights.resampling.T).T.ravel()
        self._padded = padded(np.zeros((channels, window_samples), np.float32))
        self._window_shape = (channels, window_samples)
        self._resampled = np.zeros((channels, samples), np.float32)

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The logits and the hidden state of one (channels, samples) window, as new arrays."""
        if window.shape != (shape := self._window_shape):
            raise ValueError(f"expected a window of {shape}, but was given {window.shape}")
        self._padded[:, : window.shape[1]] = window
        _resample(self._padded, self._matrix, self._resampled)
        return super().infer(self._resampled)


@kernel()
def _resample(window: NDArray, matrix: NDArray, resampled: NDArray) -> None:
    for channel in range(len(window)):
        row = resampled[channel]
        row[:] = 0
        add_products(row, window[channel], matrix, len(row))
