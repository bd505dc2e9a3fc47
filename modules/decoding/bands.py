"""Covariances of a window in frequency bands, from its Fourier transform."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.symmetric import product, transposed
from modules.filtering.vectors import load_part, multiply_add, repeat, store_part
from modules.kernel import kernel

MOST_COMPONENTS = 32
"""Covariances are of this many principal components at most. Their cost grows as its cube."""
MAX_WINDOW_SAMPLES = 2000
_TAPERED_SHARE = 0.1
_LEAST_GAIN = 0.03
"""A frequency that a filter weakens by more than this, which is 30 dB, is left out of its band."""


class FilterBank(NamedTuple):
    """Band-pass filters that act on a window's Fourier coefficients."""

    basis: NDArray
    """(samples, waves): cosines and sines."""
    waves: NDArray
    """(bands, 2): each band's first wave, and the one after its last."""
    gains: NDArray
    """(bands, waves): the factor on each coefficient."""


def check_bands(bands: NDArray, window_samples: int) -> None:
    """`bands` (n, 2) holds each band's first frequency and the one after its last, in cycles a
    window."""
    low, high = bands.T
    inside = (low >= 1) & (low < high) & (high <= window_samples / 2) & ~(bands % 1).any(axis=1)
    if not (inside.all() and window_samples <= MAX_WINDOW_SAMPLES):
        raise InputError(f"Its frequency bands do not fit a window of {window_samples} samples.")


def fourier_basis(
    bands: NDArray, window_samples: int, tapered: bool = True
) -> tuple[NDArray, NDArray]:
    """Make cosines and sines (samples, waves), and each band's first and last wave (n, 2).

    They are scaled so that a band's squared coefficients sum to the window's power in it.
    """
    edges = np.asarray(bands).astype(np.int64)
    place = (np.arange(window_samples) + 0.5) / window_samples
    rise = np.minimum(1, np.minimum(place, 1 - place) * 2 / _TAPERED_SHARE)
    taper = np.sin(np.pi / 2 * rise) ** 2 if tapered else np.ones(window_samples)
    angles = 2 * np.pi * np.outer(place, np.arange(edges.min(), edges.max()))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(window_samples, -1)
    scale = np.sqrt(2 / (window_samples * taper @ taper))
    return waves * (scale * taper)[:, None], 2 * (edges - edges.min())


def sharp_bank(bands: NDArray, window_samples: int) -> FilterBank:
    """Make filters that pass the `bands` (n, 2) of a tapered window whole, and nothing else."""
    basis, waves = fourier_basis(bands, window_samples)
    return FilterBank(basis, waves, np.ones((len(bands), basis.shape[1])))


def butterworth_bank(bands: NDArray, orders: NDArray, window_samples: int) -> FilterBank:
    """Make filters with the gains of Butterworth band-passes of these `orders` (n,).

    `bands` (n, 2) holds the edges in cycles a window. A covariance does not depend on the phase.
    """
    cycles = np.arange(1, (window_samples + 1) // 2)
    # The bilinear transform maps a digital filter's frequencies to those of an analogue one.
    warped = np.tan(np.pi * cycles / window_samples)
    low, high = np.tan(np.pi * bands.T[..., None].astype(float) / window_samples)
    detuning = np.abs(warped**2 - low * high) / (warped * (high - low))
    gains = (1 + detuning ** (2 * orders[:, None])) ** -0.5
    passed = np.array([cycles[own >= _LEAST_GAIN][[0, -1]] + [0, 1] for own in gains])
    basis, waves = fourier_basis(passed, window_samples, tapered=False)
    kept = gains[:, passed.min() - 1 : passed.max() - 1]
    return FilterBank(basis, waves, np.repeat(kept, 2, axis=1))


@kernel()
def band_covariance(
    spectra: NDArray, gains: NDArray, waves: NDArray, whitening: NDArray
) -> NDArray:
    """(m, m), of `spectra` (channels, waves) times `gains` (waves,) in one band, after `whitening`
    (m, channels)."""
    first, count = waves[0], waves[1] - waves[0]
    band, factors = np.empty((len(spectra), count)), gains.reshape(1, -1)
    for wave in range(0, count, 8):
        gain, zeros = load_part(factors, 0, first + wave, 8), repeat(0.0, 8)
        for channel in range(len(band)):
            found = load_part(spectra, channel, first + wave, 8)
            store_part(band, channel, wave, multiply_add(gain, found, zeros))
    white = product(whitening, band)
    return product(white, transposed(white))
