"""Counting the frames that a running session's screens drop."""

from contextlib import suppress
from pathlib import Path

from main.support.binfile import read_bin
from main.support.errors import InputError
from modules.frame_record import FRAME


class DroppedFrames:
    """Follows the tables that the displays write, since an observer has no signals."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._rows_read: dict[Path, int] = {}
        self._dropped = 0

    def count(self) -> int | None:
        """Return how many were dropped so far, or None if no frames are being recorded."""
        for path in self._folder.glob("*_frames.bin") if self._folder else ():
            with suppress(InputError, OSError):  # Its header may not be written yet.
                table = read_bin(path)
                if table.records.dtype == FRAME:
                    new = table.read(self._rows_read.get(path, 0), len(table.records))
                    self._dropped += int(new["dropped"].sum())
                    self._rows_read[path] = len(table.records)
        return self._dropped if self._rows_read else None
