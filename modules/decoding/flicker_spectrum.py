"""A window's Fourier coefficients at the flickers' frequencies, whitened by the noise beside them.

A *line* is a flicker's frequency or its double. Its noise is the channels' covariance at the
neighbouring frequencies, over about the last minute. Whitening by that removes the slope of the
spectrum and the sources that the channels share, and needs no labels.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from modules.decoding.microvolts import slide
from modules.decoding.symmetric import compose, decompose, inner, product, transposed
from modules.filtering.mains import MAINS_HZ
from modules.flicker import CLEARANCE_HZ, MULTIPLES, NEIGHBORS_HZ
from modules.kernel import kernel

HIGHEST_LINE_HZ = 47.0
"""A double above this is left out, since the filters take most of it."""
UPDATE_S = 0.2
"""The noise is measured on this grid of the samples, however they arrive."""
NOISE_MEMORY_S = 30.0
"""The time constant with which noise is forgotten."""
FIRST_UPDATES = 5
"""With fewer measurements of the noise, a window tells nothing."""
SHRINKAGE = 0.01
"""The share of a typical channel's noise that is added to every channel's."""
USUAL_RANGE = 4.0
"""A window with more than this times the usual noise counts as only that much. With less than its
inverse, the history holds an artifact, and is forgotten quickly."""
ARTIFACT_LEVEL = 16.0
"""A window with more than this times the usual noise holds an artifact, and is not counted."""
LONGEST_ARTIFACT_S = 10.0
"""Strong noise that lasts longer is the new level, and is followed step by step."""

_WAVES = 2 + 4 * len(NEIGHBORS_HZ)
"""A cosine and a sine for the line, and for each neighbour on each side."""
_TINY = 1e-12


def line_waves(frequencies_hz: Sequence[float], rate_hz: float, length: int) -> NDArray:
    """Make the waves (length, lines * waves) whose products with a window are its coefficients.

    In white noise of unit variance, the powers of a line's first two sum to 1, and so do the rest.
    """
    lines = [hz * multiple for hz in frequencies_hz for multiple in MULTIPLES]
    phases = 2 * np.pi * np.arange(length) / rate_hz
    hann = np.sin(np.pi * np.arange(length) / length) ** 2
    waves = np.zeros((len(lines), _WAVES, length))
    for line, hz in enumerate(lines):
        if hz > HIGHEST_LINE_HZ:
            continue
        others = [*lines[:line], *lines[line + 1 :], *MAINS_HZ]
        room = round(min(abs(hz - other) for other in others) - CLEARANCE_HZ, 3)
        # Neighbours go in pairs, or the slope of the spectrum would bias the noise.
        beside = [hz + side * step for step in NEIGHBORS_HZ if step <= room for side in (-1, 1)]
        tapers = [np.ones(length) / math.sqrt(length)]
        tapers += [hann / math.sqrt(len(beside) * np.sum(hann**2))] * len(beside)
        for index, (each, taper) in enumerate(zip([hz, *beside], tapers, strict=True)):
            waves[line, 2 * index] = taper * np.cos(each * phases)
            waves[line, 2 * index + 1] = taper * np.sin(each * phases)
    return np.ascontiguousarray(waves.reshape(-1, length).T)


class FlickerSpectrum:
    """Follows the noise of one stream, and whitens its windows. Any chunking gives the same bits.

    A channel that is muted (NaN) anywhere in a window is left out of that window.
    """

    def __init__(
        self, frequencies_hz: Sequence[float], channels: int, rate_hz: float, window_samples: int
    ) -> None:
        lines = len(frequencies_hz) * len(MULTIPLES)
        self.coefficients = np.zeros((lines, 2, channels))
        """The real and imaginary parts that `measure` found. In noise, their squares sum to 1."""
        self.shares = np.zeros(lines)
        """The share of each line's channels that are independent, and neither muted nor flat."""
        self.updates = 0
        """How many windows the noise has been measured in."""
        self._waves = line_waves(frequencies_hz, rate_hz, window_samples)
        self._window = np.zeros((channels, window_samples), np.float32)
        self._raw = np.zeros((lines * _WAVES, channels))
        self._noise, self._whitening = np.zeros((2, lines, channels, channels))
        self._present, self._whitened_for = np.zeros((2, channels), np.bool_)
        self._step, self._due = round(UPDATE_S * rate_hz), window_samples
        self._level = self._weight = self._loud_s = 0.0

    def warm(self) -> None:
        """Compile the kernels."""
        slide(self._window, np.zeros((0, len(self._window)), np.float32))
        self.measure(self._window)
        _update_noise(self._noise.copy(), self._raw, self._whitening, self._present, 0.0, 0.0)

    def push(self, samples: NDArray, measured: Callable[[], None] | None = None) -> None:
        """Take the next (samples, channels). Call `measured` after measuring a grid's window."""
        if samples.shape[1:] != self._present.shape:
            raise ValueError(f"expected (samples, {len(self._present)}), not {samples.shape}")
        samples = np.array(samples, np.float32, order="C")
        while len(samples) >= self._due:
            slide(self._window, samples[: self._due])
            samples, self._due = samples[self._due :], self._step
            if self.measure(self._window) and measured:
                measured()
            self._learn_noise()
        slide(self._window, samples)
        self._due -= len(samples)

    def measure(self, window: NDArray[np.float32]) -> bool:
        """Fill `coefficients` from a (channels, samples) window. Return whether they tell much."""
        if window.shape != self._window.shape:
            raise ValueError(f"expected a window of {self._window.shape}, not {window.shape}")
        self._level = _measure(
            window,
            self._waves,
            self._noise,
            max(SHRINKAGE, 0.5 / (1 + self.updates)),  # A short history is trusted less.
            self._present,
            self._whitened_for,
            self._whitening,
            self.shares,
            self._raw,
            self.coefficients,
        )
        return self.updates >= FIRST_UPDATES and self._level > _TINY

    def _learn_noise(self) -> None:
        if not np.count_nonzero(self._raw):
            return  # Every channel is muted or flat.
        level = self._level if self.updates >= FIRST_UPDATES else 1.0
        loud = level > ARTIFACT_LEVEL
        self._loud_s += UPDATE_S if loud else -UPDATE_S
        self._loud_s = min(max(self._loud_s, 0.0), 2 * LONGEST_ARTIFACT_S)
        if loud and self._loud_s < LONGEST_ARTIFACT_S:
            return
        scale = USUAL_RANGE / max(level, USUAL_RANGE)
        if level < 1 / USUAL_RANGE:
            self._weight = min(self._weight, max(self._weight / 2, FIRST_UPDATES))
        self._weight = 1 + self._weight * (1 - UPDATE_S / NOISE_MEMORY_S)
        rate = 1 / self._weight
        _update_noise(self._noise, self._raw, self._whitening, self._present, rate, scale)
        self._whitened_for.fill(False)
        self.updates += 1


