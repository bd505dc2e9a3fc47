"""Starting processes quickly, and without whatever the parent has imported."""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

from main.locations import in_import_root
from main.threads import limit_native_threads

_LONGEST_SOCKET_FOLDER = 64

context: Any = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")


def start_fork_server(import_paths: Iterable[str]) -> None:
    """Begin importing these in the process that every node is forked from, and return at once.

    Nodes then share the time and memory that imports take. A running server is left as it is.
    """
    limit_native_threads()
    if sys.platform == "win32":
        return
    from multiprocessing import forkserver, resource_tracker

    context.set_forkserver_preload(
        ["main.processes.worker", *import_paths, "main.processes.fork_server"]
    )
    with in_import_root(), _short_temporary_folder():
        resource_tracker.ensure_running()
        # The server inherits the mask, so that Ctrl-C cannot kill it in the middle of an import.
        stops = {signal.SIGINT, signal.SIGTERM, signal.SIGHUP}
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, stops)
        try:
            forkserver.ensure_running()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _short_temporary_folder() -> Iterator[None]:
    """The server's socket goes there, and a socket's path can only be about 100 bytes long."""
    usual = tempfile.gettempdir()
    if len(os.fsencode(usual)) > _LONGEST_SOCKET_FOLDER:
        tempfile.tempdir = "/tmp"
    try:
        yield
    finally:
        tempfile.tempdir = usual


@contextmanager
def main_script_hidden() -> Iterator[None]:
    """Children would otherwise run the user's script again, with its torch or MNE imports."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
