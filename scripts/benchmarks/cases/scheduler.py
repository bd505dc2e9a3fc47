"""Five trivial modules in five processes at 1 kHz: what it costs to pass a tick along."""

import os
from collections.abc import Callable
from functools import partial

import numpy as np

from main.support.errors import import_extra
from scripts.benchmarks import chains
from scripts.benchmarks.chains import Trace, ours, run_in_new_interpreter
from scripts.benchmarks.comparison import OURS, Comparison, require_same

STAGES, DT_US = 5, 1000
_LONGEST_TURN_S = 0.7


def compare(seconds: float) -> Comparison:
    medians = {name: float(np.median(us)) for name, us in latencies_us(seconds).items()}
    return Comparison.of("five trivial modules, five processes, 1 kHz", medians, "ezmsg")


def latencies_us(seconds: float) -> dict[str, list[float]]:
    """Each contender's time from release to last module, for `seconds` of ticks, in turns."""
    import_extra("ezmsg.core", "bench")
    contenders: dict[str, Callable[[int, int, int], Trace]] = {
        OURS: ours.run_chain,
        "ezmsg": partial(run_in_new_interpreter, f"{chains.__name__}.ezmsg_units"),
        "script modules": partial(ours.run_chain, scripts=True),
    }
    if hasattr(os, "fork"):
        contenders["bare pipes"] = partial(run_in_new_interpreter, f"{chains.__name__}.bare_pipes")
    turns = int(np.ceil(seconds / _LONGEST_TURN_S))
    ticks = max(20, round(seconds / turns * 1e6 / DT_US))
    latencies: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(turns):
        for name, run_chain in contenders.items():
            trace = run_chain(STAGES, ticks, DT_US)
            require_same(name, trace.results, np.arange(len(trace.results)) + STAGES)
            # The first tenth warms the caches.
            latencies[name] += trace.latency_us[len(trace.results) // 10 :]
    return latencies
