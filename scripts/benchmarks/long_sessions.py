"""Memory, losses and replay of long sessions."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.session import Session, open_session
from main.support.errors import InputError, SynaptickError
from main.support.session_format import EEG, RAW_FIELD
from modules.acquisition.pacing import Pacer
from modules.analysis.streams import session_seconds
from scripts.benchmarks.cases import EnduranceOptions
from scripts.benchmarks.survey import Row, scratch_folder, set_flags
from scripts.benchmarks.watching import virtual_board, watch

FLAT_WITHIN_MB = 2.0
_READING_INTERVAL_S = 2.0
_SAME_UV = 0.011
"""Half of a Cyton's count at gain 24."""
_IN_FLIGHT_S = 0.5
"""How far a recording may fall short of its session: the last rows are still on their way."""


def endurance(options: EnduranceOptions) -> Iterator[Row]:
    """Yield a row for each session and its replay. Fail unless all are whole and identical."""
    if not (options.fast_hours or options.board_minutes):
        raise InputError("One of fast_hours and board_minutes must be more than 0.")
    unsound = []
    for name, record, seconds in (
        ("simulated", _simulated, 3600 * options.fast_hours),
        ("board", _on_the_board, 60 * options.board_minutes),
    ):
        if not seconds:
            continue
        with scratch_folder() as scratch:
            run = record(scratch / "session", seconds, options.others)
            yield {"session": name, **run}
            replay = watch_to_end(scratch / "replay", "replay", scratch / "session")
            yield {"session": f"{name}, replayed", **replay}
        if run["status"] != "completed" or run["samples_lost"] or not replay["identical"]:
            unsound.append(name)
    if names := ", ".join(unsound):
        raise SynaptickError(f"Ended early, lost samples or replayed differently: {names}.")


def watch_to_end(folder: Path, *words: object) -> Row:
    """Record `synaptick WORDS...` into `folder`, and return its result and how its memory moved."""
    (first, *later), result = watch(folder, *words, interval_s=_READING_INTERVAL_S)
    # Processes leave one by one after the last tick, which would look like memory being freed.
    readings = [first]
    readings += [r for r in later if r.ticks < result["ticks"] and r.processes >= first.processes]
    memory_mb = np.array([reading.memory_mb for reading in readings])
    flat_share = readings[flat_from(memory_mb)].ticks / result["ticks"]
    keys = ("status", "seconds", "ticks", "overruns", "samples", "samples_lost", "identical")
    return {key: result.get(key) for key in keys} | {
        "peak_mb": float(memory_mb.max()),
        "growth_mb": float(memory_mb[-1] - memory_mb[0]),
        "flat_from_s": flat_share * result["seconds"],
    }


def _simulated(folder: Path, seconds: float, settings: Sequence[str]) -> Row:
    """Run the simulated subject with adaptation and the copilot, as fast as the processes go."""
    words = ["run", "sim/simulated_subject", "--fast", "--headless", "--seconds", seconds]
    row = watch_to_end(folder, *words, *set_flags("adapt=true", "copilot=bundled", *settings))
    due = Pacer(open_session(folder).manifest["rate_hz"]).take(row["seconds"])
    return row | {"samples_lost": due - row["samples"]}


def _on_the_board(folder: Path, seconds: float, settings: Sequence[str]) -> Row:
    """Run a live closed-loop model on the clock, reading the virtual Cyton through BrainFlow."""
    sent = folder.with_name("sent.csv")
    words = ["run", "exp/kf-4-directions", "--headless", "--seconds", seconds]
    with virtual_board("--output", sent) as port:
        model = (f"UpdateEEG.serial_port={port}", "decoder=bundled", "duration_s=null")
        row = watch_to_end(folder, *words, *set_flags(*model, *settings))
    sent_uv = np.loadtxt(sent, delimiter=",", skiprows=1, ndmin=2)
    return row | {"samples_lost": rows_lost(open_session(folder), sent_uv)}


def rows_lost(session: Session, sent_uv: NDArray) -> int:
    """Count the board's (rows, channels) that are not on disk under their own numbers.

    A board streams before the first tick and after the last, and those rows do not count.
    """
    for first_uv in session.read(EEG, 0, 1)[RAW_FIELD][:, :-1]:
        sent_uv = sent_uv[np.abs(sent_uv - first_uv).max(axis=1).argmin() :]
    arrived = np.zeros(len(sent_uv), bool)
    for chunk in session.chunks(EEG):
        known = chunk[chunk["sample_index"] < len(sent_uv)]
        errors_uv = np.abs(known[RAW_FIELD][:, :-1] - sent_uv[known["sample_index"]])
        arrived[known["sample_index"]] = (errors_uv <= _SAME_UV).all(axis=1)
    seconds = (session_seconds(session) or 0) - _IN_FLIGHT_S
    expected = Pacer(session.manifest["rate_hz"]).take(seconds)
    expected = max(expected, len(session[EEG]), int(np.flatnonzero(arrived).max(initial=-1)) + 1)
    return expected - int(np.count_nonzero(arrived))


def flat_from(memory_mb: NDArray) -> int:
    """Find the first reading from which the rest lie within `FLAT_WITHIN_MB` of one another."""
    backwards = memory_mb[::-1]
    spread = np.maximum.accumulate(backwards) - np.minimum.accumulate(backwards)
    return int(np.count_nonzero(spread > FLAT_WITHIN_MB))
