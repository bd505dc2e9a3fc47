"""From the virtual board's writing a sample to the first frame that shows its whole effect."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.planning.model import live_tick_us
from main.session import open_session
from main.support.errors import InputError, SynaptickError
from main.support.session_format import EEG, RAW_FIELD
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.acquisition.virtual.feed import SimulatedFeed
from modules.display.loan import ADDRESS_VARIABLE
from modules.labels import SAMPLE_AGE_KEY
from scripts.benchmarks.comparison import Comparison, require_same
from scripts.benchmarks.survey import SYNAPTICK, run_for_json, scratch_folder, set_flags
from scripts.benchmarks.traced_display import TRACE_FILE, TracedDisplay

SHORT_DT_US = 8_000
_RATE_HZ = 125
_WARM_UP_S = 2.0
"""The decoder's window must fill before a sample has any effect."""
_LAST_S = 0.5
_LONGEST_SESSION_S = 280.0
_BOARD_CLOCK = 0.992
"""A real board's clock drifts against the ticks. This one passes every phase within a second."""
_XVFB = "Xvfb -displayfd 1 -nolisten tcp -noreset -screen 0 1280x720x24"
_MODEL = f"""
extends: exp/kf-4-directions
vars: {{decoder: bundled, copilot: bundled, seed: 0, mains_hz: 60}}
modules:
  display:
    name: {TracedDisplay.__module__}:{TracedDisplay.__name__}
"""


@dataclass(frozen=True)
class ScreenLatency(Comparison):
    """A comparison whose `ours_us` is the median at the default tick."""

    by_tick: dict[str, dict[str, Any]] = field(default_factory=dict)
    """For each tick's length in microseconds: the latency, and the mean of each stage."""

    def details(self) -> list[str]:
        columns = list(self.by_tick.values())
        rows = {name: [c["stages_us"][name] for c in columns] for name in columns[0]["stages_us"]}
        for name, key in _TOTALS.items():
            rows[name] = [column[key] for column in columns]
        lines = [
            f"{'ms, and share of the mean':26}"
            + "".join(f"{'dt=' + dt:>13}" for dt in self.by_tick)
        ]
        for name, times in rows.items():
            shares = [
                "" if name in _TOTALS else f"{us / column['mean_us']:.0%}"
                for us, column in zip(times, columns, strict=True)
            ]
            cells = (f"{us / 1e3:8.2f}{share:>5}" for us, share in zip(times, shares, strict=True))
            lines.append(f"{name:26}{''.join(cells)}".rstrip())
        return [
            *lines,
            "Not counted: the radio, USB, the filter's delay, the decoder's window, a monitor.",
        ]


_TOTALS = {
    "mean": "mean_us",
    "median": "p50_us",
    "99th percentile": "p99_us",
    "median above the floor": "above_floor_us",
}


class _TimedCyton(VirtualCyton):
    """A board that notes the time of each row that it sends."""

    def __init__(self) -> None:
        channels = BoardConnection(BoardSettings()).channels
        feed = SimulatedFeed(channels, 2 * _RATE_HZ, seed=0, mains_hz=60)
        super().__init__(feed, oversampled=True, keep_sent=True)
        self.written_at: list[float] = []

    def _advance(self, now: float) -> None:
        super()._advance(now * _BOARD_CLOCK)

    def _send_rows(self, count: int, now: float) -> None:
        super()._send_rows(count, now)
        self.written_at += [time.perf_counter()] * count


def obstacle() -> str | None:
    """Say why this case cannot run here, or return None if it can."""
    if sys.platform == "linux" and shutil.which("Xvfb"):
        return None
    return "The benchmark 'latency' needs Linux and Xvfb, a screen in memory (apt install xvfb)."


def latency(seconds: float) -> ScreenLatency:
    if reason := obstacle():
        raise InputError(reason)
    seconds = min(max(1.0, seconds), _LONGEST_SESSION_S)
    default_dt_us = live_tick_us()
    with _private_screen() as environment:
        floor_us = _floor_us(seconds, environment)
        by_tick = {
            str(dt): _session(dt, seconds, environment)
            for dt in dict.fromkeys((default_dt_us, SHORT_DT_US))
        }
    for found in by_tick.values():
        found["above_floor_us"] = found["p50_us"] - floor_us
    return ScreenLatency(
        "from the board's serial port to a frame that shows a sample's whole effect",
        by_tick[str(default_dt_us)]["p50_us"],
        "bare serial reader",
        floor_us,
        {f"Synaptick, dt={SHORT_DT_US}": by_tick[str(SHORT_DT_US)]["p50_us"]},
        by_tick=by_tick,
    )


