"""Listening for TCP streams, and saving each as STREAM.bin."""

import selectors
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from io import FileIO
from pathlib import Path

from main.support.errors import InputError, SynaptickError
from main.support.locations import create_numbered
from main.support.system import describe_error, flush_to_drive
from modules.output.tcp.wire import LENGTH_BYTES, Address, accept_header

NEW_SESSION_AFTER_S = 10.0

MAX_CONNECTIONS = 64
HEADER_TIMEOUT_S = 10.0
POLL_S = 0.05
_READ_BYTES = 1 << 18


@dataclass
class ReceivedFile:
    """The file that one connection has written."""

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
        """Write `data`. Raise a ValueError, and create no file, if the header is not acceptable."""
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


def listen(addresses: Iterable[Address]) -> list[socket.socket]:
    """A listening socket for each address; port 0 is any free one."""
    with ExitStack() as stack:
        listeners = []
        for address in dict.fromkeys(addresses):
            family, place = address.resolve()
            try:
                listeners.append(stack.enter_context(socket.create_server(place, family=family)))
            except OSError as error:
                raise InputError(
                    f"Cannot listen on {address}: {describe_error(error.errno or 0)}. "
                    "Choose a free port, and an address of this computer."
                ) from error
        stack.pop_all()
    return listeners


class Receiver:
    """Serves any number of sessions, one after another. Call `poll` in a loop, then `close`."""

    def __init__(
        self,
        listeners: list[socket.socket],
        folder: Path,
        warn: Callable[[str], None],
        note: Callable[[str], None] = lambda message: None,
    ) -> None:
        """Take over `listeners`, as made by `listen`."""
        self.addresses = [Address(*listener.getsockname()[:2]) for listener in listeners]
        self._listeners, self._warn, self._note = listeners, warn, note
        self._destination = Destination(folder)
        self._streams: dict[socket.socket, IncomingStream] = {}
        self._header_due: dict[socket.socket, float] = {}
        self._selector = selectors.DefaultSelector()
        for listener in listeners:
            listener.setblocking(False)
            self._selector.register(listener, selectors.EVENT_READ, listener)

    @property
    def files(self) -> list[ReceivedFile]:
        return self._destination.files

    def poll(self, wait_s: float = POLL_S) -> bool:
        """Handle what arrives within `wait_s`, and return whether anything did."""
        ready = [key.data for key, _ in self._selector.select(wait_s)]
        try:
            for link in [link for link in self._streams if link in ready]:
                self._read(link)
            for listener in self._listeners:
                if listener in ready:
                    self._accept(listener)
        except OSError as error:
            raise self._cannot_save(error) from error
        for link, due in list(self._header_due.items()):
            if time.monotonic() > due and link not in ready:
                self._refuse(link, f"it sent no header within {HEADER_TIMEOUT_S:g} s")
        return bool(ready)

    def drain(self, seconds: float, expect_sender: bool = False) -> None:
        """Go on until every sender has finished, for `seconds` at most."""
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            waiting = self._streams or (expect_sender and not self.files)
            if not (self.poll(POLL_S if waiting else 0) or waiting):
                return

    def close(self) -> None:
        try:
            with ExitStack() as stack:
                stack.callback(self._selector.close)
                for listener in self._listeners:
                    stack.enter_context(listener)
                for link, stream in self._streams.items():
                    stack.callback(self._end, link)
                    if stream.received:
                        self._warn(f"{stream.received.path} was closed before its stream ended.")
        except OSError as error:
            raise self._cannot_save(error) from error

    def _accept(self, listener: socket.socket) -> None:
        try:
            link, (host, *_) = listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        link.setblocking(False)
        link.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._selector.register(link, selectors.EVENT_READ, link)
        self._streams[link] = IncomingStream(self._destination, host, self._warn)
        self._header_due[link] = time.monotonic() + HEADER_TIMEOUT_S
        if len(self._streams) > MAX_CONNECTIONS:
            self._refuse(link, f"{MAX_CONNECTIONS} are open already, which is the limit")

    def _read(self, link: socket.socket) -> None:
        stream = self._streams[link]
        try:
            data = link.recv(_READ_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            self._warn(f"A connection from {stream.host} broke: {error.strerror}.")
            data = b""
        if not data:
            self._end(link)
            return
        try:
            stream.feed(data)
        except InputError as error:
            raise SynaptickError(str(error)) from error
        except ValueError as error:
            self._refuse(link, str(error))
        if stream.received and self._header_due.pop(link, None):
            self._note(f"Receiving {stream.received.path} from {stream.host}.")

    def _refuse(self, link: socket.socket, reason: str) -> None:
        self._warn(f"Refused a connection from {self._streams[link].host}: {reason}.")
        self._end(link)

    def _end(self, link: socket.socket) -> None:
        stream = self._streams.pop(link)
        self._header_due.pop(link, None)
        self._selector.unregister(link)
        link.close()
        stream.close()
        if stream.received:
            self._note(f"Saved {stream.received.records:,} records in {stream.received.path}.")

    def _cannot_save(self, error: OSError) -> SynaptickError:
        return SynaptickError(
            f"Cannot save streams in {self._destination.root}: {error.strerror}. "
            "What was received until now is kept."
        )
