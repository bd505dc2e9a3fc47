"""Letting programs that are built on liblsl 1.16 find every stream of this computer.

Outlets that stay on loopback share one port for discovery, so a query reaches only one of them.
Newer clients also ask at each outlet's own port. The relay does that for the older ones, and the
outlets answer them directly.
"""

import select
import socket
import threading
from contextlib import suppress

_LOOPBACK = "127.0.0.1"
_DISCOVERY_PORT = 16571
_OUTLET_PORTS = range(16572, 16604)
_QUERY = b"LSL:shortinfo"
_POLL_S = 0.1


class DiscoveryRelay:
    """Make it before the outlets, and `start` it after them.

    It listens at both moments, because systems differ in whether the oldest or the newest of the
    sockets that share a port is the one to receive.
    """

    def __init__(self) -> None:
        self._listeners: list[socket.socket] = []
        self._closing = threading.Event()
        self._listen()

    def start(self) -> None:
        self._listen()
        if self._listeners:
            threading.Thread(target=self._pass_queries_on, daemon=True).start()

    def close(self) -> None:
        self._closing.set()

    def _listen(self) -> None:
        listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            if hasattr(socket, "SO_REUSEPORT"):  # macOS shares a port only with this.
                listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
            listener.bind((_LOOPBACK, _DISCOVERY_PORT))
        except OSError:  # The port is not shared, and newer clients do without it.
            listener.close()
        else:
            listener.setblocking(False)
            self._listeners.append(listener)

    def _pass_queries_on(self) -> None:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.bind((_LOOPBACK, 0))
            while not self._closing.is_set():
                for listener in select.select(self._listeners, [], [], _POLL_S)[0]:
                    with suppress(OSError):  # The client asks again.
                        if (query := listener.recv(65536)).startswith(_QUERY):
                            for port in _OUTLET_PORTS:
                                sender.sendto(query, (_LOOPBACK, port))
        for listener in self._listeners:
            listener.close()
