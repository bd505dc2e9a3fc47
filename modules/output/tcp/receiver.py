"""Listening for TCP streams, and saving each as STREAM.bin."""

import selectors
import socket
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

from main.support.errors import InputError, SynaptickError
from main.support.system import describe_error
from modules.output.tcp.files import Destination, IncomingStream, ReceivedFile
from modules.output.tcp.wire import Address

MAX_CONNECTIONS = 64
HEADER_TIMEOUT_S = 10.0
POLL_S = 0.05
_READ_BYTES = 1 << 18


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
        """Takes over `listeners`, as made by `listen`."""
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
