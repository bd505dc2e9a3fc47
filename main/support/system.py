"""Calls that differ between Linux, Windows and macOS."""

import ctypes
import functools
import os
import sys
import time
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
    """Return the pipes that can be read. On Windows, even a handled Ctrl-C ends the wait."""
    try:
        return connection.wait(pipes, seconds)
    except InterruptedError:
        return []


def describe_error(code: int) -> str:
    """Describe an error code, including those of Windows sockets, which `os.strerror` lacks."""
    if sys.platform == "win32" and code >= _FIRST_WINSOCK_ERROR:
        return ctypes.FormatError(code).rstrip(".")
    return os.strerror(code)


def try_lock(descriptor: int) -> bool:
    """Lock a file, or return False if it is locked. Closing it, or exiting, frees the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def elapsed_s() -> float:
    """Seconds from an arbitrary start. `perf_counter` leaves sleep out on Linux and macOS."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    if sys.platform == "win32":
        return time.perf_counter()
    # Setting this clock forward looks like a gap, which does less harm than missing one.
    return time.time()
