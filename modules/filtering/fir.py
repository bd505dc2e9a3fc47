"""A causal band-pass with linear phase: every frequency is delayed by half its length."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from main.support.errors import InputError
from modules.filtering.designs import designed
from modules.kernel import kernel

MAX_TAPS = 16_385
DEFAULT_LENGTH_S = 0.5


def design_fir(
    low_hz: float, high_hz: float, rate_hz: float, length_s: float = DEFAULT_LENGTH_S
) -> NDArray[np.float64]:
    """An odd number of Hamming-windowed taps. Each edge is about 3.3 / `length_s` Hz wide."""
    if not 0 < low_hz < high_hz < rate_hz / 2:
        raise InputError(
            f"EEG sampled at {rate_hz:g} Hz cannot be band-passed at {low_hz:g}-{high_hz:g} Hz. "
            f"low_hz must be above 0 and below high_hz, and high_hz below {rate_hz / 2:g}."
        )
    if not rate_hz / low_hz <= length_s * rate_hz < MAX_TAPS:
        raise InputError(
            f"A FIR filter of {length_s:g} s cannot be used. It must last a cycle of low_hz "
            f"({1 / low_hz:g} s) and have at most {MAX_TAPS} taps. Change length_s."
        )
    count = int(length_s * rate_hz) | 1
    taps = designed("firwin", count, [low_hz, high_hz], pass_zero=False, fs=rate_hz)
    # A stop band of -53 dB would leave 100 uV of an electrode's offset, so 0 Hz gets an exact null.
    window = np.hamming(count)
    return taps - window * taps.sum() / window.sum()


class TapFilter:
    """FIR taps with their state: any chunking equals one `scipy.signal.lfilter`.

    A channel starts in the steady state of its first finite sample. After that, a NaN or infinity
    stands for the channel's last finite sample.
    """

    def __init__(self, taps: ArrayLike, channels: int) -> None:
        self._taps = np.array(taps, np.float64)
        if self._taps.ndim != 1 or not self._taps.size or not np.isfinite(self._taps).all():
            raise ValueError("taps must be one row of finite numbers")
        self._row_shape = (channels,)
        # A ring of past samples, then the last finite input (NaN until there is one), then a sum.
        self._state = np.zeros((len(self._taps) + 2, channels))
        self._state[-2] = np.nan
        self._position = 0

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Filter the next (samples, channels), taken as float32, into a new array."""
        shape = samples.shape
        if shape[1:] != self._row_shape:
            raise ValueError(f"expected (samples, {self._row_shape[0]}), but was given {shape}")
        filtered, samples = np.empty(shape, np.float32), np.ascontiguousarray(samples, np.float32)
        self._position = _convolve(self._taps, self._state, self._position, samples, filtered)
        return filtered


@kernel()
def _convolve(
    taps: NDArray, state: NDArray, position: int, samples: NDArray, filtered: NDArray
) -> int:
    length, channels = len(taps), samples.shape[1]
    held, total = state[length], state[length + 1]
    for row in range(len(samples)):
        for channel in range(channels):
            sample = np.float64(samples[row, channel])
            if math.isfinite(sample):
                if math.isnan(held[channel]):
                    for past in range(length):
                        state[past, channel] = sample
                held[channel] = sample
            state[position, channel] = 0.0 if math.isnan(held[channel]) else held[channel]
            total[channel] = 0.0
        for age in range(length):
            tap, earlier = taps[age], state[position - age + (length if age > position else 0)]
            for channel in range(channels):
                total[channel] += tap * earlier[channel]
        for channel in range(channels):
            filtered[row, channel] = total[channel]
        position = (position + 1) % length
    return position
