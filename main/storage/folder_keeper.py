"""Keeping a running session whole when its folder is renamed or deleted."""

import io
import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from main.session import LOGFILE
from main.support.errors import InputError
from main.support.locations import create_numbered
from main.support.system import flush_to_drive

_CHUNK_BYTES = 1 << 20

POLL_S = 0.25
_FIRST_POLL_S = 0.02
"""Until the recorder has created its files: one that is not yet held cannot be put back."""
_SETTLE_S = 0.1
"""For a deletion that is under way to finish."""
_SMALL_BYTES = 256 << 10
_MAX_OPEN_FILES = 48
"""Besides the recorder's. macOS allows a process 256, and putting one back takes a second."""


class HeldFile:
    """A deleted file lives on while it is open, and its writer goes on writing to it.

    So once it is put back, the copy has to `catch_up` with it.
    """

    def __init__(self, path: Path, in_memory: bool = False) -> None:
        """`in_memory` is for a small file that will not change, and saves a descriptor."""
        self.in_memory = in_memory
        self._source: BinaryIO = io.BytesIO(path.read_bytes()) if in_memory else io.FileIO(path)
        self._visible = path.stat() if in_memory else os.fstat(self._source.fileno())
        self._copy: BinaryIO | None = None
        self._version_put_back = self._version()

    def is_at(self, path: Path) -> bool:
        """Whether `path` is this file, or the copy that was put back."""
        try:
            return os.path.samestat(path.stat(), self._visible)
        except (FileNotFoundError, NotADirectoryError):
            return False

    def put_back(self, path: Path) -> None:
        """Create `path` as a copy."""
        self._close_copy()
        path.parent.mkdir(parents=True, exist_ok=True)
        self._copy = path.open("xb", buffering=0)
        self._visible, self._version_put_back = os.fstat(self._copy.fileno()), self._version()
        self.catch_up()

    def catch_up(self, last: bool = False) -> None:
        """Copy what has been appended. The `last` time, also what was changed in place."""
        if not self._copy:
            return
        if last and self._version() != self._version_put_back:
            self._copy.seek(0)
        start = self._source.seek(self._copy.tell())
        while chunk := self._source.read(_CHUNK_BYTES):
            self._copy.write(chunk)
            self._source.seek(self._copy.tell())  # A disk that is nearly full takes only a part.
        if self._copy.tell() > start:
            flush_to_drive(self._copy.fileno())
        if self.in_memory:
            self._close_copy()

    def close(self) -> None:
        self._source.close()
        self._close_copy()

    def _close_copy(self) -> None:
        copy, self._copy = self._copy, None
        if copy:
            copy.close()

    def _version(self) -> tuple[int, int] | None:
        if self.in_memory:
            return None
        status = os.fstat(self._source.fileno())
        return status.st_size, status.st_mtime_ns


