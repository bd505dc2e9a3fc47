"""What a decoder has in place of a normaliser if it reads the EEG as it is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from modules.decoding.welford import ChannelStatistics
from modules.kernel import kernel


@dataclass(frozen=True, eq=False, init=False)
class Microvolts(ChannelStatistics):
    """Stands for the statistics, and leaves every sample as it is. A muted one stays NaN."""

    def __init__(self, channels: int) -> None:
        super().__init__(1.0, np.zeros(channels), np.ones(channels))

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """Return the next (samples, channels) as float32."""
        return np.ascontiguousarray(samples, np.float32)

    def slide(self, window: NDArray[np.float32], samples: NDArray) -> None:
        """Put the next samples onto the end of `window` (channels, length), in place."""
        slide(window, self.process(samples))


@kernel()
def slide(window: NDArray, samples: NDArray) -> None:
    """Put (samples, channels) onto the end of `window` (channels, length), in place."""
    added = min(len(samples), window.shape[1])
    kept, skipped = window.shape[1] - added, len(samples) - added
    for channel in range(len(window)):
        row, newer = window[channel], window[channel, added:]
        for time in range(kept):
            row[time] = newer[time]
        for time in range(added):
            row[kept + time] = samples[skipped + time, channel]
