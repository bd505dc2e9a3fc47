"""Telling the user, once, that a wait is for the compiler."""

import multiprocessing
import sys
from collections.abc import Callable
from contextlib import suppress

COMPILING = "Compiling for this computer, which takes some seconds and is saved for later runs."


def _print_in_main_process(message: str) -> None:
    if multiprocessing.parent_process() is None and sys.stderr:
        with suppress(OSError):
            print(message, file=sys.stderr, flush=True)


class CompileNotice:
    """Says `COMPILING` the first time that it is given."""

    def __init__(self) -> None:
        self.say: Callable[[str], None] = _print_in_main_process
        """A command prints it above its status line, and a node passes it to the supervisor."""
        self._given = False

    def give(self) -> None:
        if not self._given:
            self._given = True
            self.say(COMPILING)


compile_notice = CompileNotice()
