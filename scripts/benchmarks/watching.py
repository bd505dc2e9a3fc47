"""Run a `synaptick` command as a user does, and watch what its processes cost together."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from main.support.binfile import read_bin
from main.support.errors import SynaptickError
from scripts.benchmarks.survey import SYNAPTICK, scratch_folder

_POLL_S, _STOP_S = 0.1, 30.0


class RunningCommand:
    """A `synaptick` command that `running` has started."""

    def __init__(self, process: subprocess.Popen[bytes], output: Path, notes: Path) -> None:
        self.process, self._output, self._notes = process, output, notes

    def has_ended(self, within_s: float) -> bool:
        """Wait until the command ends, but no longer than this."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(within_s)
            return True
        return False

    def first_line(self) -> str:
        """Wait for the first line of standard output."""
        ended = False
        while "\n" not in (printed := self._output.read_text("utf-8", "replace")):
            if ended:
                raise self.failure()
            ended = self.has_ended(_POLL_S)
        return printed.splitlines()[0]

    def failure(self) -> SynaptickError:
        """Wait for a command that did not do its work to end, and say why."""
        status, notes = self.process.wait(), self._notes.read_text("utf-8", "replace")
        return SynaptickError(f"The command ended with status {status}: {notes}")


@contextmanager
def running(*words: object) -> Iterator[RunningCommand]:
    """Start `synaptick WORDS...`. Leaving the block stops it and waits for it."""
    with scratch_folder() as scratch:
        # These are files, because a pipe that nobody reads would fill and block a long session.
        output, notes = scratch / "output", scratch / "notes"
        with output.open("wb") as stdout, notes.open("wb") as stderr:
            process = subprocess.Popen(
                [SYNAPTICK, *map(str, words)],
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        command = RunningCommand(process, output, notes)
        try:
            yield command
        finally:
            process.terminate()
            if not command.has_ended(_STOP_S):
                process.kill()
                process.wait()


@contextmanager
def virtual_board(*options: object) -> Iterator[str]:
    """Run `synaptick board OPTIONS...`, and yield its serial port."""
    with running("board", *options) as board:
        yield board.first_line()


class UsageReading(NamedTuple):
    """Sums over a session's processes, at one moment."""

    at_s: float
    ticks: int
    """How many were on disk."""
    processes: int
    cpu_s: float
    """User and system time since each process began."""
    memory_mb: float
    """PSS, which divides a shared page among its users. Outside Linux it is the larger RSS."""


def watch(
    folder: Path, *words: object, interval_s: float, count: int | None = None
) -> tuple[list[UsageReading], dict[str, Any]]:
    """Record `synaptick WORDS...` into `folder`, and return readings of it and its JSON result.

    The first reading is taken once a tick is on disk, and then one every `interval_s`. With a
    `count`, the session is stopped after that many, and must not have ended sooner.
    """
    readings: list[UsageReading] = []
    with running(*words, "--out", folder, "--json") as command:
        while not _ticks_on_disk(folder):
            if command.has_ended(_POLL_S) and not _ticks_on_disk(folder):
                raise command.failure()
        while True:
            readings.append(_read_usage(command.process.pid, folder))
            if len(readings) == count or command.has_ended(interval_s):
                break
        if count:
            if len(readings) < count or readings[-1].processes < readings[0].processes:
                raise command.failure()
            command.process.terminate()
            if command.process.wait():
                raise command.failure()
        # A replay that differs, or a session that fails, still prints its result.
        return readings, json.loads(command.first_line())


def core_percent(before: UsageReading, after: UsageReading) -> float:
    """Return the CPU time between two readings, in percent of one core."""
    return 100 * (after.cpu_s - before.cpu_s) / (after.at_s - before.at_s)


def _ticks_on_disk(folder: Path) -> int:
    file = folder / "task.bin"
    return len(read_bin(file).records) if file.exists() and file.stat().st_size else 0


def _read_usage(pid: int, folder: Path) -> UsageReading:
    # Reading PSS walks every page and delays ticks, so the ticks are counted first.
    at_s, ticks = time.perf_counter(), _ticks_on_disk(folder)
    members, cpu_s, sizes = [], 0.0, []
    with suppress(psutil.NoSuchProcess):
        root = psutil.Process(pid)
        members = [root, *root.children(recursive=True)]
    for member in members:
        with suppress(psutil.NoSuchProcess):
            times = member.cpu_times()
            cpu_s += times.user + times.system
            linux = sys.platform == "linux"
            sizes.append(member.memory_full_info().pss if linux else member.memory_info().rss)
    return UsageReading(at_s, ticks, len(sizes), cpu_s, sum(sizes) / 1e6)
