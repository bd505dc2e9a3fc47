"""Pressing keys under X11.

pynput sends letters as events that are marked as artificial, which xterm and many other programs
ignore. Keys that go through the XTEST extension arrive as a real keyboard's do.
"""

from collections import deque
from typing import Any

from Xlib import XK, X
from Xlib.display import Display
from Xlib.ext.xtest import fake_input

from main.support.errors import SynaptickError
from modules.acting.x11_focus import FocusKeeper

_UNICODE_KEYSYMS = 0x01000000


class X11Keys:
    """Presses and releases a character or one of pynput's named keys, as its `Controller` does."""

    def __init__(self, first_focus: int) -> None:
        self._display = Display()
        self.focus = FocusKeeper(self._display, first_focus)
        info = self._display.display.info
        codes = range(info.min_keycode, info.max_keycode + 1)
        self._layout = dict(
            zip(codes, self._display.get_keyboard_mapping(codes[0], len(codes)), strict=True)
        )
        self._spare = deque(code for code, keysyms in self._layout.items() if not any(keysyms))
        self._borrowed: set[int] = set()

    def press(self, key: Any) -> None:
        self.focus.hand_back()
        self._send(X.KeyPress, self._keycodes(_keysym(key)))

    def release(self, key: Any) -> None:
        self._send(X.KeyRelease, self._keycodes(_keysym(key))[::-1])

    def close(self) -> None:
        """Give back the keycodes that were borrowed."""
        for code in self._borrowed:
            self._display.change_keyboard_mapping(code, [(X.NoSymbol, X.NoSymbol)])
        self._display.sync()
        self._display.close()

    def _send(self, event: int, keycodes: list[int]) -> None:
        for code in keycodes:
            fake_input(self._display, event, code)
        self._display.sync()

    def _keycodes(self, keysym: int) -> list[int]:
        """Return the key that gives `keysym`, after Shift if it needs that."""
        for level, modifiers in enumerate(([], [self._display.keysym_to_keycode(XK.XK_Shift_L)])):
            for code, keysyms in self._layout.items():
                if keysyms[level] == keysym:
                    return [*modifiers, code]
        return [self._borrow(keysym)]

    def _borrow(self, keysym: int) -> int:
        """Put a character that the layout lacks on an unused keycode, the one longest unchanged."""
        if not self._spare:
            raise SynaptickError("the keyboard's layout lacks a character, and has no room for it.")
        code = self._spare[0]
        self._spare.rotate(-1)
        self._layout[code] = (keysym, keysym)
        self._borrowed.add(code)
        self._display.change_keyboard_mapping(code, [self._layout[code]])
        return code


def _keysym(key: Any) -> int:
    if not isinstance(key, str):
        return key.value.vk
    return ord(key) if ord(key) < 0x100 else _UNICODE_KEYSYMS + ord(key)
