"""Trials and scores, worked out from the records of task.bin.

`records` is a structured array with a row a tick. It may be memory-mapped: only `game_state` is
read in full.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.labels import TRIAL_ENDINGS, GameState

FIELDS = ("game_state", "state_task", "target_pos", "trial_time", "trial_outward")


@dataclass(frozen=True)
class Trial:
    rows: slice
    """Its records."""
    cue: int
    """A `Cue` code."""
    target: tuple[float, float]
    outward: bool
    duration_s: float
    """From cue to ending, with the hold and without pauses."""
    outcome: GameState | None
    """None if the session ended first."""


@dataclass(frozen=True)
class Scores:
    """Of outward trials only. A ratio with nothing to divide by is None."""

    trials: int
    hits: int
    success: float | None
    """Hits as a share of trials, from 0 to 1."""
    hits_per_min: float
    """0 if no time was spent on outward trials."""
    mean_time_to_hit_s: float | None
    """Over hits, with the hold."""


def has_trials(records: NDArray) -> bool:
    """Whether the records have the fields of a task with trials."""
    return set(FIELDS) <= set(records.dtype.names or ())


def trials_from(records: NDArray) -> list[Trial]:
    """Every trial in order: outward, returning, and an unfinished last one if there is one."""
    if not has_trials(records):
        raise InputError(f"These records have no trials: scoring needs {', '.join(FIELDS)}.")
    if len(records) == 0:
        return []
    states = np.array(records["game_state"]).ravel()
    last_rows = np.union1d(np.flatnonzero(np.isin(states, list(TRIAL_ENDINGS))), [len(states) - 1])
    trials, start = [], 0
    for row in last_rows.tolist():
        record, state = records[row], int(states[row])
        x, y = record["target_pos"].tolist()
        trials.append(
            Trial(
                rows=slice(start, row + 1),
                cue=record["state_task"].item(),
                target=(x, y),
                outward=bool(record["trial_outward"].item()),
                duration_s=record["trial_time"].item(),
                outcome=GameState(state) if state in TRIAL_ENDINGS else None,
            )
        )
        start = row + 1
    return trials


def score(records: NDArray) -> Scores:
    """Score the outward trials.

    An unfinished last trial is neither a hit nor a failure, so `trials` and `success` leave it
    out. Its time does count in `hits_per_min`: stopping a trial that goes badly gains nothing.
    """
    outward = [trial for trial in trials_from(records) if trial.outward]
    finished = sum(trial.outcome is not None for trial in outward)
    hit_times = [trial.duration_s for trial in outward if trial.outcome == GameState.HIT]
    hits = len(hit_times)
    seconds = math.fsum(trial.duration_s for trial in outward)
    return Scores(
        trials=finished,
        hits=hits,
        success=hits / finished if finished else None,
        hits_per_min=60 * hits / seconds if seconds else 0.0,
        mean_time_to_hit_s=math.fsum(hit_times) / hits if hits else None,
    )
