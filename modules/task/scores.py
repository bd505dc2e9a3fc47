"""Trials and scores, worked out from the records of task.bin.

`records` is a structured array with a row a tick. It may be memory-mapped: only `game_state` and
`trial_index` are read in full.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.labels import TRIAL_ENDINGS, GameState
from modules.task.targets import CENTER, Point

_HOLDING, _HIT = GameState.HOLDING.value, GameState.HIT.value

FIELDS = ("game_state", "state_task", "target_pos", "trial_time", "trial_outward")
PATH_FIELDS = ("decoded_pos", "target_size")
"""Without these, path efficiency and Fitts throughput are None."""


@dataclass(frozen=True)
class Reach:
    """The measures of one trial. All but the first are None unless it was a hit."""

    first_touch_s: float | None = None
    """From the cue until the cursor is first on the target."""
    acquire_s: float | None = None
    """From the cue until the hold that succeeds begins."""
    dial_in_s: float | None = None
    """From the first touch until that hold begins."""
    path_efficiency: float | None = None
    """The straight line from the start to where that hold begins, over the path taken to there."""
    fitts_bits: float | None = None
    """The index of difficulty, log2(1 + distance / width)."""
    fitts_bits_per_s: float | None = None
    """`fitts_bits` over `acquire_s`."""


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
    """None if the session ended first, or the trial was skipped."""
    reach: Reach
    options: int | None = None
    """How many options there were at its end, if the task says."""


@dataclass(frozen=True)
class Scores:
    """The scores of the outward trials. A ratio with nothing to divide by is None."""

    trials: int
    hits: int
    success: float | None
    """Hits as a share of trials, from 0 to 1."""
    hits_per_min: float
    """0 if no time was spent on outward trials."""
    mean_time_to_hit_s: float | None
    """Over hits, with the hold."""
    mean_first_touch_s: float | None
    """Over the trials that touched their target."""
    mean_dial_in_s: float | None
    """Over hits."""
    mean_path_efficiency: float | None
    """Over hits."""
    fitts_bits_per_s: float | None
    """The bits of the hits, over the time of all trials but for the holds that succeeded."""


def has_trials(records: NDArray) -> bool:
    """Whether the records have the fields of a task with trials."""
    return set(FIELDS) <= set(records.dtype.names or ())


def trials_from(records: NDArray, skips: bool = False) -> list[Trial]:
    """Every trial in order: calibration, outward, returning, and an unfinished last one.

    With `skips`, a trial also ends, with no outcome, where `trial_index` goes on without one.
    """
    if not has_trials(records):
        raise InputError(f"These records have no trials: scoring needs {', '.join(FIELDS)}.")
    if len(records) == 0:
        return []
    states = np.array(records["game_state"]).ravel()
    ended = np.isin(states, list(TRIAL_ENDINGS))
    if "trial_index" in (records.dtype.names or ()):
        # A task that did not run in every tick left each ending standing for several.
        index = np.array(records["trial_index"]).ravel()
        ended[:-1] &= (states[1:] != states[:-1]) | (index[1:] != index[:-1])
        if skips:
            ended[:-1] |= index[1:] != index[:-1]
    last_rows = np.union1d(np.flatnonzero(ended), [len(states) - 1])
    has_options = "options" in (records.dtype.names or ())
    trials, start, origin = [], 0, CENTER
    for row in last_rows.tolist():
        record, state, rows = records[row], int(states[row]), slice(start, row + 1)
        x, y = record["target_pos"].tolist()
        trials.append(
            Trial(
                rows=rows,
                cue=record["state_task"].item(),
                target=(x, y),
                outward=bool(record["trial_outward"].item()),
                duration_s=record["trial_time"].item(),
                outcome=GameState(state) if state in TRIAL_ENDINGS else None,
                reach=_reach(np.asarray(records[rows]), origin, (x, y)),
                options=int(record["options"].item()) if has_options else None,
            )
        )
        # The cursor stays where it is after any trial but a return that failed, or an outward one
        # that no return follows. Then it is put at the centre.
        returning = row + 1 < len(records) and not records[row + 1]["trial_outward"].item()
        stays = returning if trials[-1].outward else state == GameState.HIT
        origin = tuple(record["decoded_pos"].tolist()) if stays and _has_path(records) else CENTER
        start = row + 1
    return trials


def _has_path(records: NDArray) -> bool:
    return set(PATH_FIELDS) <= set(records.dtype.names or ())


def _reach(rows: NDArray, origin: Point, target: Point) -> Reach:
    path, width = np.full((1, 2), np.nan), math.nan
    if _has_path(rows):
        path, width = rows["decoded_pos"], float(rows["target_size"][-1].min())
    states, times = rows["game_state"].ravel(), rows["trial_time"].ravel()
    return measure_reach(states, times, path, origin, target, width)


def score(trials: Sequence[Trial]) -> Scores:
    """Score the outward ones of `trials`.

    An unfinished last trial is neither a hit nor a failure, so `trials` and `success` leave it
    out. Its time does count in the rates: stopping a trial that goes badly gains nothing.
    """
    outward = [trial for trial in trials if trial.outward]
    finished = sum(trial.outcome is not None for trial in outward)
    hits = [trial for trial in outward if trial.outcome == GameState.HIT]
    seconds = math.fsum(trial.duration_s for trial in outward)
    reaching_s = math.fsum(trial.reach.acquire_s or trial.duration_s for trial in outward)
    bits = sum(math.nan if t.reach.fitts_bits is None else t.reach.fitts_bits for t in hits)
    return Scores(
        trials=finished,
        hits=len(hits),
        success=ratio(len(hits), finished),
        hits_per_min=ratio(60 * len(hits), seconds) or 0.0,
        mean_time_to_hit_s=_mean(trial.duration_s for trial in hits),
        mean_first_touch_s=_mean(trial.reach.first_touch_s for trial in outward),
        mean_dial_in_s=_mean(trial.reach.dial_in_s for trial in hits),
        mean_path_efficiency=_mean(trial.reach.path_efficiency for trial in hits),
        fitts_bits_per_s=ratio(bits, reaching_s),
    )


def copilot_share(rows: Sequence[slice | NDArray], user: NDArray, copilot: NDArray) -> float | None:
    """The length of the copilot's steps over that of both's, in the scored `rows`.

    The steps are (ticks, 2). A push against the user counts as much as one with them.
    """
    own, pushed = (
        math.fsum(np.nansum(np.hypot(*steps[part].T), dtype=float) for part in rows)
        for steps in (user, copilot)
    )
    return ratio(pushed, own + pushed)


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return ratio(math.fsum(known), len(known))


def measure_reach(
    states: NDArray, times: NDArray, path: NDArray, start: Point, target: Point, width: float
) -> Reach:
    """Measure a trial from its ticks' `GameState`s (n,), trial times (n,) and cursors (n, 2)."""
    on_target = (states == _HOLDING) | (states == _HIT)
    if not on_target.any():
        return Reach()
    first_touch_s = float(times[on_target.argmax()])
    if states[-1] != _HIT:
        return Reach(first_touch_s)
    off_target = np.flatnonzero(~on_target)
    held_from = off_target[-1] + 1 if len(off_target) else 0
    acquire_s = float(times[held_from])
    travelled = straight = math.nan
    if np.isfinite(path).all():
        steps = np.diff(path[: held_from + 1].astype(np.float64), axis=0, prepend=[start])
        travelled, straight = float(np.hypot(*steps.T).sum()), math.dist(start, path[held_from])
    widths = ratio(math.dist(start, target), width)
    bits = None if widths is None else math.log2(1 + widths)
    return Reach(
        first_touch_s,
        acquire_s,
        dial_in_s=acquire_s - first_touch_s,
        path_efficiency=ratio(straight, travelled),
        fitts_bits=bits,
        fitts_bits_per_s=None if bits is None else ratio(bits, acquire_s),
    )


