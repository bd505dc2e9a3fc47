import multiprocessing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.batch import copy_rows
from main.support.ring import Ring, RingOverrunError, fence


def numbered(start, count, width=3):
    return np.arange(start, start + count)[:, None].repeat(width, axis=1)


@given(st.integers(1, 12), st.data())
def test_a_reader_gets_exactly_what_was_written_or_is_told(capacity, data):
    ring = Ring(capacity, (3,), np.int64)
    for count in data.draw(st.lists(st.integers(0, capacity), max_size=20)):
        ring.write(numbered(ring.count, count))
        start = data.draw(st.integers(0, ring.count))
        stop = data.draw(st.integers(start, ring.count))
        if start < ring.count - capacity:
            with pytest.raises(RingOverrunError):
                ring.view(start, stop)
        else:
            rows = ring.view(start, stop)
            assert rows.flags.c_contiguous and not rows.flags.writeable
            np.testing.assert_array_equal(rows, numbered(start, stop - start))


def test_more_rows_than_fit_are_refused_and_change_nothing():
    ring = Ring(4, (3,), np.int64)
    ring.write(numbered(0, 4))
    with pytest.raises(RingOverrunError):
        ring.write(numbered(4, 5))
    np.testing.assert_array_equal(ring.copy(0, 4), numbered(0, 4))


def test_rows_not_yet_written_cannot_be_read():
    with pytest.raises(IndexError):
        Ring(4, (3,), np.int64).view(0, 1)


def test_on_arm_a_fence_stands_between_each_count_and_the_rows(monkeypatch):
    memory = np.zeros(Ring.nbytes(2, (1,), np.int64), np.uint8)
    ring, words, seen = Ring(2, (1,), np.int64, memory), memory.view(np.int64), []

    def note_and_fence():
        seen.append({"written": words[0], "claimed": words[1], "row": words[8]})
        fence()

    monkeypatch.setattr("main.support.ring.WEAKLY_ORDERED", True)
    monkeypatch.setattr("main.support.ring.fence", note_and_fence)
    ring.write(np.array([[7]]))
    assert seen == [{"written": 0, "claimed": 1, "row": 0}, {"written": 0, "claimed": 1, "row": 7}]
    # A row that becomes visible only at the reader's first fence is read all the same...
    late = [9]
    monkeypatch.setattr("main.support.ring.fence", lambda: late and words.put(8, late.pop()))
    assert ring.copy(0, 1).tolist() == [[9]]
    # ...and a claim that becomes visible only at its second is not missed.
    claims = [3, 1]
    monkeypatch.setattr("main.support.ring.fence", lambda: words.put(1, claims.pop()))
    with pytest.raises(RingOverrunError):
        ring.copy(0, 1)


def test_a_reader_that_was_overtaken_gets_no_row_that_it_did_not_ask_for():
    class Busy(Ring):
        @property
        def count(self):
            self.write(numbered(0, 1))
            return super().count

    ring = Busy(4, (3,), np.int64)
    for _ in range(3):
        ring.write(numbered(0, 4))
    assert copy_rows(ring, 0, 2, lossless=False).shape == (0, 3)


WRITER = """
import numpy as np
from main.batch import copy_rows
from main.support.ring import fence
from main.support.ring import Ring
ring = Ring(8, (4096,), np.int64, np.frombuffer(block, np.uint8))
while not done.is_set():
    for _ in range(100):
        ring.write(np.arange(ring.count, ring.count + 3)[:, None])
"""


def test_a_reader_racing_a_writer_never_sees_a_torn_row():
    context = multiprocessing.get_context("spawn")
    block, done = context.RawArray("B", Ring.nbytes(8, (4096,), np.int64)), context.Event()
    ring = Ring(8, (4096,), np.int64, np.frombuffer(block, np.uint8))
    writer = context.Process(target=exec, args=(WRITER, {"block": block, "done": done}))
    writer.start()
    whole = refused = 0
    try:
        while whole < 2000 or not refused:
            stop = ring.count
            start = max(0, stop - 1 - (whole + refused) % 8)
            try:
                rows = ring.copy(start, stop)
            except RingOverrunError:
                refused += 1
                continue
            assert (rows == np.arange(start, stop)[:, None]).all()
            whole += stop > 0
    finally:
        done.set()
        writer.join()
