"""Timing our code beside a peer's, so that the ratio survives a noisy machine."""

import gc
import os
import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_info

from main.support.errors import SynaptickError

OURS = "synaptick"
_TURN_S = 0.005
_FEWEST_TURNS = 3


def blas_kernel() -> str:
    """Name the BLAS that NumPy uses, and the processor that its kernels are written for."""
    loaded = [library for library in threadpool_info() if library["user_api"] == "blas"]
    # SciPy's wheel brings a second one.
    own = [library for library in loaded if Path(library["filepath"]).parent.name == "numpy.libs"]
    keys = ("internal_api", "version", "architecture")
    names = [" ".join(filter(None, map(library.get, keys))) for library in own or loaded]
    return ", ".join(dict.fromkeys(names)) or "unknown"


def blas_warnings() -> list[str]:
    """Warn of settings that slow the peers' BLAS down."""
    if not (forced := os.environ.get("OPENBLAS_CORETYPE")):
        return []
    return [
        f"OPENBLAS_CORETYPE={forced} forces OpenBLAS's kernel, which can halve NumPy's speed and "
        "flatter Synaptick. For a fair figure, unset it and OPENBLAS_L2_SIZE for this command."
    ]


@dataclass(frozen=True)
class Comparison:
    """Median microseconds for one piece of work."""

    work: str
    ours_us: float
    baseline: str
    baseline_us: float
    others_us: dict[str, float] = field(default_factory=dict)
    """Further contenders in the same run, by name."""
    blas: str = field(default_factory=blas_kernel)
    warnings: list[str] = field(default_factory=blas_warnings)

    @classmethod
    def of(cls, work: str, times_us: Mapping[str, float], baseline: str) -> "Comparison":
        """Build it from each contender's time. Ours is under the name OURS."""
        others = {name: us for name, us in times_us.items() if name not in (OURS, baseline)}
        return cls(work, times_us[OURS], baseline, times_us[baseline], others)

    @property
    def speedup(self) -> float:
        return self.baseline_us / self.ours_us

    def describe(self) -> str:
        """Return the text that `synaptick bench` prints."""
        lines = [self.work, f"{'Synaptick':26}{self.ours_us:10.1f} us"]
        for peer, us in {self.baseline: self.baseline_us, **self.others_us}.items():
            lines.append(f"{peer:26}{us:10.1f} us {us / self.ours_us:7.2f}x our time")
        return "\n  ".join([*lines, *self.details(), f"NumPy's BLAS: {self.blas}"])

    def details(self) -> list[str]:
        """Return further lines to print below the times."""
        return []


def require_same(what: str, ours: ArrayLike, theirs: ArrayLike, tolerance: float = 0.0) -> None:
    """Refuse to time two things that differ by more than `tolerance` of the largest value."""
    mine, peer = np.asarray(ours, np.float64), np.asarray(theirs, np.float64)
    if mine.shape != peer.shape or not mine.size:
        raise SynaptickError(f"{what}: ours has the shape {mine.shape}, the peer's {peer.shape}.")
    difference = np.abs(mine - peer).max()
    if not difference <= tolerance * np.abs(peer).max():
        raise SynaptickError(f"{what}: ours differs from the peer's by {difference:.3g}.")


def alternate(contenders: Mapping[str, Callable[[], object]], seconds: float) -> dict[str, float]:
    """Time the contenders in short turns for `seconds`. Returns median microseconds a call."""
    calls = {name: _calls_in_a_turn(call) for name, call in contenders.items()}
    turns: dict[str, list[float]] = {name: [] for name in contenders}
    end = perf_counter() + seconds
    gc.disable()
    try:
        while perf_counter() < end or min(map(len, turns.values())) < _FEWEST_TURNS:
            for name, call in contenders.items():
                turns[name].append(_seconds_a_call(call, calls[name]))
    finally:
        gc.enable()
    return {name: 1e6 * statistics.median(times) for name, times in turns.items()}


def _calls_in_a_turn(call: Callable[[], object]) -> int:
    call()
    return max(1, round(_TURN_S / _seconds_a_call(call, 3)))


def _seconds_a_call(call: Callable[[], object], calls: int) -> float:
    start = perf_counter()
    for _ in range(calls):
        call()
    return (perf_counter() - start) / calls
