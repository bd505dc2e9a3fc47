"""Calls that Windows or macOS need made in a way of their own."""

import ctypes
import functools
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing import connection
from typing import Any

_FIRST_WINSOCK_ERROR = 10000


def flush_to_drive(descriptor: int) -> None:
    """Return once a file would survive a power cut. macOS's `fsync` stops at the drive's cache."""
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Network drives refuse. A real fault fails `fsync` as well.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


@functools.cache
def sharpen_waits() -> None:
    """Have this process's waits end within a millisecond of their time, not Windows' 15.6."""
    if sys.platform == "win32":
        ctypes.WinDLL("winmm").timeBeginPeriod(1)


def wait_for_pipes(pipes: Sequence[Any], seconds: float) -> list[Any]:
    """Those that can be read. On Windows, Ctrl-C ends the wait early even if it is handled."""
    try:
        return connection.wait(pipes, seconds)
    except InterruptedError:
        return []


def describe_error(code: int) -> str:
    """`os.strerror`, which on Windows does not know the errors of sockets."""
    if sys.platform == "win32" and code >= _FIRST_WINSOCK_ERROR:
        return ctypes.FormatError(code).rstrip(".")
    return os.strerror(code)
