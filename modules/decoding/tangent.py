"""A linear classifier of band covariances in their tangent space (Barachant et al., 2012)."""

import math
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.bands import (
    MOST_COMPONENTS,
    FilterBank,
    band_covariance,
    butterworth_bank,
    check_bands,
    sharp_bank,
)
from modules.decoding.symmetric import add, inner, logarithm, product
from modules.decoding.weight_arrays import WeightArrays
from modules.kernel import kernel
from modules.labels import CLASSES, LABELS

LEAST_VALID_SHARE = 0.5
"""A window that is muted for more than the rest says nothing."""
_REST = len(CLASSES)
_SHARP_RIDGE = 0.3
_HIGHEST_ORDER = 16

Tempered = TypeVar("Tempered", bound="TangentWeights")


@dataclass(frozen=True, eq=False)
class TangentWeights(WeightArrays):
    """A fitted classifier as float32 arrays."""

    bands: NDArray[np.float32]
    """(bands, 4): the two edges in cycles a window, the order of the Butterworth filter, and the
    ridge that is added to each whitened eigenvalue. Formats 2 and 3 hold only the edges."""
    whitening: NDArray[np.float32]
    """(bands, components, channels)"""
    readout: NDArray[np.float32]
    """(5, bands, components, components), on the covariances' logarithms: the logit of each
    direction, and then that of rest against them all. One that was not trained is zeros."""
    readout_bias: NDArray[np.float32]
    """(5,)"""

    def __post_init__(self) -> None:
        super().__post_init__()
        count, size = (*self.whitening.shape, 0, 0)[:2]
        arrays = (self.bands, self.readout, self.readout_bias)
        columns = 2 if self.bands.shape[1:] == (2,) else 4
        wanted = [(count, columns), (len(LABELS), count, size, size), (len(LABELS),)]
        fits = self.whitening.ndim == 3 and [array.shape for array in arrays] == wanted
        if not (fits and 0 < size <= MOST_COMPONENTS and self.readout[:_REST].any()):
            raise InputError("The tangent-space classifier is empty, or its shapes do not fit.")
        if not all(np.isfinite(array).all() for array in self.arrays().values()):
            raise InputError("Its weights hold NaN or infinity.")
        if (self.bands <= 0).any() or (self.bands[:, 2:] > _HIGHEST_ORDER).any():
            raise InputError("The settings of its frequency bands are damaged.")

    @property
    def channel_count(self) -> int:
        return self.whitening.shape[2]

    @property
    def hidden_size(self) -> int:
        return len(CLASSES)

    @property
    def responds(self) -> NDArray[np.bool_]:
        return np.asarray(self.readout[:_REST].any(axis=(1, 2, 3)))

    @property
    def knows_rest(self) -> bool:
        return bool(self.readout[_REST].any()) or self.responds.sum() == 1

    def check_window(self, window_samples: int) -> None:
        check_bands(self.bands[:, :2], window_samples)

    def tempered(self: Tempered, directions: float, rest: float, shift: float = 0.0) -> Tempered:
        """With the directions' logits multiplied by one factor, and that of rest by another, to
        which `shift` is added."""
        scale = np.array([directions] * _REST + [rest])
        bias = self.readout_bias * scale + shift * (np.arange(len(scale)) == _REST)
        return replace(self, readout=self.readout * scale[:, None, None, None], readout_bias=bias)


def filters_and_ridges(bands: NDArray, window_samples: int) -> tuple[FilterBank, NDArray]:
    """Make the filters that `TangentWeights.bands` describes, and each one's ridge."""
    if bands.shape[1] == 2:
        return sharp_bank(bands, window_samples), np.full(len(bands), _SHARP_RIDGE)
    edges, orders, ridges = bands[:, :2], bands[:, 2], bands[:, 3]
    return butterworth_bank(edges, orders, window_samples), ridges.astype(float)


