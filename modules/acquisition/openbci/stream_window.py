"""The last few seconds of a board's stream, and how much of the whole was lost."""

import time

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.openbci.counter import SampleCounter

_WINDOW_S = 4.0
_LONGEST_BRIDGE = 8
"""In rows. A longer gap is closed up to this, or it would pass for a quiet signal."""


class StreamWindow:
    """Keeps the newest good rows: `eeg_uv` (rows, channels), `numbers` and `arrival_s` (rows,)."""

    def __init__(self, channels: int, rate_hz: float, counter_step: int | None) -> None:
        self.eeg_uv = np.empty((0, channels))
        self.numbers, self.arrival_s = np.empty(0, np.int64), np.empty(0)
        self.samples = self.samples_lost = 0
        self._rate_hz = rate_hz
        self._counter = SampleCounter(rate_hz, counter_step)
        self._waiting_uv, self._waiting_s = self.eeg_uv, self.arrival_s
        self._heard_at = time.perf_counter()

    @property
    def signal_s(self) -> float:
        return self.samples / self._rate_hz

    @property
    def quiet_s(self) -> float:
        return time.perf_counter() - self._heard_at

    def add(self, eeg_uv: NDArray, counters: NDArray, arrival_s: NDArray) -> None:
        """Take in what `BoardConnection.read` returned. A stale row counts as lost."""
        if len(eeg_uv):
            self._heard_at = time.perf_counter()
        self._counter.add(counters, arrival_s)
        numbers, stale = self._counter.take(time.time()).T
        taken = [len(numbers)]
        eeg_uv, self._waiting_uv = np.split(np.concatenate([self._waiting_uv, eeg_uv]), taken)
        arrival_s, self._waiting_s = np.split(np.concatenate([self._waiting_s, arrival_s]), taken)
        if not len(numbers):
            return
        good, newest = stale == 0, slice(-round(_WINDOW_S * self._rate_hz), None)
        self.eeg_uv = np.concatenate([self.eeg_uv, eeg_uv[good]])[newest]
        self.numbers = np.concatenate([self.numbers, numbers[good]])[newest]
        self.arrival_s = np.concatenate([self.arrival_s, arrival_s[good]])[newest]
        self.samples += int(good.sum())
        self.samples_lost = int(numbers[-1]) + 1 - self.samples

    def without_gaps(self) -> NDArray[np.float64]:
        """`eeg_uv` with lines drawn across its gaps, so that hum keeps its phase in a spectrum."""
        places = np.cumsum(np.diff(self.numbers, prepend=self.numbers[0]).clip(0, _LONGEST_BRIDGE))
        every = np.arange(places[-1] + 1)
        return np.column_stack([np.interp(every, places, channel) for channel in self.eeg_uv.T])
