"""How far ticks start from the grid: python -m scripts.benchmarks.timer_error"""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from time import perf_counter_ns

import numpy as np
from numpy.typing import NDArray

from main.processes.cores import on_cores, usable_cores
from main.run import RunOptions
from scripts.benchmarks.survey import scratch_session
from scripts.report.printing import plain_errors

DT_US = 50_000
TOLERANCE_US = 100
_TURN_S = 10.0


def session_timing(seconds: float) -> NDArray:
    """The timing records of the demo's closed loop, with the copilot, at 20 Hz."""
    settings = [f"dt={DT_US}", "copilot=bundled"]
    with scratch_session("demo/closed_loop", settings, RunOptions(seconds)) as session:
        return session["timing"].copy()


def spinning_errors_us(seconds: float) -> NDArray:
    """The lateness of a loop that never sleeps and does nothing else: the machine's own noise."""
    errors_ns = []
    start_ns = perf_counter_ns()
    with on_cores({max(usable_cores(), default=0)}):
        for slot in range(1, round(seconds * 1e6 / DT_US) + 1):
            deadline_ns = start_ns + slot * DT_US * 1000
            while (now_ns := perf_counter_ns()) < deadline_ns:
                pass
            errors_ns.append(now_ns - deadline_ns)
    return np.array(errors_ns) / 1e3


def measure(seconds: float, loaded: bool) -> dict[str, NDArray]:
    """Microseconds at each tick, for `seconds` of ours and of the spinning loop, in turns."""
    turns = int(np.ceil(seconds / _TURN_S))
    ours, spinning = [], []
    with _other_core_loaded() if loaded else nullcontext():
        for _ in range(turns):
            ours.append(session_timing(seconds / turns))
            spinning.append(spinning_errors_us(seconds / turns))
    timing = np.concatenate(ours)
    return {
        "timer error": timing["wake_us"],
        "spinning loop's error": np.concatenate(spinning),
        "tick length": timing["tick_us"],
    }


@contextmanager
def _other_core_loaded() -> Iterator[None]:
    # A session takes the last core.
    with on_cores({min(usable_cores(), default=0)}):
        load = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        yield
    finally:
        load.kill()
        load.wait()


def describe(name: str, times_us: NDArray) -> str:
    p50, p99, longest = np.percentile(times_us, [50, 99, 100])
    within = f"  {np.mean(times_us <= TOLERANCE_US):.1%} within {TOLERANCE_US} us"
    figures = f"{name:22} p50 {p50:7.1f}  p99 {p99:7.1f}  max {longest:8.1f} us"
    return figures + (within if name.endswith("error") else "")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each of the four figures")
    seconds = parser.parse_args().seconds
    for loaded in (False, True):
        print("the other core loaded" if loaded else "quiet")
        for name, times_us in measure(seconds, loaded).items():
            print(" ", describe(name, times_us), flush=True)


if __name__ == "__main__":
    with plain_errors():
        main()
