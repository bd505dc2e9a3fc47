"""A session's file, held so that it can be put back after someone has deleted it."""

import io
import os
from pathlib import Path
from typing import BinaryIO

from main.system import flush_to_drive

_CHUNK_BYTES = 1 << 20


class HeldFile:
    """A deleted file lives on while it is open, and its writer goes on writing to it.

    So once it is put back, the copy has to `catch_up` with it.
    """

    def __init__(self, path: Path, in_memory: bool = False) -> None:
        """`in_memory` is for a small file that will not change, and saves a descriptor."""
        self.in_memory = in_memory
        self._source: BinaryIO = io.BytesIO(path.read_bytes()) if in_memory else io.FileIO(path)
        self._visible = path.stat() if in_memory else os.fstat(self._source.fileno())
        self._copy: BinaryIO | None = None
        self._version_put_back = self._version()

    def is_at(self, path: Path) -> bool:
        """Whether `path` is this file, or the copy that was put back."""
        try:
            return os.path.samestat(path.stat(), self._visible)
        except (FileNotFoundError, NotADirectoryError):
            return False

    def put_back(self, path: Path) -> None:
        """Create `path` as a copy."""
        self._close_copy()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._copy = path.open("xb", buffering=0)
        self._visible, self._version_put_back = os.fstat(self._copy.fileno()), self._version()
        self.catch_up()

    def catch_up(self, last: bool = False) -> None:
        """Copy what has been appended. The `last` time, also what was changed in place."""
        if not self._copy:
            return
        if last and self._version() != self._version_put_back:
            self._copy.seek(0)
        start = self._source.seek(self._copy.tell())
        while chunk := self._source.read(_CHUNK_BYTES):
            self._copy.write(chunk)
            self._source.seek(self._copy.tell())  # A disk that is nearly full takes only a part.
        if self._copy.tell() > start:
            flush_to_drive(self._copy.fileno())
        if self.in_memory:
            self._close_copy()

    def close(self) -> None:
        self._source.close()
        self._close_copy()

    def _close_copy(self) -> None:
        copy, self._copy = self._copy, None
        if copy:
            copy.close()

    def _version(self) -> tuple[int, int] | None:
        if self.in_memory:
            return None
        status = os.fstat(self._source.fileno())
        return status.st_size, status.st_mtime_ns
