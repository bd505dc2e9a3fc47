"""The record of when each frame reached the screen: its layout, its writer and its reader."""

import threading
from collections import deque
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.binfile import BinWriter, Header
from main.support.session_format import TASK_STEP, TIME_NS, file_of

FRAMES_KEY = "frames"
"""The display's fact: how many frames were `shown` and `dropped`, their `rate_hz`, and `vsync`."""
FRAME = np.dtype(
    [
        ("shown_s", "<f8"),
        (TASK_STEP, "<i4"),
        ("dropped", "<i4"),
        ("flickering", "|i1"),
        (TIME_NS, "<i8"),
    ]
)
"""One frame: when it reached the screen on the session's clock, the newest tick that it shows, how
many frames were dropped just before it, whether it flickered, and its time on the wall clock."""

_WRITE_EVERY_S = 0.1


def recorded_frames(session: Session) -> NDArray:
    """Read the frames of the session's first display, as `FRAME` records. There may be none."""
    for table, records in session.streams.items():
        if records.dtype == FRAME:
            return session.read(table, 0, len(records))
    return np.empty(0, FRAME)


class FrameWriter:
    """Appends frames to a table from a thread, so that no frame waits for the disk."""

    def __init__(self, folder: Path, table: str, warn: Callable[[str], None]) -> None:
        self._file = BinWriter(folder / file_of(table), Header(table, FRAME))
        self._warn = warn
        self._waiting: deque[tuple[float, int, int, bool, int]] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._write_until_closed, daemon=True)
        self._thread.start()

    def add(self, shown_s: float, tick: int, dropped: int, flickering: bool, time_ns: int) -> None:
        if self._thread.is_alive():
            self._waiting.append((shown_s, tick, dropped, flickering, time_ns))

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _write_until_closed(self) -> None:
        try:
            with closing(self._file):
                while not self._closing.wait(_WRITE_EVERY_S):
                    self._write()
                self._write()
                self._file.sync()
        except OSError as error:
            self._warn(f"The times of the frames are no longer recorded: {error.strerror}.")

    def _write(self) -> None:
        frames = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self._file.append(np.array(frames, FRAME))
