"""What it costs to pass a tick along a chain of processes, and how punctually ticks begin.

Each stage of a chain adds 1 to a number. A chain gives two lists, with an entry for each tick: the
microseconds from the timer's release to the end of the last stage, and what that stage computed.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from time import perf_counter_ns
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from main.planning.model import live_tick_us
from main.processes.cores import on_cores, usable_cores
from main.run import RunOptions
from main.support.errors import import_extra
from scripts.benchmarks import peers, stages
from scripts.benchmarks.cases import ChainLengthOptions, TimerErrorOptions
from scripts.benchmarks.comparison import OURS, Comparison, require_same
from scripts.benchmarks.survey import Row, run_for_json, scratch_folder, scratch_session

ChainTrace = tuple[list[float], list[int]]

STAGES, CHAIN_DT_US = 5, 1000
_CHAIN_TURN_S, _LONGEST_START_S = 0.7, 120
TIMER_DT_US, TOLERANCE_US = live_tick_us(), 100
_TIMER_TURN_S = 10.0


def scheduler(seconds: float) -> Comparison:
    """Time five trivial modules in five processes at 1 kHz."""
    medians = {name: float(np.median(us)) for name, us in latencies_us(seconds).items()}
    return Comparison.of("five trivial modules, five processes, 1 kHz", medians, "ezmsg")


def latencies_us(seconds: float) -> dict[str, list[float]]:
    """Run each kind of chain in turns, for `seconds` in all, and return its ticks' lengths."""
    import_extra("ezmsg.core", "bench")
    contenders: dict[str, Callable[[int, int, int], ChainTrace]] = {
        OURS: run_our_chain,
        "ezmsg": partial(_run_peer_chain, "ezmsg_chain"),
        "script modules": partial(run_our_chain, scripts=True),
    }
    if hasattr(os, "fork"):
        contenders["bare pipes"] = partial(_run_peer_chain, "bare_pipes")
    turns = int(np.ceil(seconds / _CHAIN_TURN_S))
    ticks = max(20, round(seconds / turns * 1e6 / CHAIN_DT_US))
    latencies: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(turns):
        for name, run_chain in contenders.items():
            times_us, results = run_chain(STAGES, ticks, CHAIN_DT_US)
            require_same(name, results, np.arange(len(results)) + STAGES)
            latencies[name] += times_us[len(results) // 10 :]  # The first tenth warms the caches.
    return latencies


def chain_length(options: ChainLengthOptions) -> Iterator[Row]:
    """Yield the tick of each chain, beside that of bare pipes."""
    ticks = max(1, round(options.seconds * 1e6 / options.dt_us))
    for count in options.modules:
        times_us, results = run_our_chain(count, ticks, options.dt_us)
        require_same("the chain", results, np.arange(len(results)) + count)
        floor_us, _ = _run_peer_chain("bare_pipes", count, ticks, options.dt_us)
        yield {
            "modules": count,
            "p50_us": np.median(times_us),
            "p99_us": np.percentile(times_us, 99),
            "per_module_us": np.median(times_us) / count,
            "bare_pipes_us": np.median(floor_us),
            "slots_run_share": len(times_us) / ticks,
        }


def run_our_chain(count: int, ticks: int, dt_us: int, scripts: bool = False) -> ChainTrace:
    """Record a session of `count` class or script modules. A late tick makes the trace shorter."""
    with scratch_folder() as folder:
        model = _script_model(count, folder) if scripts else _class_model(count)
        model["modules"] |= {"timer": {"params": {"dt": dt_us}}, "logger": None}
        (folder / "chain.yaml").write_text(yaml.safe_dump(model))
        options = RunOptions(seconds=ticks * dt_us / 1e6)
        with scratch_session(folder / "chain.yaml", (), options) as session:
            results = session.column("task", f"value{count}").ravel()
            return session["timing"]["tick_us"].tolist(), results.tolist()


def _run_peer_chain(name: str, count: int, ticks: int, dt_us: int) -> ChainTrace:
    # The peers fork, which is neither safe nor fair from a process that has loaded torch.
    words = [sys.executable, "-m", f"{peers.__name__}.{name}", count, ticks, dt_us]
    return run_for_json(*words, timeout_s=_LONGEST_START_S + 10 * ticks * dt_us / 1e6)


def _class_model(count: int) -> dict[str, Any]:
    nodes = {"stage1": {"name": f"{stages.__name__}:ChainStart", "out": ["value1"]}}
    for n in range(2, count + 1):
        ports = {"in": [f"value{n - 1}"], "out": [f"value{n}"]}
        nodes[f"stage{n}"] = {"name": f"{stages.__name__}:ChainStage", **ports}
    return {"modules": nodes}


def _script_model(count: int, folder: Path) -> dict[str, Any]:
    (folder / "stage1.py").write_text("value1[0] += 1")
    nodes = {"stage1": {"out": ["value1"]}}
    for n in range(2, count + 1):
        (folder / f"stage{n}.py").write_text(f"value{n}[0] = value{n - 1}[0] + 1")
        nodes[f"stage{n}"] = {"in": [f"value{n - 1}"], "out": [f"value{n}"]}
        nodes[f"stage{n}"]["sync"] = [f"stage{n - 1}"]
    signals = {f"value{n}": {"shape": 1, "dtype": "int64"} for n in range(1, count + 1)}
    return {"signals": signals, "modules": nodes}


def timer_error(options: TimerErrorOptions) -> Iterator[Row]:
    """Yield how late the demo's ticks begin, and those of a loop that only spins."""
    for machine, load in (("quiet", nullcontext), ("other core loaded", _other_core_loaded)):
        with load():
            errors_us = start_errors_us(options.seconds)
        for name, times_us in errors_us.items():
            yield {
                "machine": machine,
                "timer": name,
                "p50_us": float(np.median(times_us)),
                "p99_us": float(np.percentile(times_us, 99)),
                "max_us": float(times_us.max()),
                f"within_{TOLERANCE_US}_us": np.mean(times_us <= TOLERANCE_US),
            }


def start_errors_us(seconds: float) -> dict[str, NDArray]:
    """Measure each tick's lateness, for `seconds` of ours and of the spinning loop, in turns."""
    turns = int(np.ceil(seconds / _TIMER_TURN_S))
    settings = [f"dt={TIMER_DT_US}", "copilot=bundled"]
    ours, spinning = [], []
    for _ in range(turns):
        with scratch_session("demo/closed_loop", settings, RunOptions(seconds / turns)) as session:
            ours.append(session["timing"]["wake_us"].copy())
        spinning.append(_spinning_errors_us(seconds / turns))
    return {OURS: np.concatenate(ours), "spinning loop": np.concatenate(spinning)}


def _spinning_errors_us(seconds: float) -> NDArray:
    """Measure the lateness of a loop that never sleeps, which is the machine's own noise."""
    errors_ns = []
    start_ns = perf_counter_ns()
    with on_cores({max(usable_cores(), default=0)}):
        for slot in range(1, round(seconds * 1e6 / TIMER_DT_US) + 1):
            deadline_ns = start_ns + slot * TIMER_DT_US * 1000
            while (now_ns := perf_counter_ns()) < deadline_ns:
                pass
            errors_ns.append(now_ns - deadline_ns)
    return np.array(errors_ns) / 1e3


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
