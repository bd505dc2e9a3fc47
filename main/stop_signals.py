"""The operating system's signals that ask a program to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def on_stop_signals(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` on Ctrl-C, SIGTERM or a closed terminal, instead of ending the process.

    Only the main thread can handle signals; in any other, this does nothing.
    """
    numbers = [signal.SIGINT, signal.SIGTERM]
    hang_up = getattr(signal, "SIGHUP", None)
    if hang_up and signal.getsignal(hang_up) != signal.SIG_IGN:  # nohup has it ignored.
        numbers.append(hang_up)
    previous = {}
    if threading.current_thread() is threading.main_thread():
        previous = {number: signal.signal(number, lambda *_: action()) for number in numbers}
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
