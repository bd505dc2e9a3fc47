"""Adaptation against a slipping cap, simulated: python -m scripts.benchmarks.adaptation"""

import argparse
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from main.run import RunOptions
from scripts.benchmarks.survey import scratch_session
from scripts.report.printing import plain_errors

SHIFT_AT_MIN = 5
MINUTES_AFTER = 5
JUDGED = slice(-2, None)
"""The minutes that count: the fourth and fifth after the shift."""


def hits_by_minute(settings: Sequence[str], seeds: Sequence[int], shift_deg: float) -> NDArray:
    """(seeds, minutes) hits of the simulated subject, whose cap slips at `SHIFT_AT_MIN`."""
    shift = [f"UpdateEEG.shift_at_s={60 * SHIFT_AT_MIN}", f"UpdateEEG.shift_deg={shift_deg}"]
    return np.array([_run([*settings, *shift, f"seed={seed}"]) for seed in seeds])


def _run(settings: Sequence[str]) -> NDArray:
    minutes = SHIFT_AT_MIN + MINUTES_AFTER
    options = RunOptions(60 * minutes, fast=True, inline=True)
    with scratch_session("sim/simulated_subject", settings, options) as session:
        score = session.column("task", "hits")
    return np.diff(score.reshape(minutes, -1)[:, -1], prepend=0)


def judged_rate(hits: NDArray) -> float:
    return float(hits[:, JUDGED].mean())


def won_back(hits: NDArray, undisturbed: NDArray, frozen: NDArray) -> float:
    """The share that `hits` regains of what the shift costs a `frozen` filter."""
    floor = judged_rate(frozen)
    return (judged_rate(hits) - floor) / (judged_rate(undisturbed) - floor)


def _print_row(name: str, hits: NDArray, note: str = "") -> None:
    after = " ".join(f"{rate:5.1f}" for rate in hits[:, SHIFT_AT_MIN:].mean(axis=0))
    error = hits[:, JUDGED].mean(axis=1).std(ddof=1) / np.sqrt(len(hits))
    before, judged = hits[:, :SHIFT_AT_MIN].mean(), f"{judged_rate(hits):4.1f} +- {error:.1f}"
    print(f"{name:<22} {before:6.1f} {after}  {judged}  {note}", flush=True)


def compare(settings: Sequence[str], seeds: range, shifts: Sequence[float]) -> None:
    frozen, adapting = [*settings, "adapt=false"], [*settings, "adapt=true"]
    print(f"Hits a minute of a simulated subject, not a person; mean of {len(seeds)} seeds.")
    numbers = " ".join(f"{minute + 1:5}" for minute in range(MINUTES_AFTER))
    print(f"{'minute after the shift':<22} before {numbers}  last two")
    undisturbed = hits_by_minute(frozen, seeds, 0)
    _print_row("no shift, frozen", undisturbed)
    _print_row("no shift, adapting", hits_by_minute(adapting, seeds, 0))
    for shift_deg in shifts:
        harmed = hits_by_minute(frozen, seeds, shift_deg)
        loss = 1 - judged_rate(harmed) / judged_rate(undisturbed)
        _print_row(f"{shift_deg:g} degrees, frozen", harmed, f"loses {loss:.0%}")
        adapted = hits_by_minute(adapting, seeds, shift_deg)
        note = f"wins back {won_back(adapted, undisturbed, harmed):.0%}" if loss > 0 else ""
        _print_row(f"{shift_deg:g} degrees, adapting", adapted, note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shift_deg", type=float, nargs="+", default=[18.0])
    parser.add_argument("--seeds", type=int, default=6, choices=range(2, 101), metavar="2..100")
    parser.add_argument("--first_seed", type=int, default=0)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    with plain_errors():
        compare(given.set, range(given.first_seed, given.first_seed + given.seeds), given.shift_deg)
