"""How a Cyton turns what its electrodes pick up into the rows that it sends."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.openbci.cyton_protocol import PACKET_CHANNELS

Feed = Callable[[int], NDArray]
"""Given a count, the next (count, channels) microvolts."""


class Sampler:
    """Rows from a feed. That is at 250 Hz, or, if it `gives_pairs`, is a Daisy's own at 125 Hz."""

    def __init__(self, feed: Feed, channels: int, gives_pairs: bool) -> None:
        self._feed, self._channels, self._gives_pairs = feed, channels, gives_pairs
        self._last = np.zeros((1, channels))
        self._held = np.empty((0, channels))

    def rows(self, count: int, paired: bool) -> NDArray:
        """The next (count, channels): at 125 Hz if they are `paired`, and otherwise at 250 Hz."""
        if paired == self._gives_pairs:
            return self._take(count)
        return self._means(count) if paired else self._repeated(count)

    def _means(self, count: int) -> NDArray:
        """Each value is the mean of two samples, and the Daisy's two are one sample older."""
        samples = np.concatenate([self._last, self._take(2 * count)])
        self._last, means = samples[-1:], (samples[:-1] + samples[1:]) / 2
        return np.hstack([means[1::2, :PACKET_CHANNELS], means[::2, PACKET_CHANNELS:]])

    def _repeated(self, count: int) -> NDArray:
        if (missing := count - len(self._held)) > 0:
            more = self._take((missing + 1) // 2).repeat(2, axis=0)
            self._held = np.concatenate([self._held, more])
        rows, self._held = self._held[:count], self._held[count:]
        return rows

    def _take(self, count: int) -> NDArray:
        eeg_uv, shape = self._feed(count), (count, self._channels)
        if np.shape(eeg_uv) != shape:
            raise ValueError(f"its feed gave the shape {np.shape(eeg_uv)}, not {shape}")
        return eeg_uv
