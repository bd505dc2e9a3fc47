"""Causal resampling between any two rates."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.kernel import kernel

MAX_RATIO = 1000
"""The most that one rate may exceed the other by."""

# The low-pass, in cycles and samples of the lower rate: flat to 0.36, and 60 dB down from 0.5.
_CUTOFF = 0.43
_SPAN = 32
_KAISER_BETA = 6.5
# Where the ratio is not a simple one, an output's time is rounded to this fraction of a sample.
_TIME_STEPS = 1024


class Resampler:
    """A polyphase, minimum-phase FIR resampler. Any chunking gives bit-identical output.

    Output k belongs to time k / `output_hz`, and uses no input later than that. The filter delays
    the signal by about 2.5 samples of the lower rate. Equal rates pass samples through untouched.
    """

    def __init__(self, input_hz: float, output_hz: float, channels: int) -> None:
        if not (0 < input_hz < math.inf and 1 / MAX_RATIO <= output_hz / input_hz <= MAX_RATIO):
            raise InputError(
                f"Cannot resample from {input_hz:g} to {output_hz:g} Hz: the rates must be "
                f"positive, and within a factor of {MAX_RATIO} of each other."
            )
        ratio = Fraction(output_hz / input_hz).limit_denominator(10**8)
        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = np.ones((1, 1)) if ratio == 1 else _design_taps(self._up, self._down)
        self._recent = np.zeros((self._taps.shape[1], channels))
        self._sums = np.zeros(channels)
        self._received = 0

    def output_count(self, input_count: int) -> int:
        """How many samples have come out once `input_count` have gone in.

        This is also the number of the first output at or after input number `input_count`.
        """
        return -(-int(input_count) * self._up // self._down)

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The outputs, as (samples, channels), that the next (samples, channels) complete."""
        channels = len(self._sums)
        if samples.shape[1:] != (channels,):
            raise ValueError(f"expected (samples, {channels}), but was given {samples.shape}")
        samples = np.ascontiguousarray(samples, np.float32)
        if self._up == self._down:
            return samples
        before = self._received
        if before == 0 and len(samples):
            self._recent[:] = samples[0]  # As if it had always been so: an offset does not ring.
        self._received += len(samples)
        sent = self.output_count(before)
        resampled = np.empty((self.output_count(self._received) - sent, channels), np.float32)
        due = sent * self._down - before * self._up
        clock = (self._up, self._down, due, before % len(self._recent))
        _resample(self._taps, self._recent, self._sums, clock, samples, resampled)
        return resampled


def _design_taps(up: int, down: int) -> NDArray[np.float64]:
    """(phases, taps): row p weighs the inputs, newest first, for an output p / phases later."""
    stretch = max(1.0, down / up)
    phases = min(up, math.ceil(_TIME_STEPS / stretch))
    length = math.ceil(_SPAN * stretch) * phases
    time = (np.arange(length) - (length - 1) / 2) / (phases * stretch)
    low_pass = np.sinc(2 * _CUTOFF * time) * np.kaiser(length, _KAISER_BETA)
    taps = _minimum_phase(low_pass).reshape(-1, phases).T
    return np.ascontiguousarray(taps / taps.sum(axis=1, keepdims=True))


def _minimum_phase(taps: NDArray) -> NDArray:
    """The filter with the same gains and the least delay, by folding the cepstrum.

    SciPy's needs version 1.14 to keep the gains, and an import that the loop's processes avoid.
    """
    size = 1 << (16 * len(taps)).bit_length()
    gain = np.abs(np.fft.rfft(taps, size))
    cepstrum = np.fft.irfft(np.log(np.maximum(gain, 1e-6 * gain.max())))
    cepstrum[1 : size // 2] *= 2
    cepstrum[size // 2 + 1 :] = 0
    return np.fft.irfft(np.exp(np.fft.rfft(cepstrum)))[: len(taps)]


@kernel()
def _resample(
    taps: NDArray,
    recent: NDArray,
    sums: NDArray,
    clock: tuple[int, int, int, int],
    samples: NDArray,
    resampled: NDArray,
) -> None:
    """Inputs are `up` time units apart and outputs `down`; the next output is `due` units after
    the next input, which goes into row `slot` of the ring `recent`."""
    up, down, due, slot = clock
    phases, length = taps.shape
    channels, written = len(sums), 0
    for row in range(len(samples)):
        for channel in range(channels):
            recent[slot, channel] = samples[row, channel]
        while due < up:
            phase = due * phases // up
            for age in range(length):
                weight, source = taps[phase, age], slot - age  # A negative row wraps round.
                for channel in range(channels):
                    sums[channel] += weight * recent[source, channel]
            for channel in range(channels):
                resampled[written, channel] = sums[channel]
                sums[channel] = 0
            written += 1
            due += down
        due -= up
        slot = (slot + 1) % length
