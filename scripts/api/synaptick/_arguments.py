"""Checking Python's arguments, and passing them on as trees like a YAML file's and as settings."""

import inspect
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from main.module import Module
from main.planning.module_types import registered_types
from main.support.errors import InputError, Place
from main.support.locations import expand_home
from main.support.settings import Setting
from main.support.threads import THREAD_VARIABLES
from main.support.yaml_file import MAX_DEPTH, Entry, key_of
from modules.recordings.recording import Recording

PathLike = str | os.PathLike[str]


def as_path(given: object, name: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{name} takes a path, not {_kind(given)}.")
    return expand_home(os.fspath(given))


def as_entry(given: Any, name: str, depth: int = 0) -> Entry:
    """Make a tree whose places say how Python reaches each value, as in model['vars']['dt']."""
    place = Place(name=name)
    if depth > MAX_DEPTH:
        raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels.")
    if isinstance(given, Recording):
        return Entry(given, place)
    value = _simple(given, name)
    if isinstance(value, Mapping):
        items = ((_simple(key, name), item) for key, item in value.items())
        return Entry({key_of(k): as_entry(v, f"{name}[{k!r}]", depth + 1) for k, v in items}, place)
    if isinstance(value, list):
        return Entry([as_entry(v, f"{name}[{i}]", depth + 1) for i, v in enumerate(value)], place)
    return Entry(value, place, _spelled(value))


def as_settings(settings: Mapping[str, Any] | None, keywords: Mapping[str, Any]) -> list[Setting]:
    """Join a function's `settings` and its other keyword arguments. Text stays text."""
    if not isinstance(settings, Mapping | None):
        raise InputError(f"settings takes a dict such as {{'seed': 1}}, not {_kind(settings)}.")
    return [_as_setting(name, value) for name, value in {**(settings or {}), **keywords}.items()]


def _as_setting(name: str, given: Any) -> Setting:
    if isinstance(given, os.PathLike):  # A folder that is called "latest" is not the word.
        given = str(as_path(given, name).absolute())

    def refuse(_: object) -> None:
        raise InputError(f"{name} takes the path of a recording, and not one in memory.")

    entry = replace(as_entry(given, name), place=Place())
    text = entry.spelling
    if text is None:
        text = json.dumps(entry.plain(), ensure_ascii=False, default=refuse)
    return Setting(str(name), text, entry)


def _spelled(value: object) -> str:
    """Write a scalar as YAML would."""
    return json.dumps(value) if value is None or isinstance(value, bool) else str(value)


def _simple(given: Any, name: str) -> Any:
    if isinstance(given, type) and issubclass(given, Module):
        return _type_name(given, name)
    if isinstance(given, os.PathLike):
        return os.fspath(given)
    value = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(value, list | tuple | range):
        return list(value)
    if isinstance(value, Mapping | str | int | float | None):
        return value
    raise InputError(
        f"{name}: {_kind(given)} cannot be stored with a session or a decoder. Give text, a "
        "number, a path, or a list or dict of those. Name your own code as 'FILE.py:NAME'."
    )


def _type_name(kind: type[Module], name: str) -> str:
    """A lab's class goes by its file, so that the session keeps a copy of it for replay."""
    target = f"{kind.__module__}:{kind.__qualname__}"
    if installed := [word for word, own in registered_types().items() if own == target]:
        return installed[0]
    if kind.__module__ == "__main__" or kind.__qualname__ != kind.__name__:
        raise InputError(
            f"{name}: other processes and a replay could not import {kind.__name__}. Put it at "
            "the top level of a file of its own (in a notebook, with %%writefile), and import it."
        )
    return f"{Path(inspect.getfile(kind)).absolute()}:{kind.__name__}"


def _kind(value: object) -> str:
    return f"a value of type {type(value).__name__}"


def warn(warning: str) -> None:
    """Print a warning. A filter could turn `warnings.warn` into an error that ends a session."""
    from scripts.report.printing import printable

    print(f"Warning: {printable(warning)}", file=sys.stderr)


@lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> ThreadpoolController:
    """Find the loaded libraries. That takes milliseconds, and only an import can add one."""
    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread, so that results match the command line's.

    The environment is restored afterwards, and errors speak of arguments, not the command line.
    """
    unset = [name for name in THREAD_VARIABLES if name not in os.environ]
    try:
        limit = 1 if len(unset) == len(THREAD_VARIABLES) else None
        with _thread_pools(len(sys.modules)).limit(limits=limit):
            yield
    except InputError as error:
        error.args = (str(error).replace(f"{Place()}: ", "arguments: "),)
        raise
    finally:
        for name in unset:
            os.environ.pop(name, None)
