"""How old samples are when the first frame that shows their whole effect has been drawn."""

import time
from collections import Counter, deque

import numpy as np

from main.api import Batch, StreamIn

_BINS_PER_MS = 10


class SampleAges:
    """Counts samples by their age, so that its memory does not grow with the session.

    A tick tells when its newest sample arrived. The others are taken to have come before that
    one at the stream's rate. Times are seconds on `perf_counter`.
    """

    def __init__(self, eeg: StreamIn) -> None:
        self._eeg = eeg
        self._rows = 0
        self._unseen: deque[tuple[float, float, int]] = deque()
        self._frames: deque[tuple[float, float]] = deque()
        self._counts: Counter[int] = Counter()

    def expect(self, batch: Batch, whole_at: float) -> None:
        """Frames that are made from `whole_at` on show the whole effect of these ticks."""
        if not self._eeg.connected:
            return
        totals = batch.counts(self._eeg.signal).tolist()
        if batch.missed:
            self._rows = totals[0]
        for total, arrival_ns in zip(totals, batch.ticks["arrival_ns"].tolist(), strict=True):
            if arrival_ns and total > self._rows:
                self._unseen.append((whole_at, arrival_ns / 1e9, total - self._rows))
            self._rows = total

    def drawn(self, made_at: float) -> None:
        """The frame that was made at `made_at` is now on the screen. Any thread may say so."""
        self._frames.append((made_at, time.perf_counter()))

    def settle(self) -> None:
        """Count the samples that the frames drawn so far have shown."""
        while self._frames:
            made_at, drawn_at = self._frames.popleft()
            while self._unseen and self._unseen[0][0] <= made_at:
                _, arrived_at, rows = self._unseen.popleft()
                for older in range(rows):
                    age_s = drawn_at - arrived_at + older / self._eeg.spec.rate_hz
                    self._counts[round(1000 * _BINS_PER_MS * age_s)] += 1

    def spread_ms(self) -> dict[str, float] | None:
        """The median and the 99th percentile. None if no sample was shown in real time."""
        if not self._counts:
            return None
        bins, counts = np.array(sorted(self._counts.items())).T
        places = np.searchsorted(counts.cumsum(), np.array([0.5, 0.99]) * counts.sum())
        return dict(zip(("p50", "p99"), (bins[places] / _BINS_PER_MS).tolist(), strict=True))
