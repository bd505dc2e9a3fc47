"""Starting processes quickly, and without whatever the parent has imported."""

import multiprocessing
import os
import shutil
import signal
import socket
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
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
            with _nameless_socket(forkserver):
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
def _nameless_socket(forkserver: Any) -> Iterator[None]:
    """Delete a new server's socket and its folder at once, so that no kill can leave them.

    Linux can still reach the socket through a descriptor. Elsewhere they are deleted at exit.
    """
    if sys.platform != "linux" or not _reaches_deleted_sockets():
        yield
        return
    server, config = forkserver._forkserver, vars(multiprocessing.current_process())["_config"]
    usual_folder = config.get("tempdir")
    config["tempdir"] = folder = tempfile.mkdtemp(prefix="pymp-")
    try:
        yield
        if any(Path(folder).iterdir()):
            server._forkserver_address = _by_descriptor(server._forkserver_address)[1]
    finally:
        config["tempdir"] = usual_folder
        shutil.rmtree(folder)


@cache
def _reaches_deleted_sockets() -> bool:
    with socket.socket(socket.AF_UNIX) as server, socket.socket(socket.AF_UNIX) as client:
        try:
            with tempfile.TemporaryDirectory(prefix="pymp-") as folder:
                server.bind(f"{folder}/probe")
                server.listen()
                descriptor, address = _by_descriptor(f"{folder}/probe")
        except OSError:
            return False
        reached = client.connect_ex(address) == 0
        os.close(descriptor)
        return reached


def _by_descriptor(path: str) -> tuple[int, str]:
    descriptor = os.open(path, getattr(os, "O_PATH", os.O_RDONLY))
    return descriptor, f"/proc/self/fd/{descriptor}"


@contextmanager
def main_script_hidden() -> Iterator[None]:
    """Children would otherwise run the user's script again, with its torch or MNE imports."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
