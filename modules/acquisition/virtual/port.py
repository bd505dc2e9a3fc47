"""A pseudo-terminal that can be unplugged and plugged back in under the same name."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from main.support.errors import InputError
from modules.acquisition.openbci.ports import VIRTUAL_PORT_NAME

_MAX_BACKLOG_BYTES = 1 << 16


class VirtualPort:
    """The device's end of a serial port. Nothing here ever blocks."""

    def __init__(self) -> None:
        if sys.platform == "win32":
            raise InputError(
                "The virtual board needs a pseudo-terminal, which Windows does not have. "
                "Run it under WSL, or use BrainFlow's synthetic board."
            )
        self.path = Path(tempfile.mkdtemp()) / VIRTUAL_PORT_NAME
        self._ends: tuple[int, ...] = ()
        self._backlog = bytearray()
        self.plug()

    def plug(self) -> None:
        import tty  # Windows has none.

        if self._ends:
            return
        # The host's end stays open here too, or the terminal would hang up between sessions.
        self._ends = device, host = os.openpty()
        tty.setraw(host)
        os.set_blocking(device, False)
        self.path.symlink_to(os.ttyname(host))

    def unplug(self) -> None:
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()
        self._backlog.clear()

    def close(self) -> None:
        self.unplug()
        with suppress(OSError):
            self.path.parent.rmdir()

    def read(self) -> bytes:
        with suppress(BlockingIOError):
            return os.read(self._ends[0], 4096) if self._ends else b""
        return b""

    def queue(self, message: bytes) -> None:
        """Hold a message for `flush`. If nobody has read for long it is lost, but only whole."""
        if self._ends and len(self._backlog) < _MAX_BACKLOG_BYTES:
            self._backlog += message

    def flush(self) -> None:
        if self._backlog:
            with suppress(BlockingIOError):
                del self._backlog[: os.write(self._ends[0], self._backlog)]

    def discard_unread(self) -> None:
        import termios  # Windows has none.

        self._backlog.clear()
        termios.tcflush(self._ends[1], termios.TCIFLUSH)
