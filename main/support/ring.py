"""A ring buffer for one writer and any number of readers, with no lock."""

import platform
from _thread import allocate_lock

import numpy as np
from numpy.typing import DTypeLike, NDArray

from main.support.errors import SynaptickError

WEAKLY_ORDERED = platform.machine().lower() not in ("x86_64", "amd64", "x86", "i386", "i686")
"""False on x86, which keeps writes in order, and reads, and so needs no `fence` in a ring."""

_HEADER_BYTES = 64
_WRITTEN, _CLAIMED = 0, 1


def fence() -> None:
    """Nothing before this is seen to happen after anything that follows it.

    Python has no barrier of its own, but its locks are made of them. Earlier accesses cannot pass
    a release, later ones cannot pass an acquire, and ARM keeps an acquire behind a release.
    """
    lock = allocate_lock()
    lock.acquire()
    lock.release()
    lock.acquire()


class RingOverrunError(SynaptickError):
    """A reader asked for rows that have been overwritten."""


class Ring:
    """A bipartite ring: row i is stored at i % N and at i % N + N.

    Any run of up to N rows is therefore one contiguous view. Rows are counted in an int64 that
    never wraps. The writer claims rows before it touches them and publishes them afterwards, so
    that a reader in another process can tell whether what it copied was whole. Where the
    processor may reorder them, a fence stands between each count and the rows.
    """

    def __init__(
        self,
        capacity: int,
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        memory: NDArray[np.uint8] | None = None,
    ) -> None:
        """Use `memory`, which is `Ring.nbytes(...)` zeroed bytes, or else allocate it."""
        size = self.nbytes(capacity, row_shape, dtype)
        if memory is None:
            memory = np.zeros(size, np.uint8)
        self.capacity = capacity
        self._counts = memory[:16].data.cast("q")
        self._rows: NDArray = np.ndarray((2 * capacity, *row_shape), dtype, memory, _HEADER_BYTES)
        self._rows.flags.writeable = False
        # Rows are written as bytes, which is far less work than NumPy's assignment.
        self._bytes = memory[_HEADER_BYTES:size].data
        self._dtype, self._row_bytes = self._rows.dtype, self._rows[0].nbytes
        self._row_shape, self._no_rows = self._rows.shape[1:], self._rows[:0]

    @staticmethod
    def nbytes(capacity: int, row_shape: tuple[int, ...], dtype: DTypeLike) -> int:
        return _HEADER_BYTES + 2 * capacity * int(np.prod(row_shape)) * np.dtype(dtype).itemsize

    @property
    def count(self) -> int:
        """The number of rows that have ever been written."""
        written = self._counts[_WRITTEN]
        if WEAKLY_ORDERED:
            fence()
        return written

    @property
    def no_rows(self) -> NDArray:
        """An empty array of rows."""
        return self._no_rows

    @property
    def oldest(self) -> int:
        """The number of the oldest row that is still whole."""
        return max(0, self._counts[_CLAIMED] - self.capacity)

    def write(self, rows: NDArray) -> None:
        """Append `rows`, (n, *row_shape) with n at most the capacity."""
        added, capacity, counts, stored = len(rows), self.capacity, self._counts, self._bytes
        if not added:
            return
        if added > capacity:
            raise RingOverrunError(f"{added} rows at once do not fit in a ring of {capacity}")
        if rows.dtype != self._dtype or rows.shape[1:] != self._row_shape:
            rows = np.full((added, *self._row_shape), rows, self._dtype)
        new = rows.tobytes()
        written, row_bytes = counts[_WRITTEN], self._row_bytes
        counts[_CLAIMED] = written + added
        if WEAKLY_ORDERED:
            fence()
        start, half = written % capacity * row_bytes, capacity * row_bytes
        stop = start + added * row_bytes
        stored[start:stop] = new
        if stop <= half:
            stored[start + half : stop + half] = new
        else:
            stored[start + half :] = stored[start:half]
            stored[: stop - half] = stored[half:stop]
        if WEAKLY_ORDERED:
            fence()
        counts[_WRITTEN] = written + added

    def view(self, start: int, stop: int) -> NDArray:
        """Rows `start` to `stop`, read-only and not copied: valid until the next write."""
        if not 0 <= start <= stop <= (written := self._counts[_WRITTEN]):
            raise IndexError(f"rows {start} to {stop} of {written} written")
        return self.since(start)[: stop - start]

    def since(self, start: int) -> NDArray:
        """A `view` from row `start`, which is at most `count`, to the newest."""
        # In this order, a writer in another process cannot make the run longer than the ring.
        added = self._counts[_WRITTEN] - start
        self._require_whole(start)
        first = start % self.capacity
        return self._rows[first : first + added] if added else self._no_rows

    def copy(self, start: int, stop: int) -> NDArray:
        """Rows `start` to `stop`, for a reader that runs at the same time as the writer."""
        rows = self.view(start, stop).copy()
        self._require_whole(start)
        return rows

    def newest(self) -> NDArray:
        """A copy of the last row written."""
        return self._rows[(self.count - 1) % self.capacity].copy()

    def _require_whole(self, start: int) -> None:
        # This also stands between `since`'s count and its rows, and between a copy and its check.
        if WEAKLY_ORDERED:
            fence()
        missed = self._counts[_CLAIMED] - self.capacity - start
        if missed > 0:
            raise RingOverrunError(
                f"a reader fell behind: {missed} rows were overwritten in a ring of {self.capacity}"
            )
