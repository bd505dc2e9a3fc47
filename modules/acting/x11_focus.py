"""Keeping typed keys out of the participant's window under X11, where it takes the focus."""

from contextlib import closing
from typing import Any

from Xlib import X
from Xlib.display import Display
from Xlib.error import XError

from main.support.errors import SynaptickError

_OUR_CLASS = "synaptick"


def present_focus() -> int:
    """Return the window that has the keyboard's focus, or X.PointerRoot, or X.NONE."""
    with closing(Display()) as display:
        return _focus_id(display)


class FocusKeeper:
    """Remembers which other program last had the focus, beginning with the window `first`."""

    def __init__(self, display: Display, first: int) -> None:
        self._display, self._other = display, first

    def follow(self) -> None:
        focus = _focus_id(self._display)
        if focus != self._other and not self._is_ours(focus):
            self._other = focus

    def hand_back(self) -> None:
        """Give the focus back if our window has it, or raise if no other window can take keys."""
        if not self._is_ours(_focus_id(self._display)):
            return
        self._display.set_input_focus(
            self._other, X.RevertToPointerRoot, X.CurrentTime, onerror=lambda *_: True
        )
        if self._is_ours(_focus_id(self._display)):
            raise SynaptickError("Synaptick's own window has the keyboard. Click on the program.")

    def _is_ours(self, focus: int) -> bool:
        window: Any = self._display.create_resource_object("window", focus)
        if focus == X.PointerRoot:  # Keys then go to whatever lies under the pointer.
            window = self._display.screen().root.query_pointer().child
        try:
            names = window.get_wm_class() if focus and window else None
        except XError:  # It has just closed.
            return False
        return _OUR_CLASS in [name.lower() for name in names or ()]


def _focus_id(display: Display) -> int:
    focus = display.get_input_focus().focus
    return focus if isinstance(focus, int) else focus.id
