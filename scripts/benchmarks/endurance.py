"""Memory, losses and replay of long sessions: python -m scripts.benchmarks.endurance"""

import argparse
import json
import math
import sys
import tempfile
import time
from bisect import bisect_left
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import Session, open_session
from main.support.session_format import EEG, RAW_FIELD
from modules.acquisition.pacing import Pacer
from modules.analysis.streams import session_seconds
from scripts.benchmarks.live_session import logger_process, ticks_on_disk
from scripts.benchmarks.process_tree import ProcessTree, virtual_board
from scripts.report.printing import plain_errors

FLAT_WITHIN_MB = 2.0
_READING_INTERVAL_S = 2.0
_GLANCE_S = 0.1
_PRINTED_READINGS = 10
_SAME_UV = 0.011
"""Half of a Cyton's count at gain 24."""
_IN_FLIGHT_S = 0.5
"""How far a recording may fall short of its session: the last rows are still on their way."""


@dataclass
class Watched:
    """A command's result, and the summed PSS of its processes."""

    result: dict[str, Any] = field(default_factory=dict)
    wall_s: float = 0.0
    ticks: list[int] = field(default_factory=list)
    running_mb: list[float] = field(default_factory=list)
    """A reading at each of `ticks`."""
    starting_peak_mb: float = 0.0
    ending_peak_mb: float = 0.0
    """Once the loop has ended: for the summary, and a replay's comparison."""


@dataclass(frozen=True)
class Outcome:
    run: Watched
    replay: Watched
    samples_lost: int
    """Those that the source made, and that are not on disk as it made them."""

    @property
    def sound(self) -> bool:
        whole = self.run.result["status"] == "completed" and self.samples_lost == 0
        return whole and self.replay.result["identical"]


def watch(folder: Path, *words: object) -> Watched:
    """Run `synaptick WORDS...` into `folder`. Memory is read seldom while ticks run."""
    seen, logger, began_s, due_s = Watched(), None, time.perf_counter(), 0.0
    with ThreadPoolExecutor(1) as pool, ProcessTree(*words, "--out", folder, "--json") as tree:
        # A long session's summary is more than a pipe holds, so it is read while we watch.
        printed = pool.submit(tree.first_line)
        while tree.running:
            if not (logger := logger or logger_process(folder)):
                seen.starting_peak_mb = max(seen.starting_peak_mb, tree.usage().memory_mb)
            elif not logger.is_running():
                seen.ending_peak_mb = max(seen.ending_peak_mb, tree.usage().memory_mb)
            elif time.perf_counter() >= due_s:
                due_s = time.perf_counter() + _READING_INTERVAL_S
                memory_mb, ticks = tree.usage().memory_mb, ticks_on_disk(folder)
                seen.ticks.append(ticks)
                seen.running_mb.append(memory_mb)
            time.sleep(_GLANCE_S)
        # A replay that differs, or a session that fails, still prints its result.
        seen.result, seen.wall_s = json.loads(printed.result()), time.perf_counter() - began_s
    # Processes leave one by one after the last tick, which would look like memory being freed.
    del seen.running_mb[max(1, bisect_left(seen.ticks, seen.result["ticks"])) :]
    del seen.ticks[len(seen.running_mb) :]
    return seen


def simulated(seconds: float, scratch: Path, settings: Sequence[str] = ()) -> Outcome:
    """The simulated subject, with CLDA and the copilot, as fast as the processes go."""
    folder = scratch / "simulated"
    options = _options(seconds, "adapt=true", "copilot=bundled", *settings)
    run = watch(folder, "run", "sim/simulated_subject", "--fast", *options)
    due = Pacer(open_session(folder).manifest["rate_hz"]).take(run.result["seconds"])
    return Outcome(run, _replay(folder), due - run.result["samples"])


def on_the_board(seconds: float, scratch: Path, settings: Sequence[str] = ()) -> Outcome:
    """A live closed-loop model on the clock, reading the virtual Cyton through BrainFlow."""
    folder, sent = scratch / "board", scratch / "sent.csv"
    with virtual_board("--output", sent) as port:
        model = (f"UpdateEEG.serial_port={port}", "decoder=bundled", "duration_s=null", *settings)
        run = watch(folder, "run", "exp/kf-4-directions", *_options(seconds, *model))
    sent_uv = np.loadtxt(sent, delimiter=",", skiprows=1, ndmin=2)
    return Outcome(run, _replay(folder), rows_lost(open_session(folder), sent_uv))


def _options(seconds: float, *settings: str) -> list[object]:
    return ["--headless", "--seconds", seconds, *(f"--set={setting}" for setting in settings)]


