"""Writing a file so that a crash leaves the old one or the whole new one."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from main.support.system import flush_to_drive

_TRIES = 50
_RETRY_S = 0.02


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A hidden draft that takes the place of `path`, once on disk, if the block ends well."""
    # A name of its own, so that two writers of one path cannot mix their bytes.
    draft = path.with_name(f".{os.urandom(16).hex()}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            flush_to_drive(file.fileno())
        if sys.platform == "win32":
            _replace_even_if_open(draft, path)
        else:
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _replace_even_if_open(draft: Path, path: Path) -> None:
    """Replace `path` on Windows, retrying while a reader such as a virus scanner has it open.

    If it stays open, it is overwritten. A crash or a failure meanwhile leaves the whole draft.
    """
    for _ in range(_TRIES):
        with suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(_RETRY_S)
    try:
        with path.open("r+b") as file:
            file.write(draft.read_bytes())
            file.truncate()
            flush_to_drive(file.fileno())
    except PermissionError as error:
        reason = "It is read-only, or another program has locked it"
        raise PermissionError(error.errno, reason, str(path)) from error
    except OSError as error:
        kept = draft.rename(path.with_name(f"{path.name}{draft.name}"))
        reason = f"{error.strerror}, and it may be cut. The whole of it is in {kept.name}"
        raise OSError(error.errno, reason, str(path)) from error
