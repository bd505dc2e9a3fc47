"""Reading finished ticks out of the journal, at the reader's own pace."""

import threading
from collections import deque
from time import perf_counter

from numpy.typing import NDArray

from main.batch import Batch, copy_rows
from main.loop.memory import Memory

_POLL_S = 0.0003
_LENGTHS_KEPT = 8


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


class TickFollower:
    """Paces the observer at `index`: a turn as each tick ends, and one every `interval_s` between.

    It sleeps until a tick could be over and then polls, so the loop need not know of it.
    """

    def __init__(self, memory: Memory, index: int, dt_us: int, interval_s: float) -> None:
        self._memory, self._index = memory, index
        self._dt_ns, self._interval_s = 1000 * dt_us, interval_s
        self._turn_at = 0.0
        self._lengths_s: deque[float] = deque([0.0], maxlen=_LENGTHS_KEPT)

    def wait(self, stopping: threading.Event) -> bool:
        """Wait for the next turn. False once `stopping` is set."""
        journal, interval_s = self._memory.journal, self._interval_s
        seen = self._memory.control.ticks_observed(self._index)
        tick_at, done_at = self._next_tick()
        self._lengths_s.append(done_at - tick_at)
        soonest, due = tick_at + min(self._lengths_s), self._turn_at + interval_s
        if abs(due - done_at) < interval_s / 2:  # The tick's own turn will do.
            due = done_at + interval_s
        while journal.count == seen and (now := perf_counter()) < due:
            is_overdue = now > done_at + interval_s
            look_at = due if is_overdue else min(due, max(soonest, now + _POLL_S))
            if stopping.wait(look_at - now):
                break
        now = perf_counter()
        # Waking a little late must not push back the turns that follow.
        self._turn_at = due if 0 <= now - due < interval_s / 2 else now
        return not stopping.is_set()

    def _next_tick(self) -> tuple[float, float]:
        """Predict when the next tick begins and ends, from the length of the last."""
        journal = self._memory.journal
        count = journal.count
        rows = copy_rows(journal, max(0, count - 1), count, lossless=False)
        if not len(rows):
            return 0.0, 0.0
        last = rows.reshape(-1).view(self._memory.layout.record)[0]
        deadline_ns, end_ns = int(last["deadline_ns"]), int(last["end_ns"])
        done_ns = end_ns + self._dt_ns
        return (done_ns - (end_ns - deadline_ns) % self._dt_ns) / 1e9, done_ns / 1e9


def ticks_held(memory: Memory) -> NDArray:
    """Every record that the journal still has, oldest first. For when the loop has ended."""
    stop = memory.journal.count
    rows = copy_rows(memory.journal, min(memory.journal.oldest, stop), stop, lossless=False)
    return rows.reshape(-1).view(memory.layout.record)
