"""An eye tracker as a source."""

import errno
import math
import socket

import numpy as np

from main.api import InputError, Source, StreamOut, StreamSpec, Tick, ValueOut, param
from modules.acquisition.gaze import COLUMN_NAMES, GazeListener, newest_valid_point

# A flood must not overrun the stream's ring, which would cost the session its logger.
_CATCH_UP_HZ = 600
_CATCH_UP_FACTOR = 1.25
_FLOOD_WARNING_S = 2.0
_RETRY_S = 1.0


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