class FolderKeeper:
    """Watches from a thread of its own, so that a slow disk holds up nothing else.

    A renamed folder is followed. A deleted one is put back from the files, which are held open.
    """

    def __init__(
        self, path: Path, tables: Iterable[str], on_change: Callable[[Path, str], None]
    ) -> None:
        """What `path` holds now must stay, and so must the log and the files `tables`.

        `on_change` is given the folder from now on, and a warning for the operator.
        """
        self.path = self._first_path = path
        self._on_change = on_change
        # Windows refuses to delete or rename what is open, and that protects these.
        self._tables = set(tables) if os.name == "posix" else set()
        self._growing = {*self._tables, LOGFILE}
        self._fixed = self._names() - self._growing
        self._held: dict[str, HeldFile] = {}
        self._missed: set[str] = set()
        self._descriptor: int | None = None
        self._linked = self._failing = False
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._settle_in(path)
        self._hold_new_files()
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def check(self) -> None:
        """Look now, and put right what is wrong. What fails is tried again the next time."""
        with self._lock:
            try:
                self._put_right()
                self._failing = False
            except OSError as error:
                if not self._failing:
                    warning = f"The session's folder {self.path} cannot be kept: {error.strerror}."
                    self._on_change(self.path, warning)
                self._failing = True

    def finish(self) -> None:
        """Complete the copies, once nothing writes any more. Raises OSError if it cannot."""
        self._stop_watching()
        try:
            self._put_right()
            for file in self._held.values():
                file.catch_up(last=True)
        finally:
            self.close()

    def close(self) -> None:
        self._stop_watching()
        while self._held:
            with suppress(OSError):
                self._held.popitem()[1].close()
        self._close_descriptor()
        self._unlink()

    def _stop_watching(self) -> None:
        self._closing.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._closing.wait(_FIRST_POLL_S if self._tables - set(self._held) else POLL_S):
            self.check()

    def _put_right(self) -> None:
        if self._is_damaged():
            time.sleep(_SETTLE_S)
            if self._is_damaged():  # A rename in the middle of the first look is no deletion.
                self._put_back()
        self._hold_new_files()
        for file in self._held.values():
            file.catch_up()

    def _is_damaged(self) -> bool:
        """Follow a rename, and say whether anything is missing even so."""
        if not self._is_ours(self.path) and (moved := self._whereabouts()):
            self._follow(moved)
        return not self._is_ours(self.path) or any(map(self._is_lost, self._held))

    def _is_lost(self, name: str) -> bool:
        """Other files are the modules' own, to delete or replace as they like."""
        if name in self._growing:
            return not self._held[name].is_at(self.path / name)
        return name in self._fixed and not (self.path / name).exists()

    def _is_ours(self, path: Path) -> bool:
        try:
            return os.path.samestat(path.stat(), self._status) and not path.is_symlink()
        except OSError:
            return False

    def _whereabouts(self) -> Path | None:
        """The folder's new name, if it has one. Moving it to the trash is deleting it."""
        if self._descriptor is None or not (path := _path_of(self._descriptor)):
            return None
        in_trash = any(part == "Trash" or part.startswith(".Trash") for part in path.parts)
        return path if self._is_ours(path) and not in_trash else None

    def _follow(self, moved: Path) -> None:
        warning = f"The session's folder {self.path} was renamed. The recording goes on in {moved}."
        self.path = moved
        self._link()
        self._on_change(moved, warning)

    def _put_back(self) -> None:
        deleted = self.path
        if not self._is_ours(deleted):
            self._settle_in(_new_folder(deleted))
            self._link()
        if not self._failing or self.path != deleted:  # Not again at every retry.
            self._on_change(
                self.path,
                f"The session's folder {deleted}, or a file in it, was deleted. It is being put "
                f"back, and the recording goes on in {self.path}.",
            )
        for name, file in self._held.items():
            path = self.path / name
            if name in self._growing and path.exists() and not file.is_at(path):
                path.rename(path.with_name(f"{name}.replaced-{time.time_ns()}"))
            if not path.exists():
                file.put_back(path)

    def _settle_in(self, path: Path) -> None:
        self._close_descriptor()
        self.path, self._status = path, path.stat()
        if os.name == "posix":
            self._descriptor = os.open(path, os.O_RDONLY)

    def _close_descriptor(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            os.close(descriptor)

    def _link(self) -> None:
        """Until the end the first name leads here, for modules that have remembered it."""
        self._unlink()
        with suppress(OSError):
            self._first_path.symlink_to(self.path, target_is_directory=True)
            self._linked = True

    def _unlink(self) -> None:
        with suppress(OSError):
            if self._linked and self._first_path.is_symlink():
                self._first_path.unlink()
        self._linked = False

    def _names(self) -> set[str]:
        """Every file but hidden ones, which are drafts."""
        return {
            os.path.relpath(f"{folder}/{name}", self.path)
            for folder, _, names in os.walk(self.path)
            for name in names
            if not name.startswith(".")
        }

    def _hold_new_files(self) -> None:
        names = self._names() if os.name == "posix" else self._fixed
        own = self._held.keys() - self._fixed - self._growing
        missed = {name for name in own if not self._held[name].is_at(self.path / name)}
        # One that has gone is held for one more look: it may be the first of the whole folder.
        for name in missed & (names | self._missed):
            self._held.pop(name).close()
        self._missed = missed - names
        spare = _MAX_OPEN_FILES - sum(not file.in_memory for file in self._held.values())
        for name in sorted(names - self._held.keys()):
            with suppress(OSError):
                path = self.path / name
                small = name in self._fixed and path.stat().st_size <= _SMALL_BYTES
                if path.is_file() and (small or spare > 0 or name in self._growing):
                    self._held[name] = HeldFile(path, in_memory=small)
                    spare -= not small


def _new_folder(deleted: Path) -> Path:
    """The same place if it is free, or else one beside it, or else one in the home folder."""
    with suppress(OSError):
        deleted.mkdir(parents=True, exist_ok=True)
        if not any(deleted.iterdir()):
            return deleted
    for parent in (deleted.parent, Path.home()):
        with suppress(InputError):
            return create_numbered(None, parent / f"{deleted.name}_recovered_{{counter}}")
    raise OSError(0, "no other folder can be created for it")


def _path_of(descriptor: int) -> Path | None:
    """Where an open folder is now, on the systems that can say."""
    with suppress(OSError):
        if sys.platform == "darwin":
            import fcntl

            found = fcntl.fcntl(descriptor, fcntl.F_GETPATH, bytes(1024))
            return Path(os.fsdecode(found.partition(b"\0")[0]))
        return Path(f"/proc/self/fd/{descriptor}").readlink()
    return None
