"""The lab's function that `method: my_lab.py:make` or `package.module:make` names."""

import importlib
import inspect
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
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
    arguments: Mapping[str, Any]
    """The training option of that name: what the user gives the function."""

    @property
    def place(self) -> str:
        """Its file and line, if it has any."""
        code = getattr(self.function, "__code__", None)
        return f"{code.co_filename}:{code.co_firstlineno}" if code else str(self.holder.__file__)

    def wanted(self) -> list[str]:
        """List the `ARGUMENTS` that the function takes, and check that it can be called."""
        parameters = inspect.signature(self.function).parameters.values()
        by_name = [
            p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)
        ]
        takes_any = any(item.kind is item.VAR_KEYWORD for item in parameters)
        for name in self.arguments:
            if name in ARGUMENTS:
                raise InputError(f"'arguments' cannot set '{name}', which training itself gives.")
            if name not in by_name and not takes_any:
                hint = suggest(name, set(by_name) - set(ARGUMENTS))
                raise InputError(f"{self.name} ({self.place}) has no argument '{name}'. {hint}")
        for item in parameters:
            gathers = item.kind in (item.VAR_POSITIONAL, item.VAR_KEYWORD)
            is_given = item.name in by_name and item.name in (*ARGUMENTS, *self.arguments)
            if not (gathers or is_given) and item.default is item.empty:
                raise InputError(
                    f"{self.name} ({self.place}) needs the argument '{item.name}'. Give it a "
                    f"default, or set arguments.{item.name}. Training itself gives "
                    f"{', '.join(ARGUMENTS)}, by name."
                )
        return [name for name in ARGUMENTS if takes_any or name in by_name]

    def make(self, **from_training: float) -> Any:
        wanted = {name: from_training[name] for name in self.wanted()}
        with self.blamed("failed"):
            # A function that changes a list of its arguments must not change the next fold's.
            return self.function(**wanted, **deepcopy(self.arguments))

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


def _import_holder(method: str) -> ModuleType:
    """Import the file or the module that `method` names."""
    if file := method_file(method):
        return load_file(file)
    module = method.rpartition(":")[0]
    try:
        return importlib.import_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"Cannot import {module}: {blame(error)} A file's name must end in .py."
        ) from error


def find_maker(method: str, arguments: Mapping[str, Any] | None = None) -> Maker:
    """Import what `method` names, and check that it can be called with `arguments`."""
    module, _, name = method.rpartition(":")
    holder = _import_holder(method)
    if not callable(function := getattr(holder, name, None)):
        own = [k for k, v in vars(holder).items() if getattr(v, "__module__", 0) == holder.__name__]
        raise InputError(f"{module} has no function '{name}'. {suggest(name, own)}")
    maker = Maker(short_name(method), holder, function, arguments or {})
    maker.wanted()
    return maker


def code_digest(method: str) -> list[str]:
    """Identify the lab's code by its content, and not by where it lies."""
    file = method_file(method) or _import_holder(method).__file__
    return [short_name(method), source_digest(Path(file)) if file else ""]
