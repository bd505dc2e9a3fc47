"""An eye tracker as a source: its records arrive over TCP, and no tick waits for them."""

import errno
import math
import socket

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, Source, StreamOut, StreamSpec, Tick, ValueOut, param

# A flood must not overrun the stream's ring, which would cost the session its logger.
_CATCH_UP_HZ = 600
_CATCH_UP_FACTOR = 1.25
_FLOOD_WARNING_S = 2.0
_RETRY_S = 1.0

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
        """Listen at `address`, which is numeric so that nothing here waits for a name server."""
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
        """Return up to `limit` whole records that have arrived, as (records, 32) float64."""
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


class Gaze(Source):
    """Record an eye tracker that connects by TCP. The session runs with or without it."""

    host: str = param("127.0.0.1", "The address to listen on; 0.0.0.0 admits other computers.")
    port: int = param(7780, "The port to listen on.", ge=1, le=65535)
    rate_hz: float = param(60.0, "The tracker's rate.", unit="Hz", gt=0, le=10_000)

    gaze = StreamOut("The tracker's records as sent: 32 float64 each.")
    gaze_point = ValueOut(
        2, "float64", "The newest valid (x, y), in the tracker's units; NaN before the first."
    )

    def prepare(self) -> None:
        self.gaze.declare(StreamSpec(COLUMN_NAMES, self.rate_hz, "float64"))

    def setup(self) -> None:
        self.gaze_point.array[:] = np.nan
        self._limit_hz = max(_CATCH_UP_HZ, _CATCH_UP_FACTOR * self.rate_hz)
        self._listener: GazeListener | None = None
        self._retry_at = self._caught_up_at = 0.0
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
            ipv4_first = min(found, key=lambda entry: entry[0])
            self._family, self._address = ipv4_first[0], ipv4_first[4]
            self._listener = GazeListener(self._family, self._address)
        except (OSError, UnicodeError) as error:
            if getattr(error, "errno", None) != errno.EADDRINUSE:
                raise InputError(
                    f"Cannot listen for gaze on {self.host}:{self.port} ({error}). Set 'host' to "
                    "an address of this computer, and 'port' to one above 1023."
                ) from error
            self.log.warning(
                "GAZE IS NOT BEING RECORDED: port %d is in use, perhaps by another session. "
                "Recording starts when it is free; or set another 'port'.",
                self.port,
            )

    def step(self, tick: Tick) -> None:
        listener = self._listener or self._listen_again(tick.time)
        if not listener:
            return
        was_connected, connections = listener.connected, listener.connections
        limit = math.ceil(self._limit_hz * tick.elapsed)
        records = listener.read(limit, tick.time)
        if len(records):
            self.gaze.write(records)
            if (point := newest_valid_point(records)) is not None:
                self.gaze_point.array[:] = point
        if listener.connections > connections:
            self.log.info("The eye tracker has connected.")
        elif was_connected and not listener.connected:
            self.log.warning("The eye tracker has disconnected. It may connect again at any time.")
        self._watch_backlog(len(records) == limit, tick.time)

    def teardown(self) -> None:
        listener = self._listener
        if listener:
            self.facts |= {"connections": listener.connections, "cut_records": listener.cut_records}
            listener.close()

    def _listen_again(self, now_s: float) -> GazeListener | None:
        if now_s >= self._retry_at:
            self._retry_at = now_s + _RETRY_S
            try:
                self._listener = GazeListener(self._family, self._address)
            except OSError:
                return None
            self.log.warning("Port %d is free now, and the eye tracker can connect.", self.port)
        return self._listener

    def _watch_backlog(self, behind: bool, now_s: float) -> None:
        if not behind:
            self._caught_up_at = now_s
        elif now_s - self._caught_up_at > _FLOOD_WARNING_S:
            self._caught_up_at = math.inf
            self.log.warning(
                "The eye tracker sends over %g records a second, so gaze is being recorded late. "
                "Set 'rate_hz' to its true rate.",
                self._limit_hz,
            )