class Tangent:
    """Runs `weights` on windows of `window_samples`.

    Output and hidden state are both the directions' probabilities, given that one is meant. With
    one direction, it is the probability of that against rest.
    """

    def __init__(self, weights: TangentWeights, window_samples: int) -> None:
        weights.check_window(window_samples)
        self._shape = (weights.channel_count, window_samples)
        filters, ridges = filters_and_ridges(weights.bands, window_samples)
        self._bank = (*filters, ridges, weights.whitening.astype(float))
        self._readout = weights.readout.astype(float), weights.readout_bias.astype(float)
        self._trained = np.append(weights.responds, weights.readout[_REST].any())
        self._window = np.zeros(self._shape)
        self.resting = 0.0
        self.informed = True

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output and the hidden state of one (channels, samples) window, as new arrays."""
        output = self._conclude(self._logits(window))
        return output, output.copy()

    def _logits(self, window: NDArray) -> NDArray:
        if window.shape != self._shape:
            raise ValueError(f"expected a window of {self._shape}, but was given {window.shape}")
        self.informed = make_up_for_muting(np.ascontiguousarray(window, np.float32), self._window)
        return _read_out(logarithms(self._window, *self._bank), *self._readout)

    def _conclude(self, logits: NDArray) -> NDArray[np.float32]:
        output = np.zeros(len(CLASSES), np.float32)
        if not self.informed:
            logits[:] = 0
        self.resting = probabilities(logits, self._trained, output)
        return output


@kernel()
def make_up_for_muting(window: NDArray, scaled: NDArray) -> bool:
    """Copy `window`, with the power that it would have had but for its rows of zeros.

    Less power would look like movement. Returns whether enough of it is left.
    """
    channels, samples = window.shape
    valid = 0
    for t in range(samples):
        for channel in range(channels):
            if window[channel, t] != 0:
                valid += 1
                break
    gain = math.sqrt(samples / max(valid, 1))
    for channel in range(channels):
        for t in range(samples):
            scaled[channel, t] = gain * window[channel, t]
    return valid >= LEAST_VALID_SHARE * samples


@kernel()
def logarithms(
    window: NDArray,
    basis: NDArray,
    waves: NDArray,
    gains: NDArray,
    ridges: NDArray,
    whitening: NDArray,
) -> NDArray:
    """(bands, components, components): the matrix logarithm of each whitened covariance."""
    bands, size = whitening.shape[:2]
    spectra, result = product(window, basis), np.zeros((bands, size, size))
    for band in range(bands):
        covariance = band_covariance(spectra, gains[band], waves[band], whitening[band])
        add(result[band], 1.0, logarithm(covariance, ridges[band]))
    return result


@kernel()
def _read_out(features: NDArray, readout: NDArray, bias: NDArray) -> NDArray:
    logits = np.empty(len(bias))
    for label in range(len(bias)):
        logits[label] = bias[label]
        for band in range(len(features)):
            logits[label] += inner(readout[label, band], features[band])
    return logits


@kernel()
def probabilities(logits: NDArray, trained: NDArray, output: NDArray) -> float:
    """Fill `output` (4,), and return the probability of rest: 0 if that was never trained."""
    largest, count, mean = -math.inf, 0, 0.0
    for label in range(_REST):
        if trained[label]:
            largest, count, mean = max(largest, logits[label]), count + 1, mean + logits[label]
    alone = count == 1
    largest = max(largest, 0.0) if alone else largest
    total = resting = math.exp(-largest) if alone else 0.0
    for label in range(_REST):
        logits[label] = math.exp(logits[label] - largest) if trained[label] else 0.0
        total += logits[label]
    for label in range(_REST):
        output[label] = logits[label] / total
    if not trained[_REST]:
        return resting / total
    # Rest may lie amid the directions, so a clear lead of any one of them speaks against it.
    lead = largest + math.log(total / count) - mean / count
    return 1 / (1 + math.exp(lead - logits[_REST]))
