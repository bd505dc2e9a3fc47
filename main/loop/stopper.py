"""Handling a stop signal at any stage of a session."""

from main.control import Control


class Stopper:
    """The first request ends the session after its current tick, and interrupts nothing.

    A second one raises `KeyboardInterrupt` where nothing else could end a hang: while the folder
    is being filled, and throughout an `inline` session.
    """

    def __init__(self, inline: bool) -> None:
        self._inline = inline
        self._requested = False
        self._control: Control | None = None

    def request(self) -> None:
        if self._requested and (self._inline or not self._control):
            raise KeyboardInterrupt
        self._requested = True
        if self._control:
            self._control.request_end(Control.STOPPED)

    def attach(self, control: Control) -> None:
        """Pass requests on from now. Raises `KeyboardInterrupt` if one has come already."""
        self._control = control
        if self._requested:
            raise KeyboardInterrupt
