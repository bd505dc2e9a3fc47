"""The headline numbers of a session: the same after `demo`, `run`, `replay` and `analyze`."""

import math
import statistics
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from main.live.trials import TrialNumbers
from main.run import RunResult
from main.session import Session
from main.support.session_format import EEG, TASK, TIMING
from modules.analysis.frames import frames_of
from modules.analysis.streams import session_seconds, tick_seconds
from modules.analysis.timing import late_ticks, spread
from modules.decoding.rest import RESTING_BELOW
from modules.holds import HOLD_WORDS
from modules.labels import SAMPLE_AGE_KEY
from modules.recordings.session.facts import flicker_of, muting_notices, stand_in_of, subject_of
from modules.recordings.session.marks import SET
from modules.recordings.session.read import mark_samples
from modules.recordings.session.sample_clock import rate_warnings, samples_lost
from modules.recordings.session.task import RecordedTask
from modules.task.measures import Score
from modules.task.scores import Trial, copilot_share, ratio, score, score_selections
from modules.task.selections import COPY_KEY, final_text, right_letters, selections_in


def unknown_summary() -> dict[str, Any]:
    """Return every key of a summary, with nothing known."""
    keys = (
        *("session", "status", "ticks", "overruns", "late", "seconds", "fast"),
        *("samples", "samples_lost", "trials", "hits", "hits_per_min", "success"),
        *("mean_time_to_hit_s", "mean_first_touch_s", "mean_dial_in_s", "mean_path_efficiency"),
        *("fitts_bits_per_s", "per_trial", "stand_in", "playback", "error", "subject"),
        *("copilot", "copilot_share", "assisted", "task_scores"),
        *("wrong_targets", "wrong", "selection_accuracy", "net_per_min", "bits_per_min"),
        *("selections", "text", "text_to_copy", "letters_per_min"),
        *("resting_share", "rejected", "rejected_trials", "rejected_labels"),
        *("changes", "stretches", SAMPLE_AGE_KEY, "frames", "flicker_hz"),
    )
    return {**dict.fromkeys(keys), "tick_us": {"p50": None, "p99": None}, "warnings": []}


def summarize(session: Session) -> dict[str, Any]:
    """Work out a session's JSON keys from its files. A key that they cannot tell is None."""
    manifest, late = session.manifest, late_ticks(session)
    summary = unknown_summary() | {
        "session": str(session.folder),
        "subject": subject_of(session),
        "status": session.status,
        "ticks": len(session[TASK]) if TASK in session else manifest.get("ticks", 0),
        "overruns": manifest.get("overruns", late["count"] if late else None),
        "late": late,
        "seconds": session_seconds(session),
        "fast": manifest.get("fast"),
        "stand_in": stand_in_of(session) or None,
        "playback": _text_fact(session, "playback"),
        "copilot": _text_fact(session, "copilot"),
        SAMPLE_AGE_KEY: _sample_age(session),
        "frames": frames_of(session),
        "flicker_hz": flicker_of(session) or None,
        "error": manifest.get("error"),
        "warnings": _warnings(session),
    }
    if session.has(TIMING, "tick_us"):
        tick_us = spread(session.column(TIMING, "tick_us"))
        summary["tick_us"] = {key: tick_us[key] for key in ("p50", "p99")}
    if EEG in session:
        summary["samples"] = len(session[EEG])
        summary["samples_lost"] = samples_lost(session)
    return summary | _scores(session)


def figure(summary: Mapping[str, Any], key: str) -> Any:
    """Look up a dotted `key`, or return None. `task_scores.NAME` gives that score's value."""
    found: Any = summary
    for part in key.split("."):
        found = found.get(part) if isinstance(found, Mapping) else None
    return found.get("value") if isinstance(found, Mapping) else found


def problems(summary: dict[str, Any]) -> list[str]:
    """Say what went wrong, worst first. Takes a summary or a whole analysis."""
    found = []
    if summary["status"] == "failed":
        found.append(f"The session failed: {summary['error'] or 'no cause was recorded.'}")
    if summary["status"] == "interrupted":
        found.append("The session was interrupted, or is still running. Its end may be missing.")
    found += [text for text in summary.get("damage", ()) if text not in summary["warnings"]]
    outage_s = summary.get("outage_s") or {}
    if outage_s.get("railed_or_flat"):
        found.append(
            f"Every channel in use was railed or flat for {outage_s['railed_or_flat']:,.1f} s."
        )
    if outage_s.get("silent"):
        found.append(f"No EEG was arriving for {outage_s['silent']:,.1f} s.")
    for reason, words in HOLD_WORDS.items():
        if held_s := outage_s.get(reason.name.lower()):
            found.append(f"The task waited for {held_s:,.1f} s. {words.cause}.")
    if summary["samples_lost"]:
        found.append(f"EEG samples were lost: {summary['samples_lost']:,}.")
    counter = summary.get("continuity") or {}
    if counter.get("stale_rows"):
        found.append(f"Some EEG rows repeat old values: {counter['stale_rows']:,}.")
    if counter.get("out_of_order"):
        found.append(f"The sample counter stalls or goes back in {counter['out_of_order']:,} rows.")
    return [*found, *summary["warnings"]]


def _warnings(session: Session) -> list[str]:
    found = [*session.manifest.get("warnings", ()), *session.warnings, *rate_warnings(session)]
    found += muting_notices(session)
    if RecordedTask(session).unseen.any():
        found.append(
            "The participant's window stopped drawing. What was cued meanwhile is left out of "
            "scores and training."
        )
    return found


def _text_fact(session: Session, key: str) -> str | None:
    return next((fact for fact in session.facts(key) if isinstance(fact, str)), None)


