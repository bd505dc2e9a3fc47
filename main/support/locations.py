"""Where bundled files are found and where output goes."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path

from main.support.errors import InputError, SynaptickError
from main.support.installation import IMPORT_ROOT, IN_CHECKOUT, WHEEL_BUNDLE

OUTPUT_ROOT = Path("data/raspy")
"""Sessions and trained models, under the working directory."""

_BUNDLED_ROOT = IMPORT_ROOT if IN_CHECKOUT else WHEEL_BUNDLE
BUNDLED_MODELS = _BUNDLED_ROOT / "models"
DEMO_DATA = _BUNDLED_ROOT / "data" / "demo"


def user_state_folder() -> Path:
    """Return the folder for what Synaptick remembers of this user. It may not exist yet."""
    for variable in ("XDG_STATE_HOME", "LOCALAPPDATA"):
        if (folder := Path(os.environ.get(variable, ""))).is_absolute():
            return folder / "synaptick"
    return Path.home() / ".local" / "state" / "synaptick"


@contextmanager
def in_import_root() -> Iterator[None]:
    """Change to our import root, from which it is safe to start another Python.

    It puts its working directory first on the path, and a lab's may have a main.py or signal.py.
    """
    previous = Path.cwd()
    os.chdir(IMPORT_ROOT)
    try:
        yield
    finally:
        os.chdir(previous)


def require_unused(folder: Path) -> None:
    """Refuse a path that holds anything, so that nothing is ever overwritten."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists and is not empty. Choose another name.")


@contextmanager
def filling(folder: Path) -> Iterator[Path]:
    """A new path in a scratch folder. What is written there is copied into `folder` at the end.

    A failure before then leaves the files in `folder` as they were.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix="synaptick-") as scratch:
            yield (unfinished := Path(scratch, "unfinished"))
            shutil.copytree(unfinished, folder, dirs_exist_ok=True)
    except OSError as error:
        raise SynaptickError(
            f"Cannot write {error.filename or folder}: {error.strerror}."
        ) from error


def timestamped(parent: Path, prefix: str) -> Path:
    """Create and return `parent/PREFIX_date_time`, with a number after it if that is taken."""
    name = f"{prefix}_{datetime.now():%Y-%m-%d_%H-%M-%S}"
    return create_numbered(parent / name, parent / f"{name}_{{counter}}", first=2)


def create_numbered(preferred: Path | None, pattern: Path, first: int = 1) -> Path:
    """Create `preferred`, or else `pattern` with the first free number for "{counter}".

    Creating the folder is what claims the name, so two programs never get the same one.
    """
    numbers = count(first)
    folder = preferred
    while True:
        folder = folder or Path(str(pattern).replace("{counter}", str(next(numbers))))
        try:
            folder.parent.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
        except OSError as error:
            raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from error
        folder = None


def expand_home(path: str | Path) -> Path:
    """Expand `~` in `path`, or leave it as it is if there is no such user."""
    try:
        return Path(path).expanduser()
    except (RuntimeError, ValueError):
        return Path(path)
