"""Having an export's folder alone, and adding files to it all together or not at all.

Files are written in a hidden draft. Renaming the draft commits them, and they are then moved into
place. The next export deletes a draft that was interrupted, or finishes moving a committed one.
"""

import filecmp
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from main.support.errors import InputError
from main.support.system import flush_to_drive, try_lock

_LOCK, _DRAFT, _COMMITTED = ".synaptick-lock", ".synaptick-unfinished", ".synaptick-finished"


def is_unused(folder: Path) -> bool:
    """Tell whether `folder` is missing, or has at most what an interrupted export left behind."""
    if not folder.is_dir():
        return not folder.exists()
    return all(path.name in (_LOCK, _DRAFT) for path in folder.iterdir())


def is_half_moved(folder: Path) -> bool:
    return (folder / _COMMITTED).is_dir() and not (folder / _COMMITTED).is_symlink()


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Create `folder`, lock it, and clear up after an interrupted export."""
    lock = folder / _LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = lock.open("ab")
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another with --out."
        ) from error
    with file:
        # An export that has just ended may have deleted the file that was opened here.
        is_locked = try_lock(file.fileno()) and lock.exists()
        if not (is_locked and os.path.samestat(os.fstat(file.fileno()), lock.stat())):
            raise InputError(f"Another export is writing to {folder}. Try again when it has ended.")
        try:
            shutil.rmtree(folder / _DRAFT, ignore_errors=True)
            if is_half_moved(folder):
                _move_into(folder / _COMMITTED, folder)
            yield
        finally:
            with suppress(OSError):  # Windows cannot delete an open file, and it does no harm.
                lock.unlink()


@contextmanager
def adding_to(folder: Path) -> Iterator[Path]:
    """Give an empty draft, whose files join those of the claimed `folder` if all goes well."""
    draft = folder / _DRAFT
    draft.mkdir()
    try:
        yield draft
        for path in filter(Path.is_file, draft.rglob("*")):
            _require_free(folder / path.relative_to(draft))
            with path.open("ab") as file:
                flush_to_drive(file.fileno())
        _move_into(draft.rename(folder / _COMMITTED), folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


@contextmanager
def comparing_with(folder: Path) -> Iterator[Path]:
    """Give an empty draft, which must come out as the files that the claimed `folder` now holds."""
    draft = folder / _DRAFT
    draft.mkdir()
    try:
        yield draft
        names = [path.name for path in draft.iterdir()]
        if filecmp.cmpfiles(draft, folder, names, shallow=False)[0] != names:
            raise InputError(
                f"{folder} held another export, which had been interrupted and is now complete. "
                "Choose another name for this one."
            )
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _move_into(source: Path, folder: Path) -> None:
    # A header comes last, so that no program finds a recording that lacks its other files.
    for path in sorted(source.iterdir(), key=lambda path: (path.suffix == ".vhdr", path)):
        target = folder / path.name
        if path.is_dir() and not path.is_symlink() and target.is_dir():
            _move_into(path, target)
        else:
            _require_free(target)
            path.rename(target)
    source.rmdir()


def _require_free(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} is in the way, and is never overwritten. Move it elsewhere.")