def _replay(folder: Path) -> Watched:
    return watch(folder.with_name(f"{folder.name}-replay"), "replay", folder)


def rows_lost(session: Session, sent_uv: NDArray) -> int:
    """How many of a board's (rows, channels) are not on disk, each under its own number.

    A board streams before the first tick and after the last, and those rows are not owed.
    """
    for first_uv in session.read(EEG, 0, 1)[RAW_FIELD][:, :-1]:
        sent_uv = sent_uv[np.abs(sent_uv - first_uv).max(axis=1).argmin() :]
    arrived = np.zeros(len(sent_uv), bool)
    for chunk in session.chunks(EEG):
        known = chunk[chunk["sample_index"] < len(sent_uv)]
        errors_uv = np.abs(known[RAW_FIELD][:, :-1] - sent_uv[known["sample_index"]])
        arrived[known["sample_index"]] = (errors_uv <= _SAME_UV).all(axis=1)
    owed = Pacer(session.manifest["rate_hz"]).take((session_seconds(session) or 0) - _IN_FLIGHT_S)
    owed = max(owed, len(session[EEG]), int(np.flatnonzero(arrived).max(initial=-1)) + 1)
    return owed - int(np.count_nonzero(arrived))


def flat_from(memory_mb: NDArray) -> int:
    """The first reading from which all the rest lie within `FLAT_WITHIN_MB` of one another."""
    backwards = memory_mb[::-1]
    spread = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    return int(np.count_nonzero(spread > FLAT_WITHIN_MB))


def _print_memory(seen: Watched) -> None:
    minutes = np.array(seen.ticks) * seen.result["seconds"] / max(1, seen.result["ticks"]) / 60
    memory_mb, half = np.array(seen.running_mb), len(minutes) // 2
    if len(set(minutes[half:])) < 2:
        print("  Too short to show how memory moves.")
    else:
        shown = np.unique(np.linspace(0, len(minutes) - 1, _PRINTED_READINGS).round().astype(int))
        print("  session minute", *(f"{minute:6.1f}" for minute in minutes[shown]))
        print("  summed PSS, MB", *(f"{size:6.1f}" for size in memory_mb[shown]))
        slope = 60 * np.polyfit(minutes[half:], memory_mb[half:], 1)[0]
        print(
            f"  Within {FLAT_WITHIN_MB:g} MB from minute {minutes[flat_from(memory_mb)]:.1f}; "
            f"over the second half, {slope:+.2f} MB an hour of session."
        )
    print(
        f"  Peak PSS: {seen.starting_peak_mb:.0f} MB starting, {memory_mb.max(initial=0):.0f} MB "
        f"running, {seen.ending_peak_mb:.0f} MB summing up."
    )


def _print(title: str, outcome: Outcome) -> None:
    run, replay = outcome.run.result, outcome.replay.result
    print(f"{title}: {run['status']}, {run['seconds']:,g} s in {outcome.run.wall_s:,.0f} s.")
    print(
        f"  {run['ticks']:,} ticks, {run['overruns']:,} late; "
        f"{run['samples']:,} samples, {outcome.samples_lost:,} lost."
    )
    _print_memory(outcome.run)
    verdict = "identical" if replay["identical"] else "NOT IDENTICAL"
    print(f"Its replay: {verdict}, {replay['ticks']:,} ticks in {outcome.replay.wall_s:,.0f} s.")
    _print_memory(outcome.replay)
    print(flush=True)


def survey(fast_hours: float, board_minutes: float, settings: Sequence[str]) -> bool:
    """Print both runs. True if each was completed, lost nothing and replayed exactly."""
    sound = True
    for title, run, seconds in (
        ("Simulated subject, --fast", simulated, 3600 * fast_hours),
        ("Virtual Cyton, real time", on_the_board, 60 * board_minutes),
    ):
        if seconds:
            with tempfile.TemporaryDirectory(prefix="synaptick-endurance-") as scratch:
                outcome = run(seconds, Path(scratch), settings)
            _print(title, outcome)
            sound &= outcome.sound
    return sound


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fast_hours", type=float, default=10, help="0 leaves this run out")
    parser.add_argument("--board_minutes", type=float, default=20, help="0 leaves this run out")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    lengths = given.fast_hours, given.board_minutes
    if not (any(lengths) and all(0 <= length < math.inf for length in lengths)):
        parser.error("Lengths must be 0 or more, and one of them more than 0.")
    with plain_errors():
        sys.exit(0 if survey(*lengths, given.set) else 1)
