"""Waking a process: one byte down a pipe, and one blocking call to receive it."""

import os
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection

GO = b"g"
"""One of the nodes that you wait for has finished its step."""
COLLECT = b"c"
"""No tick is running: a good moment to collect garbage."""
QUIT = b"q"


def waker(pipe: Connection) -> Callable[[bytes], object]:
    """The quickest way to send a byte. Windows pipes have no descriptor to write to."""
    return partial(os.write, pipe.fileno()) if os.name == "posix" else pipe.send_bytes


def listener(pipe: Connection) -> Callable[[], bytes]:
    return partial(os.read, pipe.fileno(), 1) if os.name == "posix" else pipe.recv_bytes
