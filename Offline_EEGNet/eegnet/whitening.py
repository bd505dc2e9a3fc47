"""Spatial whitening, which spares the network learning to undo volume conduction."""

import numpy as np
from numpy.typing import NDArray

from Offline_EEGNet.data.windows import MOTOR_BAND_HZ, RATE_HZ

_RIDGE = 1e-4
"""Of the mean variance. Far weaker directions, such as a flat channel, are muted, not raised."""


def whitening_matrix(windows: NDArray) -> NDArray[np.float32]:
    """The symmetric matrix after which (windows, channels, samples) are white at 8-30 Hz."""
    count, channels, samples = windows.shape
    hertz = np.fft.rfftfreq(samples, 1 / RATE_HZ)
    in_band = (hertz >= MOTOR_BAND_HZ[0]) & (hertz <= MOTOR_BAND_HZ[1])
    spectra = np.fft.rfft(windows)[..., in_band].swapaxes(0, 1).reshape(channels, -1)
    spectra = spectra.astype(np.complex128)
    variances, axes = np.linalg.eigh(2 * (spectra @ spectra.conj().T).real / (count * samples**2))
    gains = np.sqrt(variances.clip(min=0)) / (variances + _RIDGE * (variances.mean() or 1.0))
    return ((axes * gains) @ axes.T).astype(np.float32)
