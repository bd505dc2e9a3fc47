"""Giving a new process its work, without waiting for it to live long enough to take it.

multiprocessing writes a process's arguments into a pipe from inside `start`. When it spawns, it
holds the reading end open too, so if they outgrow the pipe and the child dies or freezes, `start`
never returns. Here little goes that way, and a thread sends the rest down a pipe that can break.
"""

import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing import connection
from multiprocessing.context import get_spawning_popen
from multiprocessing.reduction import ForkingPickler
from typing import Any

_FIRST_PIPE_BYTES = 1 << 20


def start_process(context: Any, name: str, target: Callable[[Any], None], argument: object) -> Any:
    """The started process, which will call `target(argument)`. If it dies, its pipes close."""
    reading, writing = context.Pipe(duplex=False)
    parcel = _Parcel((sys.argv, target, argument))
    process = context.Process(target=_receive, args=(reading, parcel), name=name)
    try:
        with reading, _first_message_fits():
            process.start()
    except BaseException:
        writing.close()
        raise
    threading.Thread(target=_send, args=(writing, parcel.take()), daemon=True).start()
    return process


class _Parcel:
    """Stays behind, pickled. Pipes and shared memory can be pickled only as a process starts."""

    def __init__(self, contents: object) -> None:
        self._contents: Any = contents

    def __reduce__(self) -> tuple[type, tuple[()]]:
        self._contents = ForkingPickler.dumps(self._contents)
        return tuple, ()

    def take(self) -> bytes:
        pickled, self._contents = self._contents, None
        return bytes(pickled)


def _send(pipe: Any, pickled: bytes) -> None:
    with suppress(OSError), pipe:  # Whoever started the process sees its death.
        pipe.send_bytes(pickled)


def _receive(pipe: Any, _: object) -> None:
    try:
        with pipe:
            pickled = pipe.recv_bytes()
    except (EOFError, OSError):  # The parent has died.
        return
    sys.argv, target, argument = pickle.loads(pickled)
    del pickled
    target(argument)


@contextmanager
def _first_message_fits() -> Iterator[None]:
    """It holds the command line and the import path, and Windows' pipe takes only 4 kB."""
    words, sys.argv = sys.argv, sys.argv[:1]
    if sys.platform == "win32":
        import _winapi

        create = _winapi.CreatePipe
        _winapi.CreatePipe = lambda access, size: create(access, max(size, _FIRST_PIPE_BYTES))
    try:
        yield
    finally:
        sys.argv = words
        if sys.platform == "win32":
            _winapi.CreatePipe = create


if sys.platform == "win32":

    def _reduce_pipe(pipe: Any) -> Any:
        """Put the handle into the child at once, so that it closes when the child dies.

        multiprocessing leaves it in the parent for the child to fetch, and there it stays open.
        """
        if (child := get_spawning_popen()) is None:
            return connection.reduce_pipe_connection(pipe)
        handle = child.duplicate_for_child(pipe.fileno())
        return connection.PipeConnection, (handle, pipe.readable, pipe.writable)

    ForkingPickler.register(connection.PipeConnection, _reduce_pipe)
