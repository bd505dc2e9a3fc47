"""Sending a stream's records over TCP without ever waiting for the other end."""

import errno
import selectors
import socket
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

from numpy.typing import NDArray

from main.support.binfile import Header
from main.support.system import describe_error
from modules.output.tcp.wire import Address, opening

RETRY_S = 0.25
CONNECT_TIMEOUT_S = 5.0
MAX_WARNINGS = 10
"""For each stream. The summary at the end comes on top of them."""
_MAX_BYTES_A_PUMP = 4 << 20
_MAX_NAMED_RANGES = 5
_UNDER_WAY = (0, errno.EINPROGRESS, errno.EWOULDBLOCK)


class Sender:
    """One stream on its way to one receiver.

    A connection carries consecutive records only. After a gap comes a new connection, and so a
    new file at the other end: a copy never has a hole that its reader cannot see.
    """

    def __init__(
        self, header: Header, address: Address, backlog_bytes: int, warn: Callable[[str], None]
    ) -> None:
        self.label = f"{header.name} to {address}"
        self.records = 0
        """How many the stream has had, sent or not."""
        self.unsent: list[list[int]] = []
        """The first and last number of each run of records that was never sent."""
        self.connections = 0
        self._opening, self._record_bytes = opening(header), header.dtype.itemsize
        self._family, self._address = address.resolve()
        self._backlog_limit, self._tell = backlog_bytes, warn
        self._backlog: deque[tuple[int, memoryview]] = deque()
        """Runs of whole records, each with the number of its first."""
        self._backlog_bytes = 0
        self._socket: socket.socket | None = None
        self._connected = self._in_outage = self._overflowing = False
        self._due = 0.0
        """When to connect again, or when to give up on the attempt that is under way."""
        self._sending, self._first, self._sent_bytes = memoryview(b""), 0, 0
        self._header_left = b""
        self._follows: int | None = None
        """The only record that this connection can carry next; None if it has carried none."""
        self._warnings = 0

    @property
    def idle(self) -> bool:
        """Whether the operating system has taken all that there is to send."""
        return self._connected and not (self._header_left or self._sending or self._backlog)

    def add(self, first: int, records: NDArray) -> None:
        """Queue `records`, numbered from `first`. A full backlog gives up its oldest."""
        self.records = max(self.records, first + len(records))
        if len(records):
            self._backlog.append((first, memoryview(records.tobytes())))
            self._backlog_bytes += records.nbytes
        while self._backlog_bytes > self._backlog_limit and len(self._backlog) > 1:
            oldest, dropped = self._backlog.popleft()
            self._backlog_bytes -= len(dropped)
            if not self._overflowing:
                self._overflowing = True
                self._warn(f"the backlog is full, so records from {oldest} on are being dropped.")

    def pump(self) -> None:
        """Connect and send as far as is possible at once."""
        try:
            if not self._socket and time.monotonic() >= self._due:
                self._connect()
            if self._socket and (self._connected or self._finish_connecting(self._socket)):
                self._send(self._socket)
        except OSError as error:
            self._lose(error.strerror or str(error))

    def _connect(self) -> None:
        self._socket = socket.socket(self._family, socket.SOCK_STREAM)
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._due = time.monotonic() + CONNECT_TIMEOUT_S
        if (code := self._socket.connect_ex(self._address)) not in _UNDER_WAY:
            raise OSError(code, describe_error(code))

    def _finish_connecting(self, link: socket.socket) -> bool:
        with selectors.DefaultSelector() as selector:
            selector.register(link, selectors.EVENT_WRITE)
            if not selector.select(0):
                if time.monotonic() > self._due:
                    raise TimeoutError("no answer")
                return False
        if code := link.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, describe_error(code))
        # With nobody listening on this computer, TCP can join a socket to itself.
        if link.getsockname() == link.getpeername():
            raise ConnectionRefusedError("nobody is listening")
        self._connected, self._header_left = True, self._opening
        self.connections += 1
        return True

    def _send(self, link: socket.socket) -> None:
        if _has_ended(link):
            raise ConnectionResetError("the receiver closed it")
        budget = _MAX_BYTES_A_PUMP
        with suppress(BlockingIOError):
            while self._header_left:
                self._header_left = self._header_left[link.send(self._header_left) :]
            while budget > 0 and (self._sending or self._take_next()):
                sent = link.send(self._sending[self._sent_bytes :])
                self._sent_bytes += sent
                budget -= sent
                if self._sent_bytes == len(self._sending):
                    self._settle()

    def _take_next(self) -> bool:
        if not self._backlog:
            self._overflowing = False
            return False
        first = self._backlog[0][0]
        if self._follows not in (None, first):
            self._disconnect(retry_s=0.0)
            return False
        if self._follows is None and (first or self._in_outage):
            self._warn(f"connected; the receiver's new file starts at record {first}.")
        self._in_outage = False
        self._note_unsent(first)
        self._first, self._sending = self._backlog.popleft()
        self._backlog_bytes -= len(self._sending)
        return True

    def _settle(self) -> None:
        """Count the whole records that went out, and put the rest back, a half-sent one too."""
        whole = self._sent_bytes // self._record_bytes
        self._follows = self._first = self._first + whole
        if rest := self._sending[whole * self._record_bytes :]:
            self._backlog.appendleft((self._first, rest))
            self._backlog_bytes += len(rest)
        self._sending, self._sent_bytes = memoryview(b""), 0

    def _note_unsent(self, stop: int) -> None:
        if stop > self._first:
            self.unsent.append([self._first, stop - 1])

    def _lose(self, reason: str) -> None:
        was_connected = self._connected
        self._disconnect(RETRY_S)
        if was_connected:
            self._warn(
                f"the connection was lost ({reason}) after {self._first} records. "
                "The last of those may not have arrived. Trying again."
            )
        elif not self._in_outage:
            self._warn(f"cannot connect ({reason}). Records are kept back while it tries again.")
        self._in_outage = True

    def _disconnect(self, retry_s: float) -> None:
        if self._sending:
            self._settle()
        if self._socket:
            self._socket.close()
        self._socket, self._connected, self._follows = None, False, None
        self._due = time.monotonic() + retry_s

    def _warn(self, message: str) -> None:
        self._warnings += 1
        if self._warnings <= MAX_WARNINGS:
            self._tell(f"{self.label}: {message}")

    def say_goodbye(self) -> None:
        """Tell the receiver that the stream is over, if all of it has gone out."""
        if self._socket and self.idle:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_WR)

    def close(self, deadline: float) -> None:
        """Wait until `deadline` for the receiver to hang up, and say what it has not had."""
        complete, confirmed = self.idle, False
        if self._socket and complete:
            self._socket.settimeout(max(0.0, deadline - time.monotonic()))
            with suppress(OSError):
                confirmed = _has_ended(self._socket)
        self._disconnect(RETRY_S)
        self._note_unsent(self.records)
        if self.unsent:
            count = sum(last - first + 1 for first, last in self.unsent)
            runs = [f"{first} to {last}" for first, last in self.unsent[:_MAX_NAMED_RANGES]]
            more = ", and more" if len(self.unsent) > len(runs) else ""
            self._tell(
                f"{self.label}: {count} of {self.records} records were not sent "
                f"({', '.join(runs)}{more})."
            )
        if complete and not confirmed:
            self._tell(f"{self.label}: the receiver did not confirm the end. Check its copy.")


def _has_ended(link: socket.socket) -> bool:
    try:
        return not link.recv(1 << 16)
    except BlockingIOError:
        return False


def finish(senders: Sequence[Sender], seconds: float) -> None:
    """Send what is left and close, all within `seconds`."""
    deadline = time.monotonic() + seconds
    while True:
        for sender in senders:
            sender.pump()
        if all(sender.idle for sender in senders) or time.monotonic() >= deadline:
            break
        time.sleep(0.002)
    # RASPy's receiver leaves when any one stream ends, so none ends before all have gone out.
    for sender in senders:
        sender.say_goodbye()
    for sender in senders:
        sender.close(deadline)
