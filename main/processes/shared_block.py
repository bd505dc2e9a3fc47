"""Shared memory with no name, which cannot outlive its processes however they die."""

import ctypes
import mmap
import os
import sys
import weakref
from multiprocessing import reduction
from typing import Any

import numpy as np

from main.processes import launch

_CLOSE_ON_EXEC = 1


def shared_block(nbytes: int) -> Any:
    """A zeroed buffer that can be given to a process as it starts.

    On Linux, multiprocessing's own needs /dev/shm, and takes a file on disk if that is small.
    """
    if (descriptor := _memory_file()) < 0:
        return launch.context.RawArray("B", nbytes)
    try:
        os.ftruncate(descriptor, nbytes)
    except OSError:
        os.close(descriptor)
        raise
    block = _MemoryFile.of(descriptor)
    np.frombuffer(block, np.uint8).fill(0)  # Pages are found now, and not inside a tick.
    return block


def _memory_file() -> int:
    """Its descriptor, or -1. Conda's Python lacks `os.memfd_create`, so the C library is asked."""
    create = getattr(ctypes.CDLL(None), "memfd_create", None) if sys.platform == "linux" else None
    return int(create(b"synaptick", _CLOSE_ON_EXEC)) if create else -1


class _MemoryFile(mmap.mmap):
    _descriptor: int

    @classmethod
    def of(cls, descriptor: int) -> "_MemoryFile":
        block = cls(descriptor, 0)
        block._descriptor = descriptor
        weakref.finalize(block, os.close, descriptor)
        return block

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, (reduction.DupFd(self._descriptor),)


def _receive(sent: Any) -> _MemoryFile:
    return _MemoryFile.of(sent.detach())