@kernel()
def _measure(
    window: NDArray,
    waves: NDArray,
    noise: NDArray,
    shrinkage: float,
    present: NDArray,
    whitened_for: NDArray,
    whitening: NDArray,
    shares: NDArray,
    raw: NDArray,
    coefficients: NDArray,
) -> float:
    """Fill `raw` and `coefficients`, and return the window's noise over the usual noise."""
    channels, exact = len(window), np.empty(window.shape)
    for channel in range(channels):
        for time in range(window.shape[1]):
            exact[channel, time] = window[channel, time]
    spectra = product(exact, waves)
    stale = not whitened_for.any()
    for channel in range(channels):
        present[channel] = is_present = math.isfinite(spectra[channel, 0])
        stale |= present[channel] != whitened_for[channel]
        whitened_for[channel] = present[channel]
        for wave in range(len(raw)):
            raw[wave, channel] = spectra[channel, wave] if is_present else 0.0
    power = counted = 0.0
    for line in range(len(noise)):
        if stale:
            shares[line] = _invert_root(noise[line], present, shrinkage, whitening[line])
        white = product(raw[line * _WAVES : (line + 1) * _WAVES], whitening[line])
        power, counted = power + inner(white[2:], white[2:]), counted + shares[line] * channels
        for channel in range(channels):
            coefficients[line, 0, channel] = white[0, channel]
            coefficients[line, 1, channel] = white[1, channel]
    level = power / max(counted, _TINY)
    # An artifact raises every frequency, and must not pass for a response.
    scale = 1 / math.sqrt(max(level, 1.0))
    for line in range(len(noise)):
        for channel in range(channels):
            coefficients[line, 0, channel] *= scale
            coefficients[line, 1, channel] *= scale
    return level


@kernel()
def _invert_root(noise: NDArray, present: NDArray, shrinkage: float, root: NDArray) -> float:
    """Fill `root` with the whitening of the `present` channels. Return the mean power it leaves."""
    kept, count = np.empty(len(noise), np.int64), 0
    for i in range(len(noise)):
        kept[count] = i
        count += present[i] and noise[i, i] > _TINY
        for j in range(len(noise)):
            root[i, j] = 0.0
    block, median, left = np.empty((count, count)), 0.0, 0.0
    for i in range(count):
        own, weaker = noise[kept[i], kept[i]], 0
        for j in range(count):
            block[i, j] = noise[kept[i], kept[j]]
            weaker += noise[kept[j], kept[j]] < own
        if weaker <= count // 2:
            median = max(median, own)
    # The median, so that one noisy electrode does not blur the others.
    ridge = shrinkage * median
    values, vectors = decompose(block)
    for k in range(count):
        value = max(values[k], 0.0)
        left += value / (value + ridge)
        values[k] = 1 / math.sqrt(value + ridge)
    block = compose(values, vectors)
    for i in range(count):
        for j in range(count):
            root[kept[i], kept[j]] = block[i, j]
    return left / len(noise)


@kernel()
def _update_noise(
    noise: NDArray, raw: NDArray, whitening: NDArray, present: NDArray, rate: float, scale: float
) -> None:
    """Move each line's `noise` by `rate` towards `scale` times the newest window's."""
    channels = len(present)
    for line in range(len(noise)):
        beside = raw[line * _WAVES + 2 : (line + 1) * _WAVES]
        change = product(transposed(beside), beside)
        for i in range(channels):
            for j in range(channels):
                change[i, j] = scale * change[i, j] - noise[line, i, j]
        if not present.all():
            # A muted channel changes as the others predict, so that the whole stays a covariance.
            predictor = product(noise[line], product(whitening[line], whitening[line]))
            for i in range(channels):
                if present[i]:
                    for j in range(channels):
                        predictor[i, j] = i == j
            change = product(predictor, product(change, transposed(predictor)))
        for i in range(channels):
            is_new = noise[line, i, i] <= _TINY
            for j in range(channels):
                noise[line, i, j] += rate * change[i, j]
            if is_new:  # It was muted or flat until now, which is no sign that it is quiet.
                noise[line, i, i] /= rate
