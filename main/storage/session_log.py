"""The session's log. Nodes print into a pipe, and only a thread of the parent waits for the disk.

What is in the pipe outlives a node that crashes, and warnings reach the operator even while the
disk stands still.
"""

import io
import logging
import os
import re
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from multiprocessing import connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TextIO

MAX_WAITING_BYTES = 64 << 20
"""How much text may wait for the disk. What comes beyond that is counted and left out."""

_FORMAT = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
_WARNING = re.compile(rb"\d{4}-\d\d-\d\d [\d:,]+ WARNING synaptick\.(?:session: )?(.*)")
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT
_PIPE_BYTES = 1 << 20
_LONGEST_LINE_BYTES = 1 << 16
_LAST_WORDS_S = 0.5


@dataclass(frozen=True)
class LogRoute:
    """Where a node's process prints."""

    pipe: Any
    """The writing end of the pipe to the parent, as a connection, which can be pickled."""
    logfile: Path | None
    """For when the parent has died; None for standard error."""


class SessionLog:
    """The parent's end: it takes text from any thread or node at once, and writes when it can."""

    def __init__(self, logfile: Path | None) -> None:
        """With no `logfile`, text goes to standard error."""
        self._logfile = logfile
        self._waiting: SimpleQueue[bytes | None] = SimpleQueue()
        self._lock = threading.RLock()  # A signal handler may log.
        self._waiting_bytes = self._dropped_bytes = 0
        self._warnings: deque[str] = deque()
        self._unfinished_line = b""
        descriptor = _open(logfile)
        self._writer = threading.Thread(target=self._write_out, args=(descriptor,), daemon=True)
        self._writer.start()
        self._reader: threading.Thread | None = None
        self._route: LogRoute | None = None

    def route(self) -> LogRoute:
        """What `child_output` needs."""
        if not self._route:
            reading, writing = _pipe()
            self._route = LogRoute(writing, self._logfile)
            self._reader = threading.Thread(target=self._read_nodes, args=(reading,), daemon=True)
            self._reader.start()
        return self._route

    def add(self, text: bytes) -> None:
        with self._lock:
            lines, _, rest = (self._unfinished_line + text).rpartition(b"\n")
            self._unfinished_line = rest[-_LONGEST_LINE_BYTES:]
            # On standard error the operator sees them already.
            if self._logfile:
                self._warnings.extend(w.decode(errors="replace") for w in _WARNING.findall(lines))
            if self._waiting_bytes > MAX_WAITING_BYTES:
                self._dropped_bytes += len(text)
            else:
                self._waiting_bytes += len(text)
                self._waiting.put(text)

    def new_warnings(self) -> list[str]:
        return [self._warnings.popleft() for _ in range(len(self._warnings))]

    def close(self) -> None:
        """Wait until all is written. Call it once the nodes have exited."""
        if self._route and self._reader:
            self._route.pipe.close()
            # A program that a module has started may hold the pipe open for ever.
            self._reader.join(_LAST_WORDS_S)
        self._waiting.put(None)
        self._writer.join()

    def _read_nodes(self, descriptor: int) -> None:
        with suppress(OSError), io.FileIO(descriptor) as pipe:
            while text := pipe.read(_PIPE_BYTES):
                self.add(text)

    def _write_out(self, descriptor: int) -> None:
        while (text := self._waiting.get()) is not None:
            with self._lock:
                self._waiting_bytes -= len(text)
                if self._dropped_bytes and not self._waiting_bytes:
                    text += b"\n[%d bytes are left out: the disk was slow]\n" % self._dropped_bytes
                    self._dropped_bytes = 0
            with suppress(OSError):  # A full disk is for the logger to report.
                _write_all(descriptor, text)
        with suppress(OSError):
            os.close(descriptor)


def _open(logfile: Path | None) -> int:
    return os.open(logfile, _APPEND, 0o666) if logfile else os.dup(2)


def _write_all(descriptor: int, text: bytes) -> None:
    while text:
        text = text[os.write(descriptor, text) :]


def _pipe() -> tuple[int, Any]:
    """A pipe of plain bytes, which C can print into, and which is roomy where it can be."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        reading, writing = _winapi.CreatePipe(None, _PIPE_BYTES)
        end = connection.PipeConnection(writing, readable=False)
        return msvcrt.open_osfhandle(reading, os.O_RDONLY), end
    reading, writing = os.pipe()
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    return reading, connection.Connection(writing, readable=False)


def _take_descriptor(pipe: Any) -> int:
    """A descriptor of our own for the writing end of `_pipe`, which is closed."""
    with pipe:
        if sys.platform == "win32":
            import msvcrt
            from multiprocessing.reduction import duplicate

            return msvcrt.open_osfhandle(duplicate(pipe.fileno()), os.O_WRONLY)
        return os.dup(pipe.fileno())


class _Printer(io.TextIOBase):
    """Unbuffered, so that a kill loses nothing."""

    def __init__(self, send: Callable[[bytes], None], echo: TextIO | None = None) -> None:
        self._send = send
        self._echo = echo

    def fileno(self) -> int:
        return 2

    def write(self, text: str) -> int:
        self._send(text.encode(errors="replace"))
        if self._echo:
            self._echo.write(text)
        return len(text)

    def flush(self) -> None:
        if self._echo:
            self._echo.flush()


@contextmanager
def _logging_to(send: Callable[[bytes], None]) -> Iterator[None]:
    logger = logging.getLogger("synaptick")
    handler = logging.StreamHandler(_Printer(send))
    handler.setFormatter(_FORMAT)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def child_output(route: LogRoute) -> Iterator[Callable[[], None]]:
    """Send all that this process prints, from C too, to the parent's `SessionLog`.

    Gives a function to call once the parent has died, after which prints go straight to the log.
    """

    def print_to(descriptor: int) -> None:
        os.dup2(descriptor, 2)
        os.dup2(descriptor, 1)
        os.close(descriptor)

    def bypass_parent() -> None:
        with suppress(OSError):
            print_to(_open(route.logfile) if route.logfile else os.dup(terminal))

    def send(text: bytes) -> None:
        try:
            _write_all(2, text)
        except OSError:
            bypass_parent()
            with suppress(OSError):  # A full disk never fails a `print`.
                _write_all(2, text)

    terminal = os.dup(2)
    print_to(_take_descriptor(route.pipe))
    sys.stdout = sys.stderr = _Printer(send)
    with _logging_to(send):
        yield bypass_parent


@contextmanager
def parent_output(log: SessionLog, copy_prints: bool) -> Iterator[None]:
    """Log to `log`. Copied prints stay on the terminal too, where a debugger needs them."""
    with ExitStack() as stack:
        stack.enter_context(_logging_to(log.add))
        if copy_prints:
            both = _Printer(log.add, echo=sys.stderr)
            stack.enter_context(redirect_stdout(both))
            stack.enter_context(redirect_stderr(both))
        yield
