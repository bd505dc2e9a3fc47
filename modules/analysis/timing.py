"""How long ticks and modules took, which ticks were late, and whose fault that was."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import TASK, TIMING
from main.timer import TICK_TIME

TIMER = "timer"
MAX_LISTED = 20
_CHUNK_TICKS = 20_000
_TICKS_FOR_USUAL_COST = 20_000


def spread(values_us: NDArray) -> dict[str, float | None]:
    """The median, 99th percentile and maximum of the finite values."""
    finite = values_us[np.isfinite(values_us)].astype(np.float64)
    if not len(finite):
        return dict.fromkeys(("p50", "p99", "max"))
    p50, p99, most = np.percentile(finite, [50, 99, 100], overwrite_input=True).tolist()
    return {"p50": round(p50, 1), "p99": round(p99, 1), "max": round(most, 1)}


def has_timing(session: Session) -> bool:
    """Whether there is a timing.bin, and a session.json that names its columns."""
    if not (session.has(TIMING, "wake_us") and session.has(TIMING, "tick_us") and session.manifest):
        return False
    dtype, shape = session[TIMING].dtype, (len(session.manifest["schedule"]),)
    return all(
        session.has(TIMING, field, shape[0]) and dtype[field].shape == shape
        for field in ("start_us", "step_us")
    )


def timing_of(session: Session) -> dict[str, Any] | None:
    """The spread of each step, of the tick and of the timer's wake-up error, in microseconds."""
    if not has_timing(session):
        return None
    manifest = session.manifest
    # A session that does not wait for the clock has no wake-up to get wrong.
    wake_us = np.empty(0) if manifest.get("fast") else session.column(TIMING, "wake_us")
    return {
        "dt_us": manifest["dt_us"],
        "wake_us": spread(wake_us),
        "tick_us": spread(session.column(TIMING, "tick_us")),
        "modules": {
            name: spread(_step_times(session, position))
            for position, name in enumerate(manifest["schedule"])
        },
    }


def _step_times(session: Session, position: int) -> NDArray:
    """Of the ticks on which the node ran."""
    node = session.manifest["nodes"].get(session.manifest["schedule"][position], {})
    times_us = session.column(TIMING, lambda chunk: chunk["step_us"][:, position])
    return times_us[:: node.get("cycle", 1)]


def late_ticks(session: Session) -> dict[str, Any] | None:
    """The ticks that ended after the next deadline: how many, who caused them, and the worst.

    The blame goes to the part of the tick's critical path that most exceeded its usual cost.
    """
    if not has_timing(session):
        return None
    with np.errstate(all="ignore"):
        ends_us, late, held_up = _find_late(session)
        rows = np.flatnonzero(late)
        culprits = _culprits(session, ends_us, late) if len(rows) else rows
    for index in np.flatnonzero(held_up[rows]):
        culprits[index] = culprits[index - 1]
    names = [*session.manifest["schedule"], TIMER]
    over_us = np.maximum(ends_us[rows] - session.manifest["dt_us"], 0)
    return {
        "count": len(rows),
        "blame": dict(Counter(names[culprit] for culprit in culprits).most_common()),
        "worst": [
            {"tick": int(rows[i]), "over_us": round(over_us[i]), "blame": names[culprits[i]]}
            for i in np.argsort(-over_us, kind="stable")[:MAX_LISTED]
        ],
    }


def brief_overruns(session: Session, within_s: float) -> int:
    """Count the late ticks whose next tick was still due within `within_s` of their own start."""
    if not (has_timing(session) and session.has(TASK, "tick_slot")):
        return 0
    slots = np.diff(session.column(TASK, "tick_slot").ravel())
    most_slots = 1e6 * within_s / session.manifest["dt_us"]
    return int(np.count_nonzero((slots > 1) & (slots <= most_slots)))


