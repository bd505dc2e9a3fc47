"""Reading finished ticks out of the journal, at the reader's own pace."""

import numpy as np
from numpy.typing import NDArray

from main.loop.memory import Memory
from main.loop.ring import Ring, RingOverrunError
from main.ports import ValueIn


class Batch:
    """Consecutive finished ticks: a private copy, which the loop cannot change."""

    def __init__(
        self,
        ticks: NDArray,
        missed: int,
        first_rows: dict[str, int],
        rings: dict[str, Ring],
        lossless: bool,
    ) -> None:
        self.ticks = ticks
        """One record a tick, as described at `Layout.record`."""
        self.missed = missed
        """Ticks overwritten before this batch. Always 0 for an essential observer."""
        self._first_rows = first_rows
        self._rings = rings
        self._lossless = lossless

    def __len__(self) -> int:
        return len(self.ticks)

    def values(self, port: ValueIn) -> NDArray:
        """What `port` held at each tick: (ticks, *shape). Its default if it is not connected."""
        if port.connected:
            return self.ticks["values"][port.signal]
        return np.broadcast_to(port.array, (len(self), *port.array.shape))

    def counts(self, stream: str) -> NDArray[np.int64]:
        """How many rows the signal `stream` had in all, after each tick."""
        return self.ticks["counts"][stream]

    def rows(self, stream: str) -> NDArray:
        """The rows of the signal `stream` that these ticks wrote: (samples, channels).

        An observer that is not essential and has fallen far behind gets only the newest.
        """
        ring, start = self._rings[stream], self._first_rows[stream]
        stop = int(self.counts(stream)[-1]) if len(self) else start
        return _copy(ring, start, stop, self._lossless)


class JournalReader:
    """One observer's place in the journal."""

    def __init__(self, memory: Memory, lossless: bool) -> None:
        self._memory = memory
        self._lossless = lossless
        self._rows_read = dict.fromkeys(memory.rings, 0)
        self.position = 0

    def read(self) -> Batch:
        """The ticks finished since the last call. A lossless reader raises if it missed any."""
        memory = self._memory
        stop = memory.journal.count
        rows = _copy(memory.journal, self.position, stop, self._lossless)
        ticks = rows.reshape(-1).view(memory.layout.record)
        missed = stop - self.position - len(ticks)
        batch = Batch(ticks, missed, self._rows_read, memory.rings, self._lossless)
        self.position = stop
        if len(ticks):
            self._rows_read = {name: int(batch.counts(name)[-1]) for name in memory.rings}
        return batch


def ticks_held(memory: Memory) -> NDArray:
    """Every record that the journal still has, oldest first. For when the loop has ended."""
    rows = memory.journal.copy(memory.journal.oldest, memory.journal.count)
    return rows.reshape(-1).view(memory.layout.record)


def _copy(ring: Ring, start: int, stop: int, lossless: bool) -> NDArray:
    while True:
        try:
            return ring.copy(start, stop)
        except RingOverrunError:
            if lossless:
                raise
            # Skip well ahead of the writer, or it would overtake us again.
            start = ring.oldest + ring.capacity // 2
            if start >= stop:
                return ring.view(ring.count, ring.count).copy()
