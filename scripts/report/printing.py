"""Printing for the user: results, notes, warnings and errors."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from rich.console import Console

FAILED = 1

# Markup is off so that users' text, such as a channel named "[bold]", stays text.
results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
"""Standard output, for the readable result."""
notes = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
"""Standard error, for progress, warnings and errors."""

json_destination: list[TextIO] = []
"""The real standard output, while a command under `--json` has yet to print its object."""
_warning_listeners: list[Callable[[str], None]] = []


def print_json(result: dict[str, Any]) -> None:
    """Print the command's one JSON object."""
    destination = json_destination.pop() if json_destination else sys.stdout
    print(json.dumps(result, default=str), file=destination, flush=True)


def note(message: str, style: str | None = None) -> None:
    """Print on standard error. A terminal that has gone is no reason to stop recording."""
    with suppress(OSError, SystemExit):  # rich exits when its pipe is closed.
        notes.print(message, style=style)


def warn(message: str) -> None:
    note(f"Warning: {message}", "yellow")
    for listener in _warning_listeners:
        listener(message)


@contextmanager
def copying_warnings(listener: Callable[[str], None]) -> Iterator[None]:
    """Meanwhile `warn` tells `listener` too."""
    _warning_listeners.append(listener)
    try:
        yield
    finally:
        _warning_listeners.remove(listener)


def report_error(message: str) -> None:
    note(f"Error: {message}", "red")


def printable(text: str) -> str:
    """Text from a file, with nothing in it that could steer a terminal or fail to encode."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
