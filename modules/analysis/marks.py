"""What the operator did to a session, and what that means for its scores."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from main.session import Session
from modules.analysis.streams import tick_seconds
from modules.recordings.session.marks import SET
from modules.recordings.session.read import mark_samples
from modules.recordings.session.task import RecordedTask
from modules.task.scores import Trial, score
from modules.task.selections import score_selections


def list_marks(session: Session) -> list[dict[str, Any]]:
    """Every mark, with its sample (lost ones counted, as in an export) and the trial it means."""
    task = RecordedTask(session)
    if not task.marks:
        return []
    seconds = tick_seconds(session)
    return [
        {
            "kind": mark.kind,
            "text": mark.text,
            "stream": mark.stream,
            "trial": task.trial_of(mark),
            "tick": mark.tick,
            "seconds": _at(seconds, mark.tick),
            "sample": sample,
        }
        for mark, sample in zip(task.marks, mark_samples(session, task.marks), strict=True)
    ]


def interventions(
    session: Session, task: RecordedTask, trials: Sequence[Trial] | None
) -> dict[str, Any]:
    """A summary's keys on rejected trials and changed settings."""
    changes = [mark for mark in task.marks if mark.kind == SET]
    seconds = tick_seconds(session) if changes else ()
    ticks = sorted({mark.tick for mark in changes})
    return {
        "rejected": len(task.rejected_trials),
        "rejected_trials": task.rejected_trials,
        "changes": [
            {"tick": mark.tick, "seconds": _at(seconds, mark.tick), "setting": mark.text}
            for mark in changes
        ],
        "stretches": _stretches(task, trials, ticks, seconds) if trials and ticks else [],
    }


def _stretches(
    task: RecordedTask, trials: Sequence[Trial], changes: list[int], seconds: NDArray | tuple
) -> list[dict[str, Any]]:
    """The scores between changes. A trial during which a setting changed is in none."""
    running, bounds = task.running(), [0, *changes, task.ticks - 1]
    groups: dict[int, list[Trial]] = {}
    for trial in (trial for trial in trials if trial.outward):
        began = trial.rows.start + int(running[trial.rows].argmax())
        if (number := bisect_right(changes, began)) == bisect_right(changes, trial.rows.stop - 1):
            groups.setdefault(number, []).append(trial)
    choices = task.choices(list(trials)) if task.wrong_targets() else None
    return [
        {"from_s": _at(seconds, bounds[number]), "to_s": _at(seconds, bounds[number + 1])}
        | vars(scores)
        | ({} if choices is None else vars(score_selections(group, choices)))
        for number, group in groups.items()
        if (scores := score(group)).trials
    ]


def _at(seconds: NDArray | tuple, tick: int) -> float | None:
    return round(float(seconds[tick]), 6) if len(seconds) else None