def ratio(amount: float, per: float) -> float | None:
    """Return `amount / per`, or None if `per` is not above 0 or the result is not finite."""
    return amount / per if per > 0 and math.isfinite(amount / per) else None


@dataclass(frozen=True)
class Selections:
    """The selections of the outward trials. A time-out is none, but its time counts in rates."""

    wrong: int
    selection_accuracy: float | None
    """Right selections over right and wrong ones. None if nothing was selected."""
    net_per_min: float
    """Right less wrong selections a minute."""
    bits_per_min: float | None
    """Wolpaw's information transfer rate. None if the number of options is not known."""


def score_selections(trials: Sequence[Trial], choices: int) -> Selections:
    """Score the outward ones of `trials`. One that does not tell its options had `choices`."""
    outward = [trial for trial in trials if trial.outward]
    right = sum(trial.outcome == GameState.HIT for trial in outward)
    wrong = sum(trial.outcome == GameState.WRONG_TARGET_SELECTED for trial in outward)
    minutes = math.fsum(trial.duration_s for trial in outward) / 60
    accuracy = ratio(right, right + wrong)
    bits_per_min = None
    if choices >= 2 or any(trial.options for trial in outward):
        endings = (GameState.HIT, GameState.WRONG_TARGET_SELECTED)
        offered = (trial.options or choices for trial in outward if trial.outcome in endings)
        bits = math.fsum(wolpaw_bits(accuracy or 0.0, count) for count in offered)
        bits_per_min = ratio(bits, minutes) or 0.0
    return Selections(wrong, accuracy, ratio(right - wrong, minutes) or 0.0, bits_per_min)


def wolpaw_bits(accuracy: float, choices: int) -> float:
    """The bits in one selection among `choices` (Wolpaw et al., 2002); 0 at or below chance."""
    if choices < 2 or accuracy <= 1 / choices:
        return 0.0
    missed = 1 - accuracy
    lost = missed * math.log2(missed / (choices - 1)) if missed else 0.0
    return math.log2(choices) + accuracy * math.log2(accuracy) + lost
