"""Receiving an eye tracker's records over TCP, without ever waiting."""

import socket

import numpy as np
from numpy.typing import NDArray

COLUMNS = 32
RECORD_BYTES = 8 * COLUMNS
_POINT_COLUMNS = [[2, 3], [17, 18]]
_VALIDITY_COLUMNS = [7, 22]
_KNOWN = {
    2: "left_x",
    3: "left_y",
    7: "left_valid",
    17: "right_x",
    18: "right_y",
    22: "right_valid",
}
COLUMN_NAMES = tuple(_KNOWN.get(column, f"column_{column}") for column in range(COLUMNS))
_GIVE_WAY_AFTER_S = 1.0


def newest_valid_point(records: NDArray) -> NDArray | None:
    """The mean (x, y) of the valid eyes in the last of (records, 32) that has one."""
    points = records[:, _POINT_COLUMNS]
    valid = (records[:, _VALIDITY_COLUMNS] > 0) & np.isfinite(points).all(axis=2)
    usable = np.flatnonzero(valid.any(axis=1))
    if not len(usable):
        return None
    eyes = points[usable[-1], valid[usable[-1]]]
    return (eyes / len(eyes)).sum(axis=0)


class GazeListener:
    """Serves one tracker at a time. What is not read yet waits in the system's buffer."""

    def __init__(self, family: socket.AddressFamily, address: tuple) -> None:
        """`address` is numeric, so that nothing here waits for a name server."""
        self._server = socket.create_server(address, family=family)
        self._server.setblocking(False)
        self._tracker: socket.socket | None = None
        self._partial = b""
        self._heard_s = 0.0
        self.connections = 0
        self.cut_records = 0
        """Records that a connection ended in the middle of."""

    @property
    def connected(self) -> bool:
        return self._tracker is not None

    def read(self, limit: int, now_s: float) -> NDArray:
        """Up to `limit` whole records that have arrived: (records, 32) float64."""
        data = self._receive(limit, now_s)
        # A tracker whose cable was pulled never closes its connection, so silence gives way too.
        free = not self.connected or now_s - self._heard_s >= _GIVE_WAY_AFTER_S
        if free and self._accept(now_s):
            data += self._receive(limit - len(data) // RECORD_BYTES, now_s)
        return np.frombuffer(data, "<f8").reshape(-1, COLUMNS)

    def close(self) -> None:
        self._hang_up()
        self._server.close()

    def _accept(self, now_s: float) -> bool:
        try:
            tracker, _ = self._server.accept()
        except OSError:
            return False
        self._hang_up()
        tracker.setblocking(False)
        self._tracker, self._heard_s = tracker, now_s
        self.connections += 1
        return True

    def _receive(self, limit: int, now_s: float) -> bytes:
        data, ended = self._partial, False
        while self._tracker and not ended and (room := limit * RECORD_BYTES - len(data)) > 0:
            try:
                received = self._tracker.recv(room)
            except BlockingIOError:
                break
            except OSError:
                received = b""
            data += received
            ended, self._heard_s = not received, now_s
        whole = len(data) - len(data) % RECORD_BYTES
        self._partial = data[whole:]
        if ended:
            self._hang_up()
        return data[:whole]

    def _hang_up(self) -> None:
        if self._tracker:
            self._tracker.close()
        self.cut_records += bool(self._partial)
        self._tracker, self._partial = None, b""
