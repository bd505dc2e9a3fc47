"""The two kinds of failure a user sees, and the pieces that their messages are made of."""

import difflib
import importlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from main.support.installation import install_command


class SynaptickError(Exception):
    """Something failed while running. The message says what, and what to do: exit status 1."""


class InputError(SynaptickError, ValueError):
    """A file, option or model is wrong, and nothing was started: exit status 2."""


class MismatchError(InputError):
    """Stages that could run together, but would give a wrong result.

    Raise it in a module's `check` to refuse the model.
    """


class ForeignFileError(InputError):
    """A file is another program's. This is said once, however many nodes were given the file."""


@dataclass(frozen=True)
class Place:
    """Where a value was written: a line of a file, or the command line if `file` is None."""

    file: Path | None = None
    line: int = 0
    name: str = "command line"
    """What to call it if it is in no file, such as a key of a dict that came from Python."""

    def __str__(self) -> str:
        if self.file is None:
            return self.name
        return f"{self.file}:{self.line}" if self.line else str(self.file)


class Problems:
    """Collects what is wrong with an input, so that the user hears all of it at once."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def __len__(self) -> int:
        return len(self._found)

    def add(self, place: Place | None, message: str) -> None:
        self._found.append(f"{place}: {message}" if place else message)

    def raise_if_any(self) -> None:
        found = list(dict.fromkeys(self._found))
        if len(found) == 1:
            raise InputError(found[0])
        if found:
            raise InputError("\n  ".join([f"{len(found)} problems:", *found]))


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that names the choice closest to `word`, or lists them if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean '{by_lower_case[close[0]]}'?"
    if not by_lower_case:
        return "There are none to choose from."
    return f"Choose from: {', '.join(sorted(by_lower_case.values()))}."


def import_extra(package: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(package)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs the package '{error.name}'. Install the extra '{extra}' with: "
            + install_command(extra)
        ) from error
