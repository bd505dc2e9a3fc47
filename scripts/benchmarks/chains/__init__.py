"""A chain of trivial stages, one process each, built three ways. Each stage adds 1 to a number.

Each file's `run_chain(stages, ticks, dt_us)` returns a `Trace`.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from main.support.errors import SynaptickError
from main.support.installation import IMPORT_ROOT

_LONGEST_START_S = 120


class Trace(NamedTuple):
    """One entry a tick."""

    latency_us: list[float]
    """From the timer's release to the end of the last stage."""
    results: list[int]
    """What the last stage computed from the tick's number."""


def run_in_new_interpreter(module: str, stages: int, ticks: int, dt_us: int) -> Trace:
    """The peers fork, which is neither safe nor fair from a process that has loaded torch."""
    with tempfile.TemporaryDirectory() as scratch:
        answer = Path(scratch) / "trace.json"
        finished = subprocess.run(
            [sys.executable, "-m", module, *map(str, (stages, ticks, dt_us, answer))],
            cwd=IMPORT_ROOT,
            capture_output=True,
            text=True,
            timeout=_LONGEST_START_S + 10 * ticks * dt_us / 1e6,
        )
        if finished.returncode or not answer.exists():
            raise SynaptickError(f"{module} failed: {finished.stderr.strip()[-500:]}")
        return Trace(*json.loads(answer.read_text()))


def answer_from_command_line(run_chain: Callable[[int, int, int], Trace]) -> None:
    """The other end of `run_in_new_interpreter`."""
    stages, ticks, dt_us = map(int, sys.argv[1:4])
    Path(sys.argv[4]).write_text(json.dumps(run_chain(stages, ticks, dt_us)))
