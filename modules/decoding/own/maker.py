"""The lab's function that `method: my_lab.py:make` or `package.module:make` names."""

import importlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from main.support.errors import InputError, suggest
from modules.decoding.own.lab_code import blame, load_file, source_digest

ARGUMENTS = ("channels", "samples", "classes", "rate_hz", "seed")
"""What the function may ask for, by name."""


@dataclass(frozen=True)
class Maker:
    """A function that returns an unfitted estimator or network."""

    name: str
    holder: ModuleType
    function: Callable[..., Any]

    @property
    def place(self) -> str:
        """Its file and line, if it has any."""
        code = getattr(self.function, "__code__", None)
        return f"{code.co_filename}:{code.co_firstlineno}" if code else str(self.holder.__file__)

    def wanted(self) -> list[str]:
        """List the `ARGUMENTS` that the function takes."""
        parameters = inspect.signature(self.function).parameters.values()
        for item in parameters:
            gathers = item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
            can_be_given = item.name in ARGUMENTS and item.kind is not item.POSITIONAL_ONLY
            if not (gathers or can_be_given) and item.default is item.empty:
                raise InputError(
                    f"{self.name} ({self.place}) needs the argument '{item.name}'. It may take any "
                    f"of {', '.join(ARGUMENTS)}, by name; give the others a default."
                )
        if any(item.kind is item.VAR_KEYWORD for item in parameters):
            return list(ARGUMENTS)
        return [item.name for item in parameters if item.name in ARGUMENTS]

    def make(self, **arguments: float) -> Any:
        wanted = self.wanted()
        with self.blamed("failed"):
            return self.function(**{name: arguments[name] for name in wanted})

    @contextmanager
    def blamed(self, what: str) -> Iterator[None]:
        """Report a failure in the block as bad input, with the place in the lab's code."""
        try:
            yield
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, InputError) else blame(error)
            raise InputError(f"{self.name} ({self.place}) {what}. {reason}") from error


def method_file(method: str) -> Path | None:
    """Return the file that `method` names, or None for a module or a built-in method."""
    holder = method.rpartition(":")[0]
    return Path(holder) if holder.endswith(".py") else None


def short_name(method: str) -> str:
    """Drop the folder from `method`, since it means nothing on another machine."""
    file = method_file(method)
    return f"{file.name}:{method.rpartition(':')[2]}" if file else method


def find_maker(method: str) -> Maker:
    """Import what `method` names, and check that it can be called."""
    module, _, name = method.rpartition(":")
    if file := method_file(method):
        holder = load_file(file)
    else:
        try:
            holder = importlib.import_module(module)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"Cannot import {module}: {blame(error)} A file's name must end in .py."
            ) from error
    if not callable(function := getattr(holder, name, None)):
        own = [k for k, v in vars(holder).items() if getattr(v, "__module__", 0) == holder.__name__]
        raise InputError(f"{module} has no function '{name}'. {suggest(name, own)}")
    maker = Maker(short_name(method), holder, function)
    maker.wanted()
    return maker


def code_digest(method: str) -> list[str]:
    """Identify the lab's code by its content, and not by where it lies."""
    file = method_file(method) or find_maker(method).holder.__file__
    return [short_name(method), source_digest(Path(file)) if file else ""]
