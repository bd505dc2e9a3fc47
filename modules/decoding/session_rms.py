"""RASPy's normaliser: the whole window over each channel's root mean square in the session."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modules.decoding.welford import DEAD_VARIANCE, ChannelStatistics
from modules.kernel import kernel

_COUNT, _MEAN, _SQUARES = range(3)


@dataclass(frozen=True, eq=False, init=False)
class NoStatistics(ChannelStatistics):
    """What a decoder has in place of statistics if it is normalised by `SessionRms`."""

    zero_center: bool
    """Whether the session's mean is taken off first."""

    def __init__(self, channels: int, zero_center: bool) -> None:
        zeros = np.zeros(channels)
        vars(self).update(count=0, mean=zeros, variance=zeros, zero_center=zero_center)


class SessionRms:
    """Scales a window by every sample so far. Unlike `Welford`, it scales old samples anew.

    A sample that is not finite gives zero and is not counted. A channel gives zeros for as long as
    it has been flat from the start. Outliers count in full, as they do in RASPy.
    """

    def __init__(self, statistics: NoStatistics, window_samples: int) -> None:
        self._zero_center = statistics.zero_center
        self._state = np.zeros((3, len(statistics.mean)))
        self._microvolts = np.full((len(statistics.mean), window_samples), np.nan, np.float32)

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """There is no normalised stream: a sample has another value in each window."""
        raise ValueError("this decoder scales each window as a whole: push, and read the window")

    def slide(self, window: NDArray[np.float32], samples: NDArray) -> None:
        """Count the next (samples, channels), and rewrite `window` (channels, length) in place."""
        if window.shape != self._microvolts.shape or samples.shape[1:] != window.shape[:1]:
            raise ValueError(f"{samples.shape} and {window.shape} do not fit this normaliser")
        samples = np.ascontiguousarray(samples, np.float32)
        _slide(self._state, self._zero_center, samples, self._microvolts, window)


@kernel()
def _slide(
    state: NDArray, zero_center: bool, samples: NDArray, microvolts: NDArray, window: NDArray
) -> None:
    length = window.shape[1]
    added = min(len(samples), length)
    for channel in range(len(window)):
        count, mean, squares = (
            state[_COUNT, channel],
            state[_MEAN, channel],
            state[_SQUARES, channel],
        )
        for row in range(len(samples)):
            sample = np.float64(samples[row, channel])
            if math.isfinite(sample):
                count += 1
                from_old_mean = sample - mean
                if zero_center:
                    mean += from_old_mean / count
                squares += from_old_mean * (sample - mean)
        state[_COUNT, channel], state[_MEAN, channel] = count, mean
        state[_SQUARES, channel] = squares
        kept, newer, scaled = microvolts[channel], microvolts[channel, added:], window[channel]
        for time in range(length - added):
            kept[time] = newer[time]
        for time in range(added):
            kept[length - added + time] = samples[len(samples) - added + time, channel]
        scale = math.sqrt(count / squares) if squares > DEAD_VARIANCE * count else 0.0
        for time in range(length):
            scaled[time] = (kept[time] - mean) * scale if math.isfinite(kept[time]) else 0.0
