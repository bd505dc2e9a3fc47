"""Filter-bank canonical correlation analysis (CCA), the usual detector of a flicker's response.

It is the method of Chen and others (2015), and serves only as a baseline.
"""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray
from scipy.signal import cheby1, sosfilt

from modules.flicker import MULTIPLES

_LOWER_EDGES_HZ = (6.0, 14.0, 22.0, 30.0, 38.0)
"""Each sub-band runs from one of these to the top of the signal's own band."""
BAND_WEIGHTS = np.arange(1, len(_LOWER_EDGES_HZ) + 1) ** -1.25 + 0.25
_ORDER, _RIPPLE_DB = 6, 0.5
_EMPTY_SHARE = 1e-5
"""Of the largest singular value. A flat channel or a common average leaves a direction below it."""
_WINDOWS_AT_ONCE = 256


def filter_bank_cca(
    signal: NDArray, starts: NDArray, length: int, rate_hz: float, frequencies_hz: Collection[float]
) -> NDArray[np.float64]:
    """Score each window for each frequency. The largest score of a window is the answer.

    Parameters
    ----------
    signal : array, shape (samples, channels)
        Continuous EEG without mains hum. It is filtered causally, and NaN counts as zero.
    starts : array of int, shape (windows,)
        The first sample of each window.
    length : int
        The number of samples in a window.
    rate_hz : float
        The sampling rate, which must be above 76 Hz.
    frequencies_hz : collection of float
        The frequencies of the flickers.

    Returns
    -------
    array, shape (windows, frequencies)
        The weighted sum, over the sub-bands, of the squared canonical correlation.
    """
    references = reference_waves(frequencies_hz, length, rate_hz)
    signal, scores = np.nan_to_num(signal), np.zeros((len(starts), len(references)))
    for sos, weight in zip(sub_band_filters(rate_hz), BAND_WEIGHTS, strict=True):
        band = sosfilt(sos, signal, axis=0)
        for first in range(0, len(starts), _WINDOWS_AT_ONCE):
            batch = slice(first, first + _WINDOWS_AT_ONCE)
            windows = _orthonormal(band[np.add.outer(starts[batch], np.arange(length))])
            overlaps = windows.swapaxes(1, 2)[:, None] @ references
            scores[batch] += weight * np.linalg.norm(overlaps, 2, axis=(2, 3)) ** 2
    return scores


def sub_band_filters(rate_hz: float) -> list[NDArray]:
    """Design each sub-band's high-pass, as second-order sections."""
    return [
        cheby1(_ORDER, _RIPPLE_DB, edge_hz, "highpass", output="sos", fs=rate_hz)
        for edge_hz in _LOWER_EDGES_HZ
    ]


def reference_waves(frequencies_hz: Collection[float], length: int, rate_hz: float) -> NDArray:
    """Make each frequency's orthonormal references: (frequencies, samples, waves)."""
    return _orthonormal(np.array([_waves(hz, length, rate_hz) for hz in frequencies_hz]))


def _waves(frequency_hz: float, length: int, rate_hz: float) -> NDArray:
    """Make a sine and a cosine at the frequency and at its double, as (samples, waves).

    The paper has five multiples, but in EEG that ends at 45 Hz the higher ones only add noise.
    """
    cycles = np.outer(np.arange(length) / rate_hz, frequency_hz * np.array(MULTIPLES))
    return np.hstack([np.sin(2 * np.pi * cycles), np.cos(2 * np.pi * cycles)])


def _orthonormal(columns: NDArray) -> NDArray:
    """Find an orthonormal basis of the centred (..., samples, n). Empty directions become zeros."""
    centered = columns - columns.mean(axis=-2, keepdims=True)
    basis, sizes, _ = np.linalg.svd(centered, full_matrices=False)
    return basis * (sizes > _EMPTY_SHARE * sizes[..., :1])[..., None, :]
