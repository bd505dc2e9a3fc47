"""Each stream's rate, the labels, and the continuity of the sample counter."""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import EEG, TASK, TIMING
from modules.frame_record import FRAME
from modules.labels import REST, Cue, GameState, Hold
from modules.quality.dead_channels import WATCHED_KEY, all_dead
from modules.recordings.session.marks import message_streams
from modules.recordings.session.sample_clock import count_stale, counter_records, sample_steps
from modules.recordings.session.task import RecordedTask
from modules.task.declaration import CENTER_CUE

MAX_LISTED_GAPS = 100
_START_UP_ARRIVALS = 2


def session_seconds(session: Session) -> float | None:
    """Session time: the slots that passed, skipped ones included. None without a session.json."""
    if not (session.manifest and session.has(TASK, "tick_slot")):
        return None
    last = session.read(TASK, -1, len(session[TASK]))["tick_slot"].ravel()
    if last.dtype.kind != "i":
        return None
    return (int(last[0]) + 1 if len(last) else 0) * session.manifest["dt_us"] / 1e6


def tick_seconds(session: Session) -> NDArray:
    """Each tick's time since the session began: (ticks,). Empty if the files do not say."""
    seconds = np.empty(0)
    if session.manifest and session.has(TASK, "tick_slot"):
        seconds = session.column(TASK, "tick_slot") * (session.manifest["dt_us"] / 1e6)
    elif session.has(TASK, "time_ns"):
        time_ns = session.column(TASK, "time_ns")
        seconds = (time_ns - time_ns[:1]) / 1e9
    return np.nan_to_num(seconds, posinf=0, neginf=0)


def stream_rates(session: Session) -> dict[str, dict[str, Any]]:
    """Records a second: as declared, by session time, and by the wall clock."""
    seconds, manifest = session_seconds(session), session.manifest
    declared = {name: signal.get("rate_hz") for name, signal in manifest.get("signals", {}).items()}
    if manifest:
        declared |= {EEG: manifest.get("rate_hz"), TASK: 1e6 / manifest["dt_us"]}
    return {
        name: {
            "records": len(records),
            "nominal_hz": _rate(declared.get(name)),
            "session_hz": _rate(len(records) / seconds) if seconds else None,
            "wall_hz": _wall_rate(session, name),
        }
        for name, records in session.streams.items()
        if name not in (TIMING, *message_streams(session)) and records.dtype != FRAME
    }


def _rate(value: Any) -> float | None:
    return round(value, 3) if isinstance(value, int | float) and 0 <= value < 1e12 else None


def _wall_rate(session: Session, name: str) -> float | None:
    """From the second arrival on: the first two carry what piled up during start-up."""
    count = len(session[name])
    if not (count and session.has(name, "time_ns")):
        return None
    head = next(session.chunks(name))["time_ns"].ravel()
    arrival_ends = np.flatnonzero(head[1:] != head[:-1])[:_START_UP_ARRIVALS]
    if not len(arrival_ends):
        return None
    row = int(arrival_ends[-1])
    span_ns = session.read(name, -1, count)["time_ns"].item() - head[row].item()
    return _rate((count - 1 - row) * 1e9 / span_ns) if span_ns > 0 else None


def label_counts(
    session: Session, ticks: NDArray | slice = slice(None)
) -> dict[str, dict[str, int]]:
    """Ticks under each cue, and in each state of the game. An unknown code keeps its number."""
    task = RecordedTask(session)
    cues = {cue.value: cue.name.lower() for cue in Cue} | task.declaration.cues
    if cues[Cue.STILL] in (REST, CENTER_CUE):
        cues[Cue.STILL] = "still"
    states = {state.value: state.name.lower() for state in GameState}
    return {
        port: _count_codes(task.column(port)[ticks], names)
        for port, names in (("state_task", cues), ("game_state", states))
        if task.has(port)
    }


