"""What a headless session costs in CPU, memory and waiting, over all of its processes."""

import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from main.session import open_session
from main.timer import TICK_TIME
from scripts.benchmarks.cases import CostOptions
from scripts.benchmarks.survey import Row, scratch_folder, set_flags
from scripts.benchmarks.watching import core_percent, virtual_board, watch

_SPARE_S = 60.0
"""A session is given this much more time than it is watched for, and is then stopped."""
_LIVE_SETTINGS = {
    "cyton": [],
    "copilot": ["copilot=bundled"],
    "8ms": ["copilot=bundled", "dt=8000"],
}


def cost(options: CostOptions) -> Iterator[Row]:
    """Yield each session's medians. A first run, which is not counted, fills the kernels' cache."""
    for name in options.sessions:
        runs = []
        for seconds in [0.0] + [options.seconds] * options.runs:
            with _command(name) as words:
                runs.append(measure_cost(words, seconds))
        medians = {key: statistics.median(run[key] for run in runs[1:]) for key in runs[0]}
        yield {"session": name, **medians}


def measure_cost(words: Sequence[str], seconds: float) -> Row:
    """Run `synaptick WORDS...`, and watch it for `seconds` once its first tick is on disk."""
    with scratch_folder() as scratch:
        folder, began_ns = scratch / "session", time.time_ns()
        length = ("--seconds", seconds + _SPARE_S)
        (before, after), _ = watch(folder, *words, *length, interval_s=seconds, count=2)
        first_tick_ns = open_session(folder).column("task", TICK_TIME)[0].item()
    return {
        "processes": after.processes,
        "first_tick_s": (first_tick_ns - began_ns) / 1e9,
        "core_percent": core_percent(before, after),
        "memory_mb": max(before.memory_mb, after.memory_mb),
    }


@contextmanager
def _command(name: str) -> Iterator[list[str]]:
    """Yield the words that start a session. The virtual board's process is not counted."""
    if name == "demo":
        yield ["demo"]
        return
    with virtual_board() as port:
        live = ("decoder=bundled", "duration_s=null", f"UpdateEEG.serial_port={port}")
        yield ["run", "exp/kf-4-directions", "--headless", *set_flags(*live, *_LIVE_SETTINGS[name])]
