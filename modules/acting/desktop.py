"""The desktop's keyboard and pointer."""

import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from main.support.errors import InputError, import_extra, suggest

_USES_X11 = sys.platform not in ("darwin", "win32")
_NAMED_CHARACTERS = {"\n": "enter", "\t": "tab", " ": "space"}


def load_pynput() -> ModuleType:
    """Import pynput, or say why this desktop cannot be driven."""
    if os.environ.get("WAYLAND_DISPLAY"):
        raise InputError(
            "Wayland lets no program type or click in another. Log in to an X11 (Xorg) desktop."
        )
    try:
        pynput = import_extra("pynput", "assist")
    except ImportError as error:  # It connects to the desktop as it is imported.
        raise InputError(
            "There is no desktop to type or click on. Run this from a desktop, or without act=true."
        ) from error
    if sys.platform == "darwin" and not import_module("HIServices").AXIsProcessTrusted():
        raise InputError(
            "macOS does not let this terminal type or click. Allow it in System Settings, under "
            "Privacy & Security, Accessibility."
        )
    return pynput


def keys_of(chord: str) -> list[Any]:
    """Return pynput's keys for a key or a chord, such as enter, ctrl+s or ctrl++."""
    named = load_pynput().keyboard.Key.__members__
    modifiers, _, last = chord[:-1].rpartition("+")
    names = [*modifiers.split("+"), last + chord[-1:]] if modifiers else [chord]
    for name in names:
        if len(name) != 1 and name.lower() not in named:
            raise InputError(
                f"'{chord}' cannot be pressed: no key is '{name}'. {suggest(name, named)}"
            )
    if len(names) > 1:
        names = [name.lower() for name in names]  # Ctrl+S does not mean Shift as well.
    return [name if len(name) == 1 else named[name.lower()] for name in names]


def focused_window() -> int:
    """Return the X11 window that has the keyboard's focus. It is 0 on other desktops."""
    load_pynput()
    if not _USES_X11:
        return 0
    from modules.acting.x11_focus import present_focus

    return present_focus()


class SystemKeyboard:
    """Types into the window that has the keyboard's focus, unless that is the participant's.

    `first_focus` is the `focused_window` from before the participant's window opened.
    """

    def __init__(self, first_focus: int) -> None:
        keyboard = load_pynput().keyboard
        self._keys: Any
        if _USES_X11:
            from modules.acting.x11_keys import X11Keys

            self._keys = X11Keys(first_focus)
        else:
            self._keys = keyboard.Controller()

    def type(self, text: str) -> None:
        for character in text:
            self.press(_NAMED_CHARACTERS.get(character, character))

    def press(self, chord: str) -> None:
        held = []
        try:
            for key in keys_of(chord):
                self._keys.press(key)
                held.append(key)
        finally:
            for key in reversed(held):
                self._keys.release(key)

    def follow_focus(self) -> None:
        if _USES_X11:
            self._keys.focus.follow()

    def close(self) -> None:
        _discard_terminal_input()
        if _USES_X11:
            self._keys.close()


def _discard_terminal_input() -> None:
    """Drop what was typed into the session's own terminal, or its shell would run it next."""
    if sys.platform != "win32":
        import termios

        with suppress(OSError, termios.error), Path("/dev/tty").open("rb", 0) as terminal:
            if os.tcgetpgrp(terminal.fileno()) == os.getpgrp():
                termios.tcflush(terminal, termios.TCIFLUSH)


class SystemPointer:
    """Moves and clicks on the first monitor. A place is in shares of it, from its top left."""

    def __init__(self) -> None:
        self._mouse = load_pynput().mouse
        self._pointer = self._mouse.Controller()
        with import_extra("mss", "assist").MSS() as screens:
            self._monitor = screens.monitors[1]

    def move(self, place: Sequence[float]) -> None:
        monitor = self._monitor
        x, y = (min(max(share, 0.0), 1.0) for share in place)
        self._pointer.position = (
            monitor["left"] + round(x * (monitor["width"] - 1)),
            monitor["top"] + round(y * (monitor["height"] - 1)),
        )

    def click(self, place: Sequence[float]) -> None:
        self.move(place)
        self._pointer.click(self._mouse.Button.left)
