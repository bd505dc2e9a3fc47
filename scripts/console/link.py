"""The parent's end of the web server's process. Nothing here waits for that process."""

import json
import math
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from main.processes.launch import deaf_to_stop_signals
from main.support.errors import SynaptickError
from main.support.installation import IMPORT_ROOT
from scripts.console.outbox import Outbox

_START_S = 60.0
_END_S = 3.0
_REPLIES_HELD = 1024


class ServerLink:
    """Starts the server. `on_message` and `on_death` are called in a thread of the link's."""

    def __init__(
        self,
        secret: str,
        on_message: Callable[[dict[str, Any]], None],
        on_death: Callable[[], None],
    ) -> None:
        self.port = 0
        self._on_message, self._on_death = on_message, on_death
        self._outbox = Outbox(_REPLIES_HELD)
        self._news = threading.Condition()
        self._closing = False
        self._started = threading.Event()
        self._cores: set[int] = set()
        with deaf_to_stop_signals():
            self.process = subprocess.Popen(
                [sys.executable, "-m", "scripts.console.server"],
                cwd=IMPORT_ROOT,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                creationflags=getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0),
            )
        self._threads = [
            threading.Thread(target=self._write, args=(secret,), daemon=True),
            threading.Thread(target=self._read, daemon=True),
        ]
        for thread in self._threads:
            thread.start()

    def await_port(self) -> int:
        for _ in range(round(_START_S / 0.1)):  # On Windows, Ctrl-C cannot end one long wait.
            if self._started.wait(0.1):
                break
        if not self.port:
            raise SynaptickError("The console's server did not start. Run without --console.")
        return self.port

    def send(self, kind: str, name: str, data: Any) -> None:
        """Queue a message. An unsent message with the same name is replaced; replies are kept."""
        line = f"{kind}\t{name}\t{_as_json(data)}\n"
        with self._news:
            if kind == "reply":
                self._outbox.reply(line)
            else:
                self._outbox.show(name, line)
            self._news.notify()

    def share_cores(self, leader: int, *others: threading.Thread) -> None:
        """Keep the server, the link and `others` on the cores of the thread `leader`."""
        if sys.platform != "linux":
            return
        with suppress(OSError):
            if (cores := os.sched_getaffinity(leader)) == self._cores:
                return
            self._cores = cores
            ours = [t.native_id for t in (*others, *self._threads) if t.native_id and t.is_alive()]
            theirs = [int(task.name) for task in Path(f"/proc/{self.process.pid}/task").iterdir()]
            for thread in (*ours, *theirs):
                os.sched_setaffinity(thread, cores)

    def close(self) -> None:
        """Send what is waiting, and end the server."""
        with self._news:
            self._closing = True
            self._news.notify()
        try:
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(_END_S)
        finally:
            self.process.kill()
            self.process.wait()
        for thread in self._threads:
            thread.join(_END_S)

    def _write(self, secret: str) -> None:
        pipe, lines, last = self.process.stdin, [f"{secret}\n"], False
        assert pipe is not None
        with suppress(OSError), pipe:
            while True:
                pipe.write("".join(lines).encode())
                pipe.flush()
                if last:
                    return
                with self._news:
                    while not (self._outbox or self._closing):
                        self._news.wait()
                    lines = self._outbox.take()
                    last = self._closing

    def _read(self) -> None:
        assert self.process.stdout is not None
        with suppress(OSError), self.process.stdout as pipe:
            for line in pipe:
                try:
                    message = json.loads(line)
                except ValueError:  # It died in the middle of a line.
                    continue
                if "port" in message:
                    self.port = message["port"]
                    self._started.set()
                else:
                    self._on_message(message)
        self._started.set()
        if self.port and not self._closing:
            self._on_death()


def _as_json(data: Any) -> str:
    try:
        return json.dumps(data, allow_nan=False, separators=(",", ":"), default=_plain)
    except ValueError:
        return _as_json(_finite(json.loads(json.dumps(data, default=_plain))))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _finite(value: Any) -> Any:
    """A browser's JSON has no NaN."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
