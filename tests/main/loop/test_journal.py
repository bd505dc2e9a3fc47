"""When an observer that follows the ticks has its turns, on a clock that the test moves."""

from types import SimpleNamespace

import numpy as np
import pytest

from main.loop import journal
from main.loop.memory import DEADLINE, END, HEADER, Memory, MemoryLayout


def turns_ms(monkeypatch, dt_ms, work_ms, interval_ms, ticks):
    """From the end of the first tick, at which the clock reads `1000 + work_ms`."""
    record = np.dtype([*((name, "int64") for name in HEADER), ("values", [])])
    memory, clock = Memory(MemoryLayout(record, 64, 32, {}, {}, 1)), SimpleNamespace(ms=1000.0)

    def sleep(seconds):
        clock.ms += 1000 * seconds + 0.01
        deadline_ms = 1000 + dt_ms * memory.journal.count
        if memory.journal.count < ticks and clock.ms >= deadline_ms + work_ms:
            memory.words[DEADLINE] = deadline_ms * 10**6
            memory.words[END] = (deadline_ms + work_ms) * 10**6
            memory.journal.write(memory.record_row)

    monkeypatch.setattr(journal, "perf_counter", lambda: clock.ms / 1000)
    follower = journal.TickFollower(memory, 0, 1000 * dt_ms, interval_ms / 1000)
    sleep(work_ms / 1000)
    turns = []
    while len(turns) < 6:
        assert follower.wait(SimpleNamespace(wait=sleep, is_set=bool))
        memory.control.set_ticks_observed(0, memory.journal.count)
        turns.append(clock.ms - 1000 - work_ms)
    return turns


@pytest.mark.parametrize(
    ("dt_ms", "work_ms", "interval_ms", "ticks", "expected"),
    [
        (60, 1, 20, 9, [0, 20, 40, 60, 80, 100]),
        (60, 15, 20, 9, [0, 20, 40, 60, 80, 100]),
        (8, 1, 8, 9, [0, 8, 16, 24, 32, 40]),
        (60, 1, 20, 1, [0, 20, 40, 80, 100, 120]),
    ],
    ids=["quick ticks", "slow ticks", "a frame a tick", "ticks that stop"],
)
def test_turns_come_evenly_and_as_ticks_end(
    monkeypatch, dt_ms, work_ms, interval_ms, ticks, expected
):
    turns = turns_ms(monkeypatch, dt_ms, work_ms, interval_ms, ticks)
    assert turns == pytest.approx(expected, abs=0.5)
