"""Writing a file so that a crash leaves the old one or the whole new one."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A hidden draft that takes the place of `path`, once on disk, if the block ends well."""
    # A name of its own, so that two writers of one path cannot mix their bytes.
    draft = path.with_name(f".{os.urandom(16).hex()}.partial")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
