"""Filter-bank CCA as a live loop would run it, with SciPy and NumPy.

Filters and references are made once, and only new samples are filtered. It solves with the
covariances, which is quicker than the baseline's SVD but does not survive a flat channel.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from scipy.signal import sosfilt

from Offline_EEGNet.methods.filter_bank_cca import BAND_WEIGHTS, reference_waves, sub_band_filters


class LiveCca:
    """Keeps the newest window of each sub-band of one stream."""

    def __init__(
        self, frequencies_hz: Collection[float], channels: int, length: int, rate_hz: float
    ) -> None:
        self._filters = sub_band_filters(rate_hz)
        self._delays = [np.zeros((len(sos), channels, 2)) for sos in self._filters]
        self._references = reference_waves(frequencies_hz, length, rate_hz)
        self._windows = np.zeros((len(self._filters), channels, length))

    def push(self, samples: NDArray) -> None:
        """Take the next (samples, channels), a window's length at most."""
        added = len(samples)
        self._windows[..., :-added] = self._windows[..., added:]
        for band, sos in enumerate(self._filters):
            filtered, self._delays[band] = sosfilt(sos, samples.T, zi=self._delays[band])
            self._windows[band, :, -added:] = filtered

    def scores(self) -> NDArray:
        """Score the newest window for each frequency."""
        centered = self._windows - self._windows.mean(axis=2, keepdims=True)
        inverses = np.linalg.inv(centered @ centered.swapaxes(1, 2))
        overlaps = centered[:, None] @ self._references
        explained = overlaps.swapaxes(2, 3) @ inverses[:, None] @ overlaps
        return np.asarray(BAND_WEIGHTS @ np.linalg.eigvalsh(explained)[..., -1])
