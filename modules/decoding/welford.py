"""Per-channel normalisation by a running mean and variance (Welford, 1962)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.kernel import kernel

LIMIT_SD = 20.0
"""A sample further from the mean counts as this far. One knock on an electrode can be thousands of
standard deviations, and would otherwise mute its channel for the rest of the session."""

FLAT_REPEATS = 3
"""A channel is flat, or railed, once this many samples in a row repeat the one before."""

OUTLIER_SD = 8.0
"""`ChannelStatistics.fit` leaves out what lies further from the median, in robust deviations."""

_GAUSSIAN_MEDIAN, _GAUSSIAN_98TH = 0.6745, 2.3263
"""Quantiles of a standard normal value's magnitude."""
_HEAVIEST_TAIL = 3.0
_REPEAT_SD = 1e-5
DEAD_VARIANCE = 1e-12
_COUNT, _MEAN, _SQUARES, _PREVIOUS, _REPEATS = range(5)


@dataclass(frozen=True, eq=False)
class ChannelStatistics:
    """Each channel's `mean` and `variance`, which weigh as much as `count` samples."""

    count: float
    mean: NDArray[np.float64]
    variance: NDArray[np.float64]

    def __post_init__(self) -> None:
        if self.mean.ndim != 1 or self.mean.shape != self.variance.shape:
            raise InputError("The normaliser needs one mean and one variance for each channel.")
        finite = np.isfinite([self.mean, self.variance]).all()
        if not (finite and 1 <= self.count < math.inf and (self.variance >= 0).all()):
            raise InputError(
                "The normaliser needs finite means, variances of 0 or more, and a positive count."
            )

    @classmethod
    def fit(cls, streams: Iterable[NDArray]) -> "ChannelStatistics":
        """The statistics of several (samples, channels) arrays together.

        Outliers and values that are not finite are left out.
        """
        filled = [stream for stream in streams if len(stream)]
        if not filled:
            raise InputError("There are no samples to fit the normaliser to.")
        samples = np.concatenate(filled)
        mean, variance = np.zeros((2, samples.shape[1]))
        for channel, values in enumerate(samples.T):
            finite = values[np.isfinite(values)].astype(np.float64)
            if len(finite):
                usual = _without_outliers(finite)
                mean[channel], variance[channel] = usual.mean(), usual.var()
        return cls(len(samples), mean, variance)


def _without_outliers(values: NDArray) -> NDArray:
    """The scale comes from the 98th percentile, so that blinks and bursts of a rhythm stay in.

    The median bounds it, in case more than 2% are outliers.
    """
    distances = np.abs(values - np.median(values))
    if not distances.any():
        return values
    # A stretch of one value says nothing of the scale.
    median, high = np.percentile(distances[distances > 0], [50, 98])
    scale = min(high / _GAUSSIAN_98TH, _HEAVIEST_TAIL * median / _GAUSSIAN_MEDIAN)
    return values[distances <= OUTLIER_SD * scale]


class Welford:
    """Scores each sample against `statistics` and every sample since, itself included.

    A sample that is not finite, or whose channel is flat, gives zero and is not counted. A channel
    that was flat throughout training always gives zero: the decoder knows nothing about it.
    """

    def __init__(self, statistics: ChannelStatistics) -> None:
        self._state = np.zeros((5, len(statistics.mean)))
        self._state[_COUNT] = statistics.count
        self._state[_MEAN] = statistics.mean
        self._state[_SQUARES] = statistics.variance * statistics.count
        self._state[_PREVIOUS] = np.inf
        self._row_shape = statistics.mean.shape

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The next (samples, channels), in standard deviations from the mean."""
        scores = np.zeros(samples.shape, np.float32)
        _normalize(self._state, self._checked(samples), scores)
        return scores

    def slide(self, window: NDArray[np.float32], samples: NDArray) -> None:
        """`process` the next samples onto the end of `window` (channels, length), in place."""
        length = window.shape[1]
        while len(samples) > length:
            _slide(self._state, self._checked(samples[:length]), window)
            samples = samples[length:]
        _slide(self._state, self._checked(samples), window)

    def _checked(self, samples: NDArray) -> NDArray[np.float32]:
        if samples.shape[1:] != self._row_shape:
            raise ValueError(
                f"expected (samples, {self._row_shape[0]}), but was given {samples.shape}"
            )
        return np.ascontiguousarray(samples, np.float32)


@kernel()
def _normalize(state: NDArray, samples: NDArray, scores: NDArray) -> None:
    for row in range(len(samples)):
        for channel in range(samples.shape[1]):
            sample = np.float64(samples[row, channel])
            variance = state[_SQUARES, channel] / state[_COUNT, channel]
            if variance <= DEAD_VARIANCE or not math.isfinite(sample):
                continue
            spread = math.sqrt(variance)
            repeated = abs(sample - state[_PREVIOUS, channel]) <= _REPEAT_SD * spread
            state[_REPEATS, channel] = state[_REPEATS, channel] + 1 if repeated else 0.0
            state[_PREVIOUS, channel] = sample
            if state[_REPEATS, channel] >= FLAT_REPEATS:
                continue
            limit = LIMIT_SD * spread
            from_old_mean = min(max(sample - state[_MEAN, channel], -limit), limit)
            count = state[_COUNT, channel] + 1
            from_new_mean = from_old_mean - from_old_mean / count
            state[_COUNT, channel] = count
            state[_MEAN, channel] += from_old_mean / count
            state[_SQUARES, channel] += from_old_mean * from_new_mean
            scores[row, channel] = from_new_mean / math.sqrt(state[_SQUARES, channel] / count)


@kernel()
def _slide(state: NDArray, samples: NDArray, window: NDArray) -> None:
    added = len(samples)
    kept = window.shape[1] - added
    for channel in range(len(window)):
        row, newer = window[channel], window[channel, added:]
        for time in range(kept):
            row[time] = newer[time]
        row[kept:] = 0
    _normalize(state, samples, window[:, kept:].T)
