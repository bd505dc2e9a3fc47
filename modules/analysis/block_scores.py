"""The scores of a block, which is one session or several, as flat rows for a table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from main.session import Session
from main.storage.comparison import find_damage
from main.support.errors import InputError
from main.support.session_format import EEG, TASK, TIMING
from modules.analysis.headline import problems, summarize, trial_scores
from modules.recordings.session.task import RecordedTask

TRIAL_SCORES = (
    *("trials", "hits", "wrong", "success", "selection_accuracy", "hits_per_min", "net_per_min"),
    *("bits_per_min", "mean_time_to_hit_s", "mean_first_touch_s", "mean_dial_in_s"),
    *("mean_path_efficiency", "fitts_bits_per_s"),
)
TOTALS = ("rejected", "seconds", "samples_lost", "overruns")
SCORES = (*TRIAL_SCORES, "letters_per_min", "resting_share", "copilot_share", *TOTALS)
OWN_SCORE = "task_scores."
"""What begins the name of a score that the task itself declared."""

_NOT_SCORED_FROM = (f"{EEG}.bin", f"{TIMING}.bin")


@dataclass(frozen=True)
class BlockScores:
    """What a block's sessions show. It is empty if they cannot be read."""

    values: dict[str, Any] = field(default_factory=dict)
    """`SCORES` and the task's own."""
    trials: list[dict[str, Any]] = field(default_factory=list)
    """A row for each outward trial that was not rejected."""
    status: str | None = None
    stand_in: bool = False
    playback: bool = False
    assisted: bool | None = None
    problems: list[str] = field(default_factory=list)
    damage: list[str] = field(default_factory=list)
    """What is wrong with files that the scores do not depend on."""


def score_block(sessions: Sequence[Session]) -> BlockScores:
    """Score sessions as one block. Raise an InputError if the scores' own files are damaged."""
    damage = [text for session in sessions for text in _damage(session)]
    if fatal := [text for text in damage if not text.startswith(_NOT_SCORED_FROM)]:
        raise InputError(" ".join(fatal))
    summaries = [summarize(session) for session in sessions]
    statuses = [summary["status"] for summary in summaries]
    return BlockScores(
        _scores(summaries[0]) if len(sessions) == 1 else _pooled(sessions, summaries),
        [row for summary in summaries for row in _trial_rows(summary)],
        status=next((status for status in statuses if status != "completed"), "completed"),
        stand_in=any(summary["stand_in"] for summary in summaries),
        playback=any(summary["playback"] for summary in summaries),
        assisted=any(summary["assisted"] for summary in summaries),
        problems=list(dict.fromkeys([*damage, *(t for s in summaries for t in problems(s))])),
        damage=damage,
    )


def _damage(session: Session) -> list[str]:
    if TASK in session.refused:
        raise InputError(session.refused[TASK])
    return find_damage(session)


def _scores(summary: dict[str, Any]) -> dict[str, Any]:
    own = summary["task_scores"] or {}
    return {key: summary[key] for key in SCORES} | {OWN_SCORE + k: own[k]["value"] for k in own}


def _pooled(sessions: Sequence[Session], summaries: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Score all the trials together. A score that is not made from trials is left out."""
    found = {key: sum(summary[key] or 0 for summary in summaries) for key in TOTALS}
    tasks = [RecordedTask(session) for session in sessions]
    if trials := [trial for task in tasks for trial in task.trials() or ()]:
        can_be_wrong = all(task.wrong_targets() for task in tasks)
        found |= trial_scores(trials, tasks[-1].choices(trials) if can_be_wrong else None)
    return found


def _trial_rows(summary: dict[str, Any]) -> list[dict[str, Any]]:
    rows = []
    for trial in summary["per_trial"] or ():
        row = dict(trial, session=summary["session"])
        row["target_x"], row["target_y"] = row.pop("target")
        rows.append(row)
    return rows
