"""The session's log: every process appends to it, and the parent relays its warnings."""

import io
import logging
import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

_FORMAT = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s")
_WARNING = re.compile(rb"^[\d-]+ [\d:,]+ WARNING synaptick\.(?:session: )?(.*)$", re.MULTILINE)
_APPEND = os.O_WRONLY | os.O_APPEND | os.O_CREAT


class _Appender(io.TextIOBase):
    """Unbuffered, so that a kill loses nothing; and a full disk never fails a `print`."""

    def __init__(self, descriptor: int, echo: TextIO | None = None) -> None:
        self._descriptor = descriptor
        self._echo = echo

    def fileno(self) -> int:
        return self._descriptor

    def write(self, text: str) -> int:
        with suppress(OSError):
            os.write(self._descriptor, text.encode(errors="replace"))
        if self._echo:
            self._echo.write(text)
        return len(text)

    def flush(self) -> None:
        if self._echo:
            self._echo.flush()


@contextmanager
def _logging_to(descriptor: int) -> Iterator[None]:
    logger = logging.getLogger("synaptick")
    handler = logging.StreamHandler(_Appender(descriptor))
    handler.setFormatter(_FORMAT)
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def child_output(logfile: Path | None) -> Iterator[None]:
    """Send all that this process prints, from C too, to `logfile` or else to standard error."""
    if logfile:
        descriptor = os.open(logfile, _APPEND, 0o666)
        os.dup2(descriptor, 2)
        os.close(descriptor)
    os.dup2(2, 1)
    sys.stdout = sys.stderr = _Appender(2)
    with _logging_to(2):
        yield


@contextmanager
def parent_output(logfile: Path | None, copy_prints: bool) -> Iterator[None]:
    """Log to `logfile`. Copied prints stay on the terminal too, where a debugger needs them."""
    with ExitStack() as stack:
        descriptor = os.open(logfile, _APPEND, 0o666) if logfile else os.dup(2)
        stack.callback(os.close, descriptor)
        stack.enter_context(_logging_to(descriptor))
        if copy_prints and logfile:
            both = _Appender(descriptor, echo=sys.stderr)
            stack.enter_context(redirect_stdout(both))
            stack.enter_context(redirect_stderr(both))
        yield


class WarningTail:
    """Follows the log. Going through the file means that a stuck terminal blocks no module."""

    def __init__(self, logfile: Path | None) -> None:
        self._logfile = logfile
        self._offset = 0

    def new_warnings(self) -> list[str]:
        if not self._logfile:
            return []
        try:
            with self._logfile.open("rb") as file:
                file.seek(self._offset)
                fresh = file.read()
        except OSError:
            return []
        whole_lines = fresh[: fresh.rfind(b"\n") + 1]
        self._offset += len(whole_lines)
        return [line.decode(errors="replace") for line in _WARNING.findall(whole_lines)]
