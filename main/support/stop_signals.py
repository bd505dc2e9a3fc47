"""The operating system's signals that ask a program to stop."""

import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_handled: list[int] = []


def stop_signals_handled() -> int:
    """Return the number of stop signals so far, which tells Ctrl-C from a Stop button."""
    return len(_handled)


@contextmanager
def on_stop_signals(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on Ctrl-C, Ctrl-Break, SIGTERM or a closed terminal, instead of dying.

    Only the main thread can handle signals; in any other, this does nothing.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    if sys.platform == "win32":
        numbers.append(signal.SIGBREAK)
    elif signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup has it ignored.
        numbers.append(signal.SIGHUP)
    previous: dict[int, Any] = {}

    def handle(number: int, _: object) -> None:
        if sys.platform != "win32" and number == signal.SIGHUP:
            # The shell and the kernel each tell of one closing. The second must not kill us.
            signal.signal(number, signal.SIG_IGN)
            if previous.get(signal.SIGHUP) == signal.SIG_DFL:
                previous[signal.SIGHUP] = signal.SIG_IGN
        _handled.append(number)
        action()

    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def stop_request() -> Iterator[threading.Event]:
    """An event that a stop signal sets, so that a command chooses the moment at which it ends."""
    requested = threading.Event()
    with on_stop_signals(requested.set):
        yield requested
