"""Where the outward trials lie in a session's records, and how each direction fared."""

import math
from typing import Any

import numpy as np

from main.session import Session
from modules.recordings.session.task import RecordedTask

WRONG = "wrong_target_selected"
"""The `outcome` of such a trial in a summary's `per_trial`."""
DIRECTIONS = ("right", "right-up", "up", "left-up", "left", "left-down", "down", "right-down")


def reach_rows(session: Session) -> list[tuple[int, int]]:
    """The rows of each outward trial. RASPy's files mark none, so a new target also starts one."""
    needed = (("decoded_pos", 2), ("target_pos", 2), ("game_state", 1))
    task = RecordedTask(session)
    if not (all(task.has(*port) for port in needed) and task.ticks):
        return []
    targets = np.nan_to_num(task.column("target_pos"), posinf=0, neginf=0)
    ends = task.ended()
    ends[:-1] |= (targets[1:] != targets[:-1]).any(axis=1)
    rejected = task.rejected()
    ends[:-1] |= rejected[1:] != rejected[:-1]
    ends[-1] = True
    stops = np.flatnonzero(ends) + 1
    outward = targets.any(axis=1) & ~rejected
    if task.has("trial_outward"):
        outward &= task.column("trial_outward") != 0
    bounds = np.column_stack([np.append(0, stops[:-1]), stops])[outward[stops - 1]]
    return [(start, stop) for start, stop in bounds.tolist() if stop - start > 1]


def direction_of(x: float, y: float) -> int:
    """The place in `DIRECTIONS` of the one nearest to a target's."""
    return round(math.atan2(y, x) / (math.pi / 4)) % len(DIRECTIONS)


def by_direction(trials: list[dict[str, Any]]) -> list[tuple[str, int, int, int, float | None]]:
    """From a summary's `per_trial`: each direction's trials, hits, wrong ones and mean time."""
    groups: dict[int, list[dict[str, Any]]] = {}
    for trial in trials:
        if trial["outcome"] != "unfinished" and None not in trial["target"]:
            groups.setdefault(direction_of(*trial["target"]), []).append(trial)
    rows = []
    for direction, group in sorted(groups.items()):
        times = [trial["duration_s"] for trial in group if trial["outcome"] == "hit"]
        mean_s = sum(times) / len(times) if times else None
        wrong = sum(trial["outcome"] == WRONG for trial in group)
        rows.append((DIRECTIONS[direction], len(group), len(times), wrong, mean_s))
    return rows
