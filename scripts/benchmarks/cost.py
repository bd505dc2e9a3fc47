"""What a session costs in CPU, memory and waiting: python -m scripts.benchmarks.cost"""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from main.session import open_session
from main.timer import TICK_TIME
from scripts.benchmarks.process_tree import SYNAPTICK, ProcessTree, virtual_board
from scripts.benchmarks.survey import print_row
from scripts.report.printing import plain_errors

_POLL_S = 0.1
_SPARE_S = 3.0
"""A session runs this much longer than it is watched, so that its end is no part of the figures."""
_HELP_RUNS = 9
_HEADINGS = ("session", "processes", "    first tick, s", "      % of a core", "       PSS, MB")


@dataclass(frozen=True)
class Cost:
    """Of one session, over all of its processes."""

    first_tick_s: float
    """From starting the command."""
    core_share: float
    """Of one core, while it ticks."""
    memory_mb: float
    processes: int


def session_cost(words: Sequence[str], seconds: float) -> Cost:
    """Run `synaptick WORDS...`, and watch it for `seconds` once its first ticks are on disk."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "session")
        began_ns = time.time_ns()
        with ProcessTree(*words, "--out", folder, "--seconds", seconds + _SPARE_S) as session:
            while (first_tick_ns := _first_tick_ns(folder)) is None:
                if not session.running:
                    raise session.failure()
                time.sleep(_POLL_S)
            since, before = time.perf_counter(), session.usage()
            time.sleep(seconds)
            until, after = time.perf_counter(), session.usage()
            if after.processes < before.processes or not session.running:
                raise session.failure()
    return Cost(
        first_tick_s=(first_tick_ns - began_ns) / 1e9,
        core_share=(after.cpu_s - before.cpu_s) / (until - since),
        memory_mb=max(before.memory_mb, after.memory_mb),
        processes=after.processes,
    )


def _first_tick_ns(folder: Path) -> int | None:
    ticks = folder / "task.bin"
    if not (ticks.exists() and ticks.stat().st_size):
        return None
    times = open_session(folder).column("task", TICK_TIME)
    return times[0].item() if len(times) else None


def help_seconds() -> float:
    began = time.perf_counter()
    subprocess.run([SYNAPTICK, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


@contextmanager
def _live(*variables: str) -> Iterator[list[str]]:
    with virtual_board() as port:
        settings = ["--set", "decoder=bundled", "--set", f"UpdateEEG.serial_port={port}"]
        settings += [f"--set={variable}" for variable in variables]
        yield ["run", "exp/kf-4-directions", "--headless", *settings]


SESSIONS: dict[str, Callable[[], AbstractContextManager[list[str]]]] = {
    "demo": lambda: nullcontext(["demo"]),
    "cyton": _live,
    "copilot": lambda: _live("copilot=bundled"),
    "8ms": lambda: _live("copilot=bundled", "dt=8000"),
}
"""Each gives the words of a command. The virtual board's own process is not counted."""


def _spread(values: Sequence[float], form: str) -> str:
    return f"{statistics.median(values):{form}} ({min(values):{form}}-{max(values):{form}})"


def survey(names: Sequence[str], runs: int, seconds: float) -> None:
    """Print a row a session. A first run, which is not counted, fills the kernels' cache."""
    print(f"Median (range) of {runs} runs, each watched for {seconds:g} s, headless.")
    print_row(_HEADINGS, _HEADINGS)
    for name in names:
        costs = []
        for watched_s in (0.0, *[seconds] * runs):
            with SESSIONS[name]() as words:
                costs.append(session_cost(words, watched_s))
        del costs[0]
        first_tick = _spread([cost.first_tick_s for cost in costs], ".2f")
        share = _spread([100 * cost.core_share for cost in costs], ".1f")
        memory = _spread([cost.memory_mb for cost in costs], ".0f")
        print_row(_HEADINGS, (name, str(costs[0].processes), first_tick, share, memory))
    print(f"--help takes {_spread([help_seconds() for _ in range(_HELP_RUNS)], '.3f')} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", nargs="+", choices=list(SESSIONS), default=list(SESSIONS))
    parser.add_argument("--runs", type=int, default=3, choices=range(1, 101), metavar="1..100")
    parser.add_argument("--seconds", type=float, default=20, help="how long to watch each")
    given = parser.parse_args()
    if not 1 <= given.seconds <= 240:
        parser.error("--seconds must be from 1 to 240: the live model ends after five minutes.")
    with plain_errors():
        survey(given.sessions, given.runs, given.seconds)
