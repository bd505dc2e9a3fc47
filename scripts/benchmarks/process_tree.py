"""A `synaptick` command as a user runs it, and what all of its processes cost together."""

import json
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from main.support.errors import SynaptickError, import_extra

SYNAPTICK = Path(sysconfig.get_path("scripts"), "synaptick")
_STOP_S = 30.0


@dataclass(frozen=True)
class Usage:
    """Sums over a command and its living descendants."""

    processes: int
    cpu_s: float
    """User and system time since each began."""
    memory_mb: float
    """PSS, which divides a shared page among its users. Where there is none, the larger RSS."""


class ProcessTree:
    """A running `synaptick WORDS...`. Leaving its `with` block stops it and waits for it."""

    def __init__(self, *words: object, cwd: Path | None = None) -> None:
        self._psutil = import_extra("psutil", "bench")
        self._name = f"synaptick {words[0]}"
        # A file, since a pipe that nobody reads would fill and block a long session.
        self._notes = tempfile.TemporaryFile("w+", errors="replace")  # noqa: SIM115
        self.process = subprocess.Popen(
            [SYNAPTICK, *map(str, words)],
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=self._notes,
            text=True,
        )

    def __enter__(self) -> "ProcessTree":
        return self

    def __exit__(self, *_: object) -> None:
        with self._notes, self.process:
            self.process.terminate()
            try:
                self.process.communicate(timeout=_STOP_S)
            except subprocess.TimeoutExpired:
                self.process.kill()

    @property
    def running(self) -> bool:
        return self.process.poll() is None

    def usage(self) -> Usage:
        """All zero once the command has ended."""
        members, found = [], []
        if self.running:
            with suppress(self._psutil.NoSuchProcess):
                root = self._psutil.Process(self.process.pid)
                members = [root, *root.children(recursive=True)]
        for member in members:
            with suppress(self._psutil.NoSuchProcess):
                times = member.cpu_times()
                found.append((times.user + times.system, _memory_bytes(member)))
        return Usage(len(found), sum(cpu for cpu, _ in found), sum(size for _, size in found) / 1e6)

    def first_line(self) -> str:
        """Wait for the first line of standard output."""
        assert self.process.stdout is not None
        if line := self.process.stdout.readline().strip():
            return line
        raise self.failure()

    def result(self) -> dict[str, Any]:
        """Wait for a command that was given `--json` to end well, and return what it printed."""
        printed = self.first_line()
        if self.process.wait():
            raise self.failure()
        return json.loads(printed)

    def failure(self) -> SynaptickError:
        """Why the command, which has ended or is about to, did not do its work."""
        status = self.process.wait()
        self._notes.seek(0)
        return SynaptickError(f"{self._name} ended with status {status}: {self._notes.read()}")


def _memory_bytes(process: Any) -> int:
    return process.memory_full_info().pss if sys.platform == "linux" else process.memory_info().rss


@contextmanager
def virtual_board(*options: object) -> Iterator[str]:
    """Run `synaptick board OPTIONS...`, and yield its serial port."""
    with ProcessTree("board", *options) as board:
        yield board.first_line()
