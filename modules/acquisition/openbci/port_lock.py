"""Keeping a second program off a serial port. BrainFlow's greeting would reset the board."""

import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from main.support.file_lock import try_lock


class PortLock:
    """The lock is on the device itself, so it holds for every name of it and for every user.

    It is the one that pyserial's `exclusive` takes. Windows lets only one program open a port, and
    that must be BrainFlow; there a file stands for the port, which also covers a reconnection.
    """

    def __init__(self) -> None:
        self._descriptor: int | None = None

    @property
    def is_held(self) -> bool:
        return self._descriptor is not None

    def acquire(self, port: str) -> bool:
        """False if the port is taken. Nothing is sent. `port` is as `driver_name` spells it."""
        if self.is_held:
            return True
        # If the port cannot be opened, the driver will say why.
        with suppress(OSError):
            self._descriptor = _open(port)
            if not try_lock(self._descriptor):
                self.release()
                return False
        return True

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):  # The device has gone.
                os.close(descriptor)


def _open(port: str) -> int:
    if sys.platform == "win32":
        path = Path(tempfile.gettempdir(), f"synaptick-{quote(port, safe='')}.lock")
        return os.open(path, os.O_RDWR | os.O_CREAT)
    return os.open(port, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
