"""Both ends of a borrowed window: a session's display, and the process that keeps it open."""

import copy
import queue
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener, wait
from typing import Any

from main.processes.cores import usable_cores, use_cores
from main.support.errors import InputError
from modules.display.desktop import UNSEEN_DRIVERS
from modules.display.frame_timing import ShownFrame
from modules.display.loan import PATIENCE_S, Frame, Sheet, WindowSettings
from modules.display.operator_view import OperatorView
from modules.display.scene import PLEASE_REST, Notice, Scene
from modules.display.sdl import pygame
from modules.display.sheet import SheetView
from modules.display.window import Request, Window

_IDLE_S = 0.05
_NEXT_SHEET_S = 0.5
_RECEIVED = Notice("Thank you", "Please wait a moment.")


class BorrowedWindow:
    """A stand-in for `Window`, which opens a real one if the standing window dies or hangs.

    `show` returns once the frame is on the screen. A thread talks to the other process, so that
    the wait for it can be given up.
    """

    def __init__(self, address: str, settings: WindowSettings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn = settings, warn
        self.shown = ShownFrame()
        self._own: Window | None = None
        self._newest: Frame | None = None
        self._requests: queue.SimpleQueue[Request] = queue.SimpleQueue()
        self._has_frame = threading.Event()
        self._drawn: queue.SimpleQueue[bool] = queue.SimpleQueue()
        self._is_over = False
        self._sender = threading.Thread(target=self._send_frames, args=(address,), daemon=True)
        self._sender.start()

    def requests(self) -> Iterator[Request]:
        while not self._requests.empty():
            yield self._requests.get()
        if self._own:
            yield from self._own.requests()

    def show(self, scene: Scene, operator: OperatorView | None) -> None:
        if not self._own:
            # The arrays of `Vitals` are replaced and never changed, so a shallow copy is whole.
            vitals = copy.copy(operator.vitals) if operator else None
            lane_uv = operator.lane_uv if operator else None
            self._newest = Frame(self._settings, scene, lane_uv, vitals, usable_cores())
            self._has_frame.set()
            with suppress(queue.Empty):
                if self._drawn.get(timeout=PATIENCE_S):
                    return
            self._give_back()
            self._own = Window(*self._settings)
            self._warn("The participant's window closed or hangs, so another was opened.")
        self._own.show(scene, operator)
        self.shown = self._own.shown

    def close(self) -> None:
        self._give_back()
        if self._own:
            self._own.close()

    def _give_back(self) -> None:
        self._is_over = True
        self._has_frame.set()

    def _send_frames(self, address: str) -> None:
        key, _, place = address.partition(" ")
        version, cores = None, None
        with (
            suppress(OSError, EOFError, ValueError, AuthenticationError),
            Client(place, authkey=key.encode()) as pipe,
        ):
            while self._has_frame.wait():
                self._has_frame.clear()
                if self._is_over or not self._newest:
                    break
                frame = self._newest
                if frame.cores != cores:
                    use_cores(cores := frame.cores)
                if frame.vitals and frame.vitals.version == version:
                    frame = frame._replace(vitals=None)
                elif frame.vitals:
                    version = frame.vitals.version
                pipe.send(frame)
                requests, self.shown = pipe.recv()
                for request in requests:
                    self._requests.put(request)
                self._drawn.put(True)
        self._drawn.put(False)


def keep_window(settings: WindowSettings, notice: Notice | Sheet, key: bytes, owner: Any) -> None:
    """Send `owner` the address or an `InputError`, and serve until it or the window is closed."""
    with suppress(OSError, EOFError):
        try:
            keeper = _Keeper(settings, notice)
        except InputError as error:
            owner.send(error)
            return
        with Listener(authkey=key) as listener:
            threading.Thread(target=keeper.accept, args=(listener,), daemon=True).start()
            owner.send((listener.address, pygame.display.get_driver() not in UNSEEN_DRIVERS))
            keeper.serve(owner)


class _Keeper:
    def __init__(self, settings: WindowSettings, notice: Notice | Sheet) -> None:
        self._settings, self._notice = settings, PLEASE_REST
        self._window = Window(*settings)
        self._sheet: SheetView | None = None
        self._put_up(notice)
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
                requests = set(self._window.requests(self._sheet.handle if self._sheet else None))
                reply = self._sheet.reply if self._sheet else None
                if reply is not None:
                    owner.send(reply)
                    self._put_up(_RECEIVED)
                # A window that fills the only monitor must be able to make way for the terminal.
                if {Request.ESCAPE, Request.CLOSE} & requests:
                    return
                # The next question follows a reply at once, and nothing should flash in between.
                if reply is None or not owner.poll(_NEXT_SHEET_S):
                    self._window.show(self._scene(), None)
            ready = wait([owner, *filter(None, [self._borrower])], _IDLE_S)
            # The borrower's leaving resets the notice, so a new one must come after it.
            if self._borrower in ready:
                self._answer_borrower()
            if owner in ready:
                notice = owner.recv()
                owner.send(True)
                self._put_up(notice)

    def _put_up(self, notice: Notice | Sheet) -> None:
        if isinstance(notice, Sheet):
            self._sheet = SheetView(notice, self._settings.font)
        else:
            self._sheet, self._notice = None, notice
        pygame.mouse.set_visible(bool(self._sheet) or not self._settings.fullscreen)

    def _scene(self) -> Scene:
        if self._sheet:
            return Scene(drawing=self._sheet.shapes)
        return Scene(started=False, drawing=(), notice=self._notice)

    def _answer_borrower(self) -> None:
        try:
            requests = self._draw(self._borrower.recv())
            self._borrower.send((requests, self._window.shown))
        except (OSError, EOFError, InputError):
            # After an `InputError` the display tries a window of its own, and so reports it.
            self._borrower.close()
            self._borrower, self._operator, self._notice = None, None, PLEASE_REST

    def _draw(self, frame: Frame) -> list[Request]:
        if frame.settings != self._settings:
            if self._window.shown.refresh_s:  # SDL cannot take vsync away from an open window.
                self._window.close()
            self._window, self._settings = Window(*frame.settings), frame.settings
        if frame.cores != self._cores:
            self._cores = frame.cores
            use_cores(frame.cores)
        if frame.vitals and frame.lane_uv:
            self._operator = self._operator or OperatorView(frame.vitals, frame.lane_uv)
            self._operator.vitals = frame.vitals
        requests, scene = list(self._window.requests()), frame.scene
        # The display hears of the key only after this frame, which must be steady already.
        if set(requests) - {Request.OPERATOR_VIEW}:
            scene = replace(scene, flickers=False)
        self._window.show(scene, self._operator if frame.lane_uv else None)
        return requests
