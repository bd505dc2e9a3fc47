"""The process of a standing window: it draws a session's frames, and a notice in between."""

import queue
import threading
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Listener, wait
from typing import Any

from main.processes.cores import use_cores
from main.support.errors import InputError
from modules.display.loan import Frame, WindowSettings
from modules.display.operator_view import OperatorView
from modules.display.scene import PLEASE_REST, Notice, Scene
from modules.display.window import Request, Window

_IDLE_S = 0.05


def keep_window(settings: WindowSettings, notice: Notice, key: bytes, owner: Any) -> None:
    """Send `owner` the address or an `InputError`, and serve until it or the window is closed."""
    with suppress(OSError, EOFError):
        try:
            keeper = _Keeper(settings, notice)
        except InputError as error:
            owner.send(error)
            return
        with Listener(authkey=key) as listener:
            threading.Thread(target=keeper.accept, args=(listener,), daemon=True).start()
            owner.send(listener.address)
            keeper.serve(owner)


class _Keeper:
    def __init__(self, settings: WindowSettings, notice: Notice) -> None:
        self._settings, self._notice = settings, notice
        self._window = Window(*settings)
        self._arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._borrower: Any = None
        self._operator: OperatorView | None = None
        self._cores: set[int] = set()

    def accept(self, listener: Listener) -> None:
        with suppress(OSError):
            while True:
                with suppress(AuthenticationError, EOFError, ConnectionError):
                    self._arrivals.put(listener.accept())

    def serve(self, owner: Any) -> None:
        while True:
            if not self._borrower and not self._arrivals.empty():
                self._borrower = self._arrivals.get()
            if not self._borrower:
                # A window that fills the only monitor must be able to make way for the terminal.
                if {Request.ESCAPE, Request.CLOSE} & set(self._window.requests()):
                    return
                self._window.show(Scene(started=False, drawing=(), notice=self._notice), None)
            ready = wait([owner, *filter(None, [self._borrower])], _IDLE_S)
            # The borrower's leaving resets the notice, so a new one must come after it.
            if self._borrower in ready:
                self._answer_borrower()
            if owner in ready:
                self._notice = owner.recv()
                owner.send(True)

    def _answer_borrower(self) -> None:
        try:
            self._draw(self._borrower.recv())
            self._borrower.send(list(self._window.requests()))
        except (OSError, EOFError, InputError):
            # After an `InputError` the display tries a window of its own, and so reports it.
            self._borrower.close()
            self._borrower, self._operator, self._notice = None, None, PLEASE_REST

    def _draw(self, frame: Frame) -> None:
        if frame.settings != self._settings:
            self._window, self._settings = Window(*frame.settings), frame.settings
        if frame.cores != self._cores:
            self._cores = frame.cores
            use_cores(frame.cores)
        if frame.vitals and frame.lane_uv:
            self._operator = OperatorView(frame.vitals, frame.lane_uv)
        self._window.show(frame.scene, self._operator if frame.lane_uv else None)
