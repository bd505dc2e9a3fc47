"""Starting processes quickly, and without whatever the parent has imported."""

import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import PathFinder
from multiprocessing import connection
from multiprocessing.context import get_spawning_popen
from multiprocessing.reduction import ForkingPickler
from types import ModuleType
from typing import Any

from main.support.installation import IMPORT_ROOT, OUR_PACKAGES
from main.support.locations import in_import_root
from main.support.threads import limit_native_threads

_LONGEST_SOCKET_FOLDER = 64

# macOS cannot safely fork once CoreFoundation is loaded, and importing pyserial loads it.
context: Any = multiprocessing.get_context(
    "spawn" if sys.platform in ("win32", "darwin") else "forkserver"
)

_FIRST_PIPE_BYTES = 1 << 20


def start_fork_server(import_paths: Iterable[str]) -> None:
    """Begin importing these in the process that every node is forked from, and return at once.

    Nodes then share the time and memory that imports take. A running server is left as it is,
    and there is none where nodes are spawned.
    """
    limit_native_threads()
    if sys.platform == "win32":
        return
    from multiprocessing import forkserver, resource_tracker

    with _our_packages_first(), in_import_root(), _short_temporary_folder():
        resource_tracker.ensure_running()
        if context.get_start_method() == "forkserver":
            first = ["main.processes.fork_server_start", "main.processes.worker"]
            context.set_forkserver_preload([*first, *import_paths, "main.processes.fork_server"])
            with deaf_to_stop_signals():
                forkserver.ensure_running()


def start(name: str, target: Callable[[Any], None], argument: object) -> Any:
    """Start a process that calls `target(argument)`. Call `start_fork_server` first.

    multiprocessing writes a process's arguments into a pipe from inside its `start`. When it
    spawns, it holds the reading end open too, so if they outgrow the pipe and the child dies or
    freezes, `start` never returns. So a thread sends them instead, down a pipe that can break.
    """
    reading, writing = context.Pipe(duplex=False)
    payload = _DeferredPickle((sys.argv, dict(os.environ), target, argument))
    process = context.Process(target=_receive, args=(reading, payload), name=name)
    try:
        with reading, callers_files_hidden(), _first_message_fits():
            if context.get_start_method() == "forkserver":
                process.start()
            else:
                with deaf_to_stop_signals(), _working_folder_not_imported():
                    process.start()
    except BaseException:
        writing.close()
        raise
    threading.Thread(target=_send, args=(writing, payload.take()), daemon=True).start()
    return process


@contextmanager
def deaf_to_stop_signals() -> Iterator[None]:
    """Keep Ctrl-C from killing a process that is started in the block while it is importing."""
    if sys.platform == "win32":
        import _winapi

        # Ctrl-C passes a new process group by, but multiprocessing has no way to ask for one.
        create = _winapi.CreateProcess
        _winapi.CreateProcess = lambda *words: create(
            *words[:5], words[5] | _winapi.CREATE_NEW_PROCESS_GROUP, *words[6:]
        )
        try:
            yield
        finally:
            _winapi.CreateProcess = create
    else:
        stops = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, stops)  # The child inherits it.
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def callers_files_hidden() -> Iterator[None]:
    """Keep a process that is started in the block from importing the user's script or main.py."""
    with _main_script_hidden(), _our_packages_first():
        yield


@contextmanager
def _our_packages_first() -> Iterator[None]:
    """Put our packages ahead of a lab's own folders on the import path that a child gets."""

    def may_hide_ours(entry: str) -> bool:
        if os.path.realpath(entry) == str(IMPORT_ROOT):
            return False
        return not entry or any(PathFinder.find_spec(name, [entry]) for name in OUR_PACKAGES)

    usual = sys.path
    sys.path = sorted(usual, key=may_hide_ours)
    try:
        yield
    finally:
        sys.path = usual


@contextmanager
def _working_folder_not_imported() -> Iterator[None]:
    """Keep a lab's signal.py from hiding the standard one in a child. Python 3.10 ignores this."""
    usual = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = usual or "1"
    try:
        yield
    finally:
        if not usual:
            del os.environ["PYTHONSAFEPATH"]


@contextmanager
def _short_temporary_folder() -> Iterator[None]:
    """Use a short temporary folder, since the path of the server's socket must fit 100 bytes."""
    usual = tempfile.gettempdir()
    if len(os.fsencode(usual)) > _LONGEST_SOCKET_FOLDER:
        tempfile.tempdir = "/tmp"
    try:
        yield
    finally:
        tempfile.tempdir = usual


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep children from running the user's script again, with its torch or MNE imports."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


class _DeferredPickle:
    """Contents that are pickled as a process starts, but are kept here to be sent later.

    Pipes and shared memory can be pickled only at that moment.
    """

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
    sys.argv, environment, target, argument = pickle.loads(pickled)
    del pickled
    # A fork server has the environment from when it started, which may have changed since.
    os.environ.clear()
    os.environ.update(environment)
    target(argument)


@contextmanager
def _first_message_fits() -> Iterator[None]:
    """Keep a child's first message within its pipe, which on Windows takes only 4 kB."""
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
