"""The observer that sends a session's records to another computer."""

from numpy.typing import NDArray

from main.api import Context, InputError, param
from main.batch import Batch
from main.support.binfile import Header
from main.support.errors import suggest
from modules.output.logger_module import TableObserver
from modules.output.tcp.sender import Sender, finish
from modules.output.tcp.wire import (
    CONNECTIONS_HELP,
    DEFAULT_HOST,
    DEFAULT_PORT,
    Address,
    Connections,
    opening,
    routes,
)

DRAIN_S = 1.2
"""Less than a receiver in the same session waits, and that is less than the 2 s both have."""

_running: list["TcpStream"] = []


class TcpStream(TableObserver):
    """Send the records of the session's files over TCP, in RASPy's wire format."""

    # Under --fast nothing waits for this observer, so it has to look often.
    interval_s = 0.01

    host: str = param(DEFAULT_HOST, "The receiving computer's name or IP address.")
    port: int = param(DEFAULT_PORT, "The receiver's port.", ge=1, le=65_535)
    connections: Connections = param({}, CONNECTIONS_HELP)
    backlog_mb: float = param(
        64.0, "How much of each stream is kept for a slow or absent receiver.", unit="MB", gt=0
    )

    def check(self) -> None:
        super().check()
        dtypes = self.tables.dtypes
        everything = [(name, Address(self.host, self.port)) for name in dtypes]
        self._routes = routes(self.connections) or everything
        for name, _ in self._routes:
            if name not in dtypes:
                raise InputError(f"there is no stream '{name}' to send. {suggest(name, dtypes)}")
            opening(Header(name, dtypes[name]))

    def setup(self) -> None:
        backlog_bytes, dtypes = round(self.backlog_mb * 1e6), self.tables.dtypes
        self._senders = [
            (name, Sender(Header(name, dtypes[name]), address, backlog_bytes, self.log.warning))
            for name, address in self._routes
        ]
        self._ticking = self._fell_behind = False
        _running.append(self)

    def observe(self, batch: Batch) -> None:
        if len(batch) or batch.missed:
            self._ticking = True
            self._queue(self.tables.convert(batch))
        if self.tables.skipped_ticks and not self._fell_behind:
            self._fell_behind = True
            self.log.warning("fell behind the session, and skipped ticks to catch up.")
        # Before the first tick, a receiver in this same session may not be listening yet.
        for _, sender in self._senders if self._ticking else ():
            sender.pump()

    def teardown(self) -> None:
        if self not in _running:
            return
        _running.remove(self)
        self._queue(self.tables.finish())
        senders = [sender for _, sender in self._senders]
        if self._ticking:
            finish(senders, DRAIN_S)
        self.facts["sent"] = {
            s.label: {"records": s.records, "unsent": s.unsent, "connections": s.connections}
            for s in senders
        }

    def _queue(self, tables: dict[str, NDArray]) -> None:
        totals = self.tables.totals
        for name, sender in self._senders:
            if name in tables:
                sender.add(totals[name] - len(tables[name]), tables[name])


def finish_streams(context: Context) -> None:
    """End this session's streams that run in this process.

    Inline, nodes are torn down one by one: a receiver that comes first would wait in vain.
    """
    for stream in list(_running):
        if stream.context.control is context.control:
            stream.teardown()
