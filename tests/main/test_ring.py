import multiprocessing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.ring import Ring, RingOverrunError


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


WRITER = """
import numpy as np
from main.ring import Ring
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