def stalled_seconds(session: Session, within_s: float) -> float:
    """Add up the time that late ticks skipped, beyond the `within_s` that each can make up."""
    if not (has_timing(session) and session.has(TASK, "tick_slot")):
        return 0.0
    slots, dt_us = np.diff(session.column(TASK, "tick_slot").ravel()), session.manifest["dt_us"]
    most_slots = max(1, 1e6 * within_s // dt_us)
    return float((slots - most_slots).clip(0).sum() * dt_us / 1e6)


def _find_late(session: Session) -> tuple[NDArray, NDArray, NDArray]:
    """For each tick: its end after its own deadline, whether it was late, and whether the
    tick before it was late and still running at that deadline."""
    dt_us = session.manifest["dt_us"]
    ends_us = session.column(TIMING, "tick_us").astype(np.float64)
    if session.has(TASK, "time_ns") and session.has(TASK, TICK_TIME):
        # This also covers the way back from the last module to the timer.
        whole_ns = session.column(TASK, "time_ns").astype(np.int64)
        whole_ns -= session.column(TASK, TICK_TIME).astype(np.int64)
        both = min(len(whole_ns), len(ends_us))
        ends_us[:both] = np.maximum(ends_us[:both], whole_ns[:both] / 1e3)
    ends_us += session.column(TIMING, "wake_us")
    ends_us[~np.isfinite(ends_us)] = 0
    late, held_up = np.zeros((2, len(ends_us)), bool)
    if session.manifest.get("fast"):
        return ends_us, late, held_up
    late |= ends_us >= dt_us
    if session.has(TASK, "tick_slot"):
        slots = np.diff(session.column(TASK, "tick_slot")[: len(late)].astype(np.float64))
        late[: len(slots)] |= slots > 1
        overlaps = ends_us[: len(slots)] >= slots * dt_us
        held_up[1 : len(slots) + 1] = late[: len(slots)] & overlaps
    return ends_us, late, held_up


def _culprits(session: Session, ends_us: NDArray, late: NDArray) -> NDArray:
    """For each late tick, a position in the schedule, or one past its end for the timer."""
    stride = 1 + len(late) // _TICKS_FOR_USUAL_COST
    on_time = np.flatnonzero(~late)[::stride]
    usual_us = np.zeros(len(session.manifest["schedule"]) + 1)
    if len(on_time):
        sampled = np.zeros_like(late)
        sampled[on_time] = True
        costs = [part for part, _ in _costs_of(session, ends_us, sampled)]
        usual_us = np.median(np.concatenate(costs), axis=0)
    return np.concatenate(
        [
            np.where(on_path, costs_us - usual_us, -np.inf).argmax(axis=1)
            for costs_us, on_path in _costs_of(session, ends_us, late)
        ]
    )


def _costs_of(
    session: Session, ends_us: NDArray, chosen: NDArray
) -> Iterator[tuple[NDArray, NDArray]]:
    for start in range(0, len(chosen), _CHUNK_TICKS):
        rows = slice(start, start + _CHUNK_TICKS)
        if chosen[rows].any():
            timing = session.read(TIMING, rows.start, rows.stop)
            yield _costs(timing[chosen[rows]], ends_us[rows][chosen[rows]])


def _costs(timing: NDArray, ends_us: NDArray) -> tuple[NDArray, NDArray]:
    """What each node and then the timer cost, and whether it was on the critical path.

    Both are (ticks, nodes + 1). A node's cost runs from the end of the node that it waited for
    to its own end, so a process that is slow to wake is blamed like one that is slow to step.
    """
    starts = timing["start_us"].astype(np.float64)
    # Column 0 is the timer's release, which the first nodes wait for.
    ends = np.column_stack([np.zeros(len(timing)), starts + timing["step_us"]])
    nodes, ticks = starts.shape[1], np.arange(len(timing))
    costs, on_path = np.empty((len(timing), nodes + 1)), np.ones((len(timing), nodes + 1), bool)
    current = ends.argmax(axis=1)
    for node in reversed(range(nodes)):
        earlier = ends[:, : node + 1]
        had_ended = earlier <= starts[:, node, None] * (1 + 1e-6)  # float32 rounding
        awaited = np.where(had_ended, earlier, -1).argmax(axis=1)
        costs[:, node] = ends[:, node + 1] - ends[ticks, awaited]
        on_path[:, node] = current == node + 1
        current = np.where(on_path[:, node], awaited, current)
    costs[:, nodes] = ends_us - ends.max(axis=1)
    return costs, on_path
