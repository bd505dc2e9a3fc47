"""Starting processes quickly, and without whatever the parent has imported."""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any

from main.processes.handover import start_process
from main.support.installation import IMPORT_ROOT
from main.support.locations import in_import_root
from main.support.threads import limit_native_threads

_LONGEST_SOCKET_FOLDER = 64
_PACKAGES = ("main", "modules", "Offline_EEGNet", "SJtools", "scripts")

# macOS cannot safely fork once CoreFoundation is loaded, and importing pyserial loads it.
context: Any = multiprocessing.get_context(
    "spawn" if sys.platform in ("win32", "darwin") else "forkserver"
)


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
    """A process that calls `target(argument)`. Call `start_fork_server` first."""
    with _main_script_hidden(), _our_packages_first():
        if context.get_start_method() == "forkserver":
            return start_process(context, name, target, argument)
        with deaf_to_stop_signals(), _working_folder_not_imported():
            return start_process(context, name, target, argument)


@contextmanager
def deaf_to_stop_signals() -> Iterator[None]:
    """Ctrl-C cannot kill a Python that is started meanwhile in the middle of an import."""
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
def _our_packages_first() -> Iterator[None]:
    """A child gets our path, and a script's or a notebook's begins with the lab's own folder."""

    def may_hide_ours(entry: str) -> bool:
        if os.path.realpath(entry) == str(IMPORT_ROOT):
            return False
        return not entry or any(PathFinder.find_spec(name, [entry]) for name in _PACKAGES)

    usual = sys.path
    sys.path = sorted(usual, key=may_hide_ours)
    try:
        yield
    finally:
        sys.path = usual


@contextmanager
def _working_folder_not_imported() -> Iterator[None]:
    """A lab's signal.py would hide the standard one from a new Python. Python 3.10 ignores this."""
    usual = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = usual or "1"
    try:
        yield
    finally:
        if not usual:
            del os.environ["PYTHONSAFEPATH"]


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
def _main_script_hidden() -> Iterator[None]:
    """Children would otherwise run the user's script again, with its torch or MNE imports."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
