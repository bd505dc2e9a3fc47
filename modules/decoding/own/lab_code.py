"""A lab's own Python: which of it the user has named, and where in it something failed."""

import hashlib
import sys
import sysconfig
import traceback
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from main.planning.local_imports import imported_files
from main.planning.module_types import import_file
from main.support.errors import InputError

EXTRA = "own"
IN_FILE = "file:"
"""Starts the stored name of a module that is a lab's file, as in `file:my_lab.py`."""

_OURS = tuple(
    str(Path(__file__).parents[3] / name) for name in ("main", "modules", "Offline_EEGNet")
)
_LIBRARIES = ("<", *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")))


@dataclass(frozen=True)
class Trust:
    """The code that the user has allowed a decoder to run."""

    files: tuple[Path, ...] = ()
    types: tuple[str, ...] = ()
    """Classes and functions, each as `package.module.Name`."""

    def holder_of(self, module: str, name: str) -> str | None:
        """The module to take a stored class or function from, or None if it was not named."""
        if not module.startswith(IN_FILE) and f"{module}.{name}" in self.types:
            return module
        # A session keeps its copy of a file under another name, so the name only ranks them.
        for file in sorted(self.files, key=lambda file: IN_FILE + file.name != module):
            holder = load_file(file)
            if module.startswith(IN_FILE):
                if getattr(vars(holder).get(name), "__module__", None) == holder.__name__:
                    return holder.__name__
            elif _is_helper(module, name, file):
                return module
        return None


def _is_helper(module: str, name: str, file: Path) -> bool:
    """Whether `name` is defined in one of the lab's files that `file` imports."""
    helper = sys.modules.get(module)
    places = {place.with_suffix("").parts for place in imported_files(file)}
    parts = tuple(module.split("."))
    is_labs = parts in places or (*parts, "__init__") in places
    return is_labs and getattr(getattr(helper, name, None), "__module__", None) == module


def load_file(file: Path) -> ModuleType:
    """Run `file`, once for as long as it does not change."""
    try:
        return import_file(file.resolve())
    except (Exception, SystemExit) as error:
        raise InputError(f"Cannot import {file}: {blame(error)}") from error


def source_digest(file: Path) -> str:
    """Changes with `file`, and with any of the lab's files that it imports."""
    helpers = imported_files(file)
    sources = [file, *(helpers[place] for place in sorted(helpers))]
    return hashlib.sha256(b"\0".join(source.read_bytes() for source in sources)).hexdigest()


def is_labs_file(file: str) -> bool:
    """Tell whether `file` is neither Synaptick's nor an installed library's."""
    return not file.startswith(_OURS + _LIBRARIES)


def blame(error: BaseException) -> str:
    """A sentence on `error`, with the last line of the lab's own that it passed through."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}:{error.lineno}: {error.msg}."
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_labs_file(frame.filename)]
    where = f" ({own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.'):.500}{where}."
