"""Letting a command choose the moment at which it stops."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from main.stop_signals import on_stop_signals


@contextmanager
def stop_request() -> Iterator[threading.Event]:
    """An event that Ctrl-C, SIGTERM or a closed terminal sets, instead of ending the process."""
    requested = threading.Event()
    with on_stop_signals(requested.set):
        yield requested
