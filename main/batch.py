"""Finished ticks, as an observer is given them."""

import numpy as np
from numpy.typing import NDArray

from main.ports import ValueIn
from main.support.ring import Ring, RingOverrunError


class Batch:
    """Consecutive finished ticks: a private copy, which the loop cannot change.

    Attributes
    ----------
    ticks : structured array, shape (ticks,)
        One record a tick. `values`, `counts` and `rows` take signals from it.
    missed : int
        Ticks that were overwritten before this batch. Always 0 for an essential observer.
    """

    def __init__(
        self,
        ticks: NDArray,
        missed: int,
        first_rows: dict[str, int],
        rings: dict[str, Ring],
        lossless: bool,
    ) -> None:
        self.ticks = ticks
        self.missed = missed
        self._first_rows = first_rows
        self._rings = rings
        self._lossless = lossless

    def __len__(self) -> int:
        return len(self.ticks)

    def after_pauses(self) -> "Batch":
        """Return the ticks that follow the last paused one, with only their own rows."""
        paused = np.flatnonzero(self.ticks["paused"])
        if not len(paused):
            return self
        first_rows = {name: int(self.counts(name)[paused[-1]]) for name in self._rings}
        ticks = self.ticks[paused[-1] + 1 :]
        return Batch(ticks, self.missed, first_rows, self._rings, self._lossless)

    def values(self, port: ValueIn) -> NDArray:
        """Return what `port` held at each tick, (ticks, *shape); its default if unconnected."""
        if port.connected:
            return self.ticks["values"][port.signal]
        return np.broadcast_to(port.array, (len(self), *port.array.shape))

    def counts(self, stream: str) -> NDArray[np.int64]:
        """Return the total number of rows in the signal `stream` after each tick."""
        return self.ticks["counts"][stream]

    def rows(self, stream: str) -> NDArray:
        """The rows of the signal `stream` that these ticks wrote: (samples, channels).

        An observer that is not essential and has fallen far behind gets only the newest.
        """
        ring, start = self._rings[stream], self._first_rows[stream]
        stop = int(self.counts(stream)[-1]) if len(self) else start
        return copy_rows(ring, start, stop, self._lossless)


def copy_rows(ring: Ring, start: int, stop: int, lossless: bool) -> NDArray:
    """Rows `start` to `stop`. If some are overwritten: an error if `lossless`, else the newest."""
    while True:
        try:
            return ring.copy(start, stop)
        except RingOverrunError:
            if lossless:
                raise
            # Skip well ahead of the writer, or it would overtake us again.
            start = ring.oldest + ring.capacity // 2
            if start >= stop:
                return ring.no_rows.copy()
