"""From the bytes of TCP connections to .bin files."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from main.support.locations import create_numbered
from main.support.system import flush_to_drive
from modules.output.tcp.wire import LENGTH_BYTES, accept_header

NEW_SESSION_AFTER_S = 10.0


@dataclass
class ReceivedFile:
    """What one connection has left on the disk."""

    stream: str
    path: Path
    records: int = 0
    cut_bytes: int = 0
    """The length of an incomplete last record, which is left out of the file."""


class Destination:
    """Gives each connection a new file: in `root` at first, then in part_2/, part_3/ and so on.

    The wire format does not name the session. So a new part begins when a stream's name comes a
    second time, when another computer sends, or when nothing has been connected for a while.
    """

    def __init__(self, root: Path) -> None:
        self.root = self._folder = root
        self.files: list[ReceivedFile] = []
        self._host: str | None = None
        self._open_files = 0
        self._last_closed = time.monotonic()

    def create(self, stream: str, host: str) -> tuple[FileIO, ReceivedFile]:
        quiet = not self._open_files and time.monotonic() - self._last_closed > NEW_SESSION_AFTER_S
        if self.files and (quiet or host != self._host):
            self._next_part()
        self._host = host
        self._folder.mkdir(parents=True, exist_ok=True)
        while True:
            path = self._folder / f"{stream}.bin"
            try:
                file = path.open("xb", buffering=0)
            except FileExistsError:
                self._next_part()
                continue
            self._open_files += 1
            self.files.append(ReceivedFile(stream, path))
            return file, self.files[-1]

    def note_closed(self) -> None:
        self._open_files -= 1
        self._last_closed = time.monotonic()

    def _next_part(self) -> None:
        self._folder = create_numbered(None, self.root / "part_{counter}", first=2)


class IncomingStream:
    """One connection's bytes, split anywhere. They go to the file as they come, unbuffered."""

    def __init__(self, destination: Destination, host: str, warn: Callable[[str], None]) -> None:
        self.host = host
        self.received: ReceivedFile | None = None
        """None until the whole header has come."""
        self._destination, self._warn = destination, warn
        self._start = bytearray()
        self._body_bytes = 0

    def feed(self, data: bytes) -> None:
        """Raises a ValueError, and creates no file, if the header is not acceptable."""
        if not self.received:
            self._start += data
            end = LENGTH_BYTES + int.from_bytes(self._start[:LENGTH_BYTES], "little")
            if len(self._start) < end:
                return
            raw, data = bytes(self._start[LENGTH_BYTES:end]), bytes(self._start[end:])
            self._start.clear()
            header = accept_header(raw)
            self._record_bytes, self._body_bytes = header.dtype.itemsize, -len(raw)
            self._file, self.received = self._destination.create(header.name, self.host)
            data = raw + data
        pending = memoryview(data)
        while pending:
            written = self._file.write(pending)
            pending = pending[written:]
            self._body_bytes += written
            self.received.records = max(0, self._body_bytes) // self._record_bytes

    def close(self) -> None:
        received = self.received
        if not received:
            if self._start:
                self._warn(f"A connection from {self.host} ended inside its header.")
            return
        self._destination.note_closed()
        with self._file as file:
            received.cut_bytes = max(0, self._body_bytes) % self._record_bytes
            if received.cut_bytes:
                file.truncate(file.tell() - received.cut_bytes)
                self._warn(f"The last record of {received.path} was cut, and is left out.")
            flush_to_drive(file.fileno())