@contextmanager
def _private_screen() -> Iterator[dict[str, str]]:
    """Run Xvfb, and yield the environment of a process that is to draw on it."""
    words = _XVFB.split()
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout is not None
            if not (number := server.stdout.readline().decode().strip()):
                raise SynaptickError(f"Xvfb would not start. To see why, run: {_XVFB}")
            usual = {name: value for name, value in os.environ.items() if name != ADDRESS_VARIABLE}
            yield usual | {"DISPLAY": f":{number}", "SDL_VIDEODRIVER": "x11"}
        finally:
            server.terminate()


def _floor_us(seconds: float, environment: dict[str, str]) -> float:
    warm_up = round(_LAST_S * _RATE_HZ)
    rows = warm_up + round(seconds * _RATE_HZ)
    board = _TimedCyton()
    with board:
        words = [sys.executable, "-m", "scripts.benchmarks.peers.bare_reader", board.port, rows]
        shown_at = run_for_json(*words, environment=environment)
    return 1e6 * float(np.median(np.subtract(shown_at[:rows], board.written_at[:rows])[warm_up:]))


def _session(dt_us: int, seconds: float, environment: dict[str, str]) -> dict[str, Any]:
    with scratch_folder() as scratch:
        model, folder = scratch / "latency.yaml", scratch / "session"
        model.write_text(_MODEL, encoding="utf-8")
        board = _TimedCyton()
        with board:
            words: list[object] = ["run", model, "--json", "--out", folder]
            words += ["--seconds", _WARM_UP_S + seconds + _LAST_S]
            words += set_flags(f"dt={dt_us}", f"serial_port={board.port}")
            summary = run_for_json(SYNAPTICK, *words, cwd=scratch, environment=environment)
        if not (folder / TRACE_FILE).exists():
            raise SynaptickError(f"The display did not last: {' '.join(summary['warnings'])}")
        recorded = open_session(folder).column(EEG, RAW_FIELD)[:, : board.firmware.channels]
        with np.load(folder / TRACE_FILE) as file:
            trace = dict(file)
    # A sample is known by its values, so nothing rests on the session's own numbering.
    first = int(np.abs(board.sent - recorded[0]).sum(axis=1).argmin())
    require_same("the samples", recorded, board.sent[first : first + len(recorded)], 1e-5)
    stages = stages_s(np.array(board.written_at[first : first + len(recorded)]), trace)
    counted = slice(round(_WARM_UP_S * _RATE_HZ), -round(_LAST_S * _RATE_HZ))
    stages_us = {name: 1e6 * times[counted] for name, times in stages.items()}
    total_us = np.sum(list(stages_us.values()), axis=0)
    return {
        "samples": len(total_us),
        "p50_us": float(np.median(total_us)),
        "p99_us": float(np.percentile(total_us, 99)),
        "mean_us": float(total_us.mean()),
        "stages_us": {name: float(us.mean()) for name, us in stages_us.items()},
        "overruns": summary["overruns"],
        SAMPLE_AGE_KEY: summary[SAMPLE_AGE_KEY],
    }


def stages_s(written_at: NDArray, trace: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """Split each sample's latency into its seconds in each stage: all (samples,).

    Only the arrival of a tick's newest sample is known. The others are taken to have been as long
    on the way. A module's stage includes waking it.
    """
    tick = np.searchsorted(trace["rows"], np.arange(len(written_at)), side="right")
    on_the_way = trace["arrived_at"][tick] - written_at[trace["rows"][tick] - 1]
    arrived_at = written_at + on_the_way
    first = trace["first_frame"][tick]
    whole = np.searchsorted(trace["ticks_shown"], tick + 1).clip(max=len(trace["made_at"]) - 1)
    ends = {
        "serial and BrainFlow": arrived_at,
        "waiting for the tick": np.maximum(arrived_at, trace["released_at"][tick]),
        **dict(zip(trace["nodes"].tolist(), trace["stepped_at"][tick].T, strict=True)),
        "waiting for a frame": trace["made_at"][first],
        "glide": trace["made_at"][whole],
        "drawing": trace["drawn_at"][whole],
    }
    return dict(zip(ends, np.diff([written_at, *ends.values()], axis=0), strict=True))