def _count_codes(column: NDArray, known: dict[int, str]) -> dict[str, int]:
    codes, counts = np.unique(column, return_counts=True)
    found: Counter[str] = Counter()
    for code, count in zip(codes.tolist(), counts.tolist(), strict=True):
        found[known.get(code, str(code))] += count
    return dict(found)


def continuity(session: Session) -> dict[str, Any] | None:
    """Where the sample counter does not step by 1. None if there is no counter.

    A gap's `row` is the record of eeg.bin that follows it.
    """
    counter = counter_records(session)
    if counter is None:
        return None
    steps = sample_steps(counter)
    rows, lost = _gaps(steps)
    return {
        "gaps": len(rows),
        "longest_gap": int(lost.max(initial=0)),
        "stale_rows": count_stale(session),
        "out_of_order": int(np.count_nonzero(steps < 1)),
        "first_gaps": [
            {"row": int(row), "samples": int(samples)}
            for row, samples in zip(rows[:MAX_LISTED_GAPS], lost, strict=False)
        ],
    }


def gaps_by_tick(session: Session) -> tuple[NDArray, NDArray, NDArray]:
    """For each gap: the row after it, the samples lost, and the tick that brought that row."""
    counter = counter_records(session)
    rows, lost = _gaps(np.empty(0, np.int64) if counter is None else sample_steps(counter))
    return rows, lost, session.column(EEG, "task_step")[rows].astype(np.int64) + 1


def _gaps(steps: NDArray) -> tuple[NDArray, NDArray]:
    rows = np.flatnonzero(steps > 1)
    return rows, steps[rows] - 1


def outage_seconds(session: Session) -> dict[str, float] | None:
    """For how long no samples came, every watched channel was railed or flat, or the decoder held.

    None need leave a gap in the counter, so this reads the signal check. None without one.
    """
    if not (session.manifest and session.has(TASK, "signal_ok") and len(session[TASK])):
        return None
    ok, dead = session.column(TASK, "signal_ok") != 0, _all_channels_dead(session)
    silent = ~(ok | dead)
    # Before the operator's start, the cap may still be going on.
    begun = ~RecordedTask(session).waiting()
    ticks = {"silent": (silent & begun)[silent.argmin() :], "railed_or_flat": dead & begun}
    reasons = RecordedTask(session).codes("decoder_hold", 0) * (ok & begun)
    ticks |= {hold.name.lower(): reasons == hold for hold in Hold if hold and hold in reasons}
    return {name: int(held.sum()) * session.manifest["dt_us"] / 1e6 for name, held in ticks.items()}


def _all_channels_dead(session: Session) -> NDArray[np.bool_]:
    """For each tick. A session that does not say which channels were watched has all count."""
    dtype = session[TASK].dtype
    faults = (
        dtype["channel_faults"] if "channel_faults" in (dtype.names or ()) else np.dtype(object)
    )
    if faults.base.kind != "i" or faults.ndim != 1 or not faults.shape[0]:
        return np.zeros(len(session[TASK]), bool)
    named = next((fact for fact in session.facts(WATCHED_KEY) if isinstance(fact, list)), [])
    watched = [column for column in range(faults.shape[0]) if column in named] or slice(None)
    return session.column(TASK, lambda task: all_dead(task["channel_faults"][:, watched]))


def bad_states(session: Session) -> dict[str, NDArray]:
    """For each tick, whether the state held. Empty if none ever did after the start."""
    fields = {
        "no EEG": ("signal_ok", 0),
        "unclean": ("signal_clean", 0),
        "paused": ("tick_paused", 1),
    }
    states = {
        name: session.column(TASK, field) == value
        for name, (field, value) in fields.items()
        if session.has(TASK, field)
    }
    if (on_hold := RecordedTask(session).codes("decoder_hold", 0) != 0).any():
        states["held"] = on_hold
    return states if any(held[held.argmin() :].any() for held in states.values()) else {}
