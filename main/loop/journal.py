"""Reading finished ticks out of the journal, at the reader's own pace."""

from numpy.typing import NDArray

from main.batch import Batch, copy_rows
from main.loop.memory import Memory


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
        rows = copy_rows(memory.journal, self.position, stop, self._lossless)
        ticks = rows.reshape(-1).view(memory.layout.record)
        missed = stop - self.position - len(ticks)
        batch = Batch(ticks, missed, self._rows_read, memory.rings, self._lossless)
        self.position = stop
        if len(ticks):
            self._rows_read = {name: int(batch.counts(name)[-1]) for name in memory.rings}
        return batch


def ticks_held(memory: Memory) -> NDArray:
    """Every record that the journal still has, oldest first. For when the loop has ended."""
    stop = memory.journal.count
    rows = copy_rows(memory.journal, min(memory.journal.oldest, stop), stop, lossless=False)
    return rows.reshape(-1).view(memory.layout.record)
