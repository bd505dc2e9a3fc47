"""The node that saves TCP streams with the session."""

import json
import threading
from pathlib import Path

from main.api import Observer, SynaptickError, param
from main.batch import Batch
from main.session import MANIFEST
from modules.output.tcp.receiver import Receiver, listen
from modules.output.tcp.stream_module import finish_streams
from modules.output.tcp.wire import (
    CONNECTIONS_HELP,
    DEFAULT_HOST,
    DEFAULT_PORT,
    Address,
    Connections,
    routes,
)

DRAIN_S = 1.5
SUB_FOLDER = "received"


class TcpReceiver(Observer):
    """Save TCP streams in the session's folder; under received/ if there is a local logger."""

    interval_s = 0.2

    host: str = param(DEFAULT_HOST, "The address to listen on; 0.0.0.0 is every network.")
    port: int = param(DEFAULT_PORT, "The port to listen on.", ge=1, le=65_535)
    connections: Connections = param({}, CONNECTIONS_HELP)

    def check(self) -> None:
        listed = [address for _, address in routes(self.connections)]
        self._addresses = listed or [Address(self.host, self.port)]

    def setup(self) -> None:
        self._failure: Exception | None = None
        if (folder := self.context.folder) is None:
            self.log.warning("this run saves nothing, so no stream is received.")
            return
        if _has_local_logger(folder):
            folder /= SUB_FOLDER
        self._receiver = Receiver(listen(self._addresses), folder, self.log.warning, self.log.info)
        self._closing = threading.Event()
        # On a thread it keeps reading while, inline, the sender waits for it.
        self._server = threading.Thread(target=self._serve, daemon=True)
        self._server.start()

    def observe(self, batch: Batch) -> None:
        self._raise_failure()

    def teardown(self) -> None:
        if (folder := self.context.folder) is None:
            return
        finish_streams(self.context)
        self._closing.set()
        self._server.join()
        self.facts["received"] = {
            file.path.relative_to(folder).as_posix(): file.records for file in self._receiver.files
        }
        self._raise_failure()

    def _serve(self) -> None:
        try:
            try:
                while not self._closing.is_set():
                    self._receiver.poll()
                self._receiver.drain(DRAIN_S, expect_sender=True)
            finally:
                self._receiver.close()
        except SynaptickError as error:
            self._failure = error

    def _raise_failure(self) -> None:
        if failure := self._failure:
            self._failure = None
            raise failure


def _has_local_logger(folder: Path) -> bool:
    """Look for a logger in session.json, since its files may not exist yet."""
    return "streams" in json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
