"""Turning the packet numbers of a Muse, a Ganglion or a WiFi Shield into a count of rows."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

_MUSES = ("muse_2016", "muse_2", "muse_s")


class RowCounter(ABC):
    """A counter that moves by 1 for each row, received or lost, and wraps at `period`."""

    def __init__(self, period: int) -> None:
        self.period = period
        self._row = -1

    def count(self, packets: NDArray) -> NDArray[np.int64]:
        """Return the counter (n,) for the next rows, given BrainFlow's packet numbers (n,)."""
        counts = np.empty(len(packets), np.int64)
        for index, packet in enumerate(packets.tolist()):
            counts[index] = self._row = (self._row + 1 + self._lost_before(packet)) % self.period
        return counts

    @abstractmethod
    def _lost_before(self, packet: int) -> int: ...


class BluetoothCounter(RowCounter):
    """Counts packets of `rows_each` rows, whose numbers repeat after `packets`.

    A Ganglion adds 100 to the numbers while its accelerometer is off. Its firmware 2 also sends a
    packet 0 of one row after packet 100, which makes three rows at that place.
    """

    def __init__(self, packets: int, rows_each: int) -> None:
        super().__init__(packets * rows_each)
        self._packets, self._rows_each = packets, rows_each
        self._packet: int | None = None
        self._rows_seen = self._extra_at_zero = 0
        self._is_first_packet = True

    def _lost_before(self, packet: int) -> int:
        before, self._packet = self._packet, packet % self._packets
        if before is None or self._packet == before:
            self._rows_seen += 1
            return 0
        seen, self._rows_seen = self._rows_seen, 1
        if before == 0 and seen % self._rows_each == 1:
            self._extra_at_zero = 1
        due = self._rows_each + (self._extra_at_zero if before == 0 else 0)
        unfinished = 0 if self._is_first_packet else max(0, due - seen)
        self._is_first_packet = False
        skipped = (self._packet - before - 1) % self._packets * self._rows_each
        if 0 < self._packet < before:
            skipped += self._extra_at_zero
        elif packet == 0 and self._extra_at_zero:  # Packet 100 should have come first.
            skipped += self._rows_each
            self._rows_seen += self._rows_each
        return unfinished + skipped


class WifiCounter(RowCounter):
    """Counts rows that each have a number, which wraps at `wraps_at` or later.

    BrainFlow's source has a Daisy's number move by 1, and OpenBCI's GUI by 2. The GUI has a
    Ganglion's end at 200, though it is a byte. So the step and the end are taken from the numbers.
    """

    def __init__(self, period: int, wraps_at: int) -> None:
        super().__init__(period)
        self._wraps_at, self._step = wraps_at, 2
        self._packet: int | None = None

    def _lost_before(self, packet: int) -> int:
        before, self._packet = self._packet, packet
        self._wraps_at = max(self._wraps_at, packet + 1)
        if packet % 2:
            self._step = 1
        if before is None or packet == before:
            return 0
        return (packet - before - 1) % self._wraps_at // self._step


def row_counter(board: str) -> RowCounter | None:
    """Make the counter for one stream of `board`. None if it needs none, or none is known."""
    if board.removesuffix("_bled") in _MUSES:
        return BluetoothCounter(packets=2**16, rows_each=12)
    if board in ("ganglion", "ganglion_native"):
        return BluetoothCounter(packets=100, rows_each=2)
    if board == "ganglion_wifi":
        return WifiCounter(period=201, wraps_at=200)
    if board == "cyton_daisy_wifi":
        return WifiCounter(period=128, wraps_at=256)
    return None


def packet_times(packets: NDArray, times: NDArray) -> NDArray:
    """Give each row the time of its packet's last row. BrainFlow spreads a Muse's over a gap."""
    last_rows = np.flatnonzero(np.diff(packets, append=-1))
    return np.repeat(times[last_rows], np.diff(last_rows, prepend=-1))