def _sample_age(session: Session) -> dict[str, float] | None:
    for fact in session.facts(SAMPLE_AGE_KEY):
        ages = {key: fact.get(key) for key in ("p50", "p99")} if isinstance(fact, dict) else {}
        if len(known := {k: age for k, age in ages.items() if isinstance(age, int | float)}) == 2:
            return known
    return None


def _scores(session: Session) -> dict[str, Any]:
    task = RecordedTask(session)
    declared = task.declaration.scores
    own = {key: _own_score_with_control(task, declared[key]) for key in declared}
    found: dict[str, Any] = {"task_scores": own or None, "resting_share": _resting(session, task)}
    trials = task.trials()
    found |= interventions(session, task, trials) | _what_was_chosen(session, task)
    if trials is None:
        return found | (_assistance(task, [task.scored()]) if own else {})
    indices = task.codes("trial_index", 0) if task.has("trial_index") else None
    per_trial = [_describe(trial, indices, task.numbers) for trial in trials if trial.outward]
    rows = [trial.rows for trial in trials if trial.outward]
    found["wrong_targets"] = task.wrong_targets()
    found |= trial_scores(trials, _choices(task, trials))
    if task.is_menu:
        found["fitts_bits_per_s"] = None
    return found | _assistance(task, rows) | {"per_trial": per_trial}


def _what_was_chosen(session: Session, task: RecordedTask) -> dict[str, Any]:
    """A summary's keys on selections and text. A rejected trial's selection was still made."""
    if not task.has_selections:
        return {}
    seconds, text = tick_seconds(session), final_text(task.selection_messages)
    selections = [
        {"time_s": _at(seconds, tick), "option": option, "wanted": wanted}
        for tick, option, wanted in selections_in(task.selection_messages)
    ]
    found: dict[str, Any] = {"selections": selections, "text": text}
    if goal := _text_fact(session, COPY_KEY):
        task_s = math.fsum(trial.duration_s for trial in task.all_trials(skips=True) or ())
        rate = ratio(60 * right_letters(text, goal), task_s)
        found |= {"text_to_copy": goal, "letters_per_min": rate}
    return found


def trial_scores(trials: Sequence[Trial], choices: int | None) -> dict[str, Any]:
    """Score trials, as a summary's keys. The console calls this too, while a session runs.

    `choices` is the number of targets if a selection could be wrong, and otherwise None.
    """
    selections = {} if choices is None else vars(score_selections(trials, choices))
    return vars(score(trials)) | selections


def own_score(declared: Score, columns: Sequence[NDArray], any_rejected: bool) -> dict[str, Any]:
    """Measure a score that the task declared, given its ports at the ticks that count."""
    title = declared.title
    if declared.statistic == "last" and any_rejected:
        # The task worked it out as it went, and nothing tells what each trial added.
        title += " (with rejected trials)"
    value = declared.measure(*columns) if columns else None
    return {"title": title, "value": value, "unit": declared.unit}


def _own_score_with_control(task: RecordedTask, declared: Score) -> dict[str, Any]:
    columns = task.scored_columns(declared)
    found = own_score(declared, columns, bool(task.rejected_trials))
    if declared.control:
        values = declared.shuffled(*columns) if columns else []
        found["control"] = statistics.median(values) if values else None
        found["control_range"] = [min(values), max(values)] if values else None
    return found


def _choices(task: RecordedTask, trials: Sequence[Trial]) -> int | None:
    return task.choices(list(trials)) if task.wrong_targets() else None


def _resting(session: Session, task: RecordedTask) -> float | None:
    """The share of the task's time at rest. None if nothing ever held the cursor back."""
    if not session.has(TASK, "kf_moving"):
        return None
    moving = session.column(TASK, "kf_moving")[task.running() & ~task.rejected()]
    return float((moving < RESTING_BELOW).mean()) if (moving < 1).any() else None


def _assistance(task: RecordedTask, rows: Sequence[slice | NDArray]) -> dict[str, Any]:
    ports, share = ("cursor_step", "copilot_step"), None
    if all(task.has(port, 2) for port in ports):
        share = copilot_share(rows, *map(task.column, ports))
    return {"copilot_share": share, "assisted": bool(share)}


def _describe(trial: Trial, indices: NDArray | None, numbers: TrialNumbers) -> dict[str, Any]:
    index = None if indices is None else int(indices[trial.rows.stop - 1])
    return {
        "trial": index,
        "number": numbers.number(index),
        "first_tick": trial.rows.start,
        "target": [value if math.isfinite(value) else None for value in trial.target],
        "outcome": trial.outcome.name.lower() if trial.outcome else "unfinished",
        "duration_s": trial.duration_s,
        **vars(trial.reach),
    }


def summarize_unsaved(result: RunResult) -> dict[str, Any]:
    """Return the keys of `summarize` for a session that was not recorded."""
    known = {key: value for key, value in vars(result).items() if key != "folder"}
    return unknown_summary() | known


def list_marks(session: Session) -> list[dict[str, Any]]:
    """List every mark with its trial and its sample, counting lost samples as an export does."""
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
            "trial_label": task.numbers.label(task.trial_of(mark)),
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
    labels = task.numbers.labels(task.rejected_trials)
    return {
        "rejected": len(labels),
        "rejected_labels": labels,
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
    choices = _choices(task, trials)
    return [
        {"from_s": _at(seconds, bounds[number]), "to_s": _at(seconds, bounds[number + 1])} | scores
        for number, group in groups.items()
        if (scores := trial_scores(group, choices))["trials"]
    ]


def _at(seconds: NDArray | tuple, tick: int) -> float | None:
    return round(float(seconds[tick]), 6) if len(seconds) else None
