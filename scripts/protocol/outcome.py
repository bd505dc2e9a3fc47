"""How a protocol's steps ended: as JSON, in words, and as a report."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

from main.session import MANIFEST, Session, open_session
from main.support.errors import InputError
from scripts.protocol.blinding import blinded_summary
from scripts.protocol.definition import Protocol
from scripts.protocol.progress import Run, StepRecord, SubjectProgress
from scripts.report.marks_text import intervention_counts
from scripts.report.page import Block, Links, Page, Section, Table, write_page
from scripts.report.printing import note, warn
from scripts.report.summary import is_menu, score_lines, selection_scores, task_score_lines

REPORT_FILE = "report.html"


class Offer(NamedTuple):
    """A protocol that a step offers, with the settings of the visit."""

    protocol: Protocol
    again: bool
    """Whether it needs a new run, because the subject's last one is over."""
    command: str
    """The command line that runs it."""


class VisitEnding(NamedTuple):
    status: Literal["completed", "stopped", "halted", "failed"]
    message: str | None = None
    interrupted: bool = False
    """By Ctrl-C or another signal, after which nothing more is asked."""
    offer: Offer | None = None
    """The protocol that the operator chose to go on with."""


def describe(
    ending: VisitEnding, progress: SubjectProgress, run: Run, folder: Path, report: Path | None
) -> dict[str, Any]:
    """Build the object that `protocol --json` prints. Its paths are absolute."""
    decoder, state = progress.carried(folder)
    return {
        "status": ending.status,
        "message": ending.message,
        "subject": progress.subject,
        "protocol": run.protocol,
        "run": run.number,
        "stand_in": progress.stand_in,
        "folder": str(folder),
        "steps": [_describe_step(name, record, folder) for name, record in run.steps.items()],
        "decoder": decoder and str(decoder),
        "kalman_state": state and str(state),
        "report": report and str(report),
    }


def _describe_step(name: str, record: StepRecord, folder: Path) -> dict[str, Any]:
    attempts = [str(folder / each) for each in record.attempts if (folder / each).exists()]
    return {
        "name": name,
        "kind": record.kind,
        "status": status_of(record),
        "summary": summary_of(record),
        "folder": attempts[-1] if attempts else None,
        "attempts": attempts,
        "condition": record.code or record.condition,
        "result": shown_result(record),
        **record.model_dump(include={"reason", "accepted", "answers"}),
    }


def shown_result(record: StepRecord) -> dict[str, Any] | None:
    """Return a step's result, without what would give away a blinded condition."""
    return blinded_summary(record.result) if record.result and record.code else record.result


def status_of(record: StepRecord) -> str:
    return "unfinished" if record.status == "started" else record.status


def summary_of(record: StepRecord) -> str:
    """Describe a step's result in one line."""
    result = shown_result(record) or {}
    figures = _main_figures(result)
    if result.get("for_flicker") or result.get("flicker_hz"):
        figures = f"flicker: {figures}"
    parts = [record.label, figures, *map(": ".join, task_score_lines(result))]
    parts += intervention_counts(result)
    if lost := result.get("samples_lost"):
        parts.append(f"{lost:,} samples lost")
    reason = f"accepted although {record.reason}" if record.accepted else record.reason
    return "; ".join(filter(None, [", ".join(filter(None, parts)), reason]))


def _main_figures(result: dict[str, Any]) -> str:
    if result.get("verdict") in ("good", "fair", "bad"):
        return f"signal {result['verdict']}"
    if "retrained" in result:
        parts = ["retrained" if result["retrained"] else "decoder kept"]
        for name in ("old", "candidate"):
            if (accuracy := (result.get(name) or {}).get("accuracy")) is not None:
                parts.append(f"{name} {accuracy:.1%}")
        return ", ".join(parts)
    if result.get("accuracy") is not None:
        return f"accuracy {result['accuracy']:.1%}, chance {result['chance']:.0%}"
    if is_menu(result):
        return f"selections: {', '.join(dict(score_lines(result))['Selections'])}"
    if result.get("hits_per_min") is not None:
        rate = selection_scores(result) or f"{result['hits_per_min']:.1f} a minute"
        if result.get("wrong_targets") is False:
            rate += ", which does not measure control"
        assisted = " (assisted)" if result.get("assisted") else ""
        return f"{result['hits']} hit of {result['trials']}, {rate}{assisted}"
    return f"{result['seconds']:.0f} s recorded" if result.get("seconds") else ""


def write_subject_report(progress: SubjectProgress, folder: Path) -> bool:
    """Write the report, and return whether that worked. The data is safe, so a failure warns."""
    try:
        note("Writing the report...")
        write_page(subject_page(progress, folder), folder / REPORT_FILE)
    except (Exception, KeyboardInterrupt) as error:
        warn(f"The report was not written: {str(error) or type(error).__name__}")
        return False
    return True


def subject_page(progress: SubjectProgress, folder: Path) -> Page:
    """Describe all of a subject's visits. The verdict is about the newest that recorded EEG."""
    # These import matplotlib and MNE, which the steps themselves do without.
    from modules.analysis.class_names import class_names
    from modules.analysis.session import analyze_session, in_time_order
    from scripts.report.physiology_section import measured_section
    from scripts.report.session_report import sessions_body
    from scripts.report.session_verdict import ReportedSession, visit_verdict

    sessions, problems = _open_sessions(progress, folder)
    names = class_names(sessions)
    reported = [ReportedSession(s, analyze_session(s), names) for s in in_time_order(sessions)]
    # Steps differ in their targets, so each has a line of its own.
    steps = [(name, record) for run in progress.runs for name, record in run.steps.items()]
    series = {attempt: r.condition or name for name, r in steps for attempt in r.attempts}
    visits = [
        [each for each in reported if each.session.folder.name in _attempts(run)]
        for run in reversed(progress.runs)
    ]
    prompts_by_visit = ([each for each in visit if each.is_prompted] for visit in visits)
    prompted = next(filter(None, prompts_by_visit), [])
    physiology, sections = None, [_run_section(run, folder) for run in progress.runs]
    if prompted:
        physiology, section = measured_section([each.session for each in prompted], names)
        sections.append(section)
    page = Page("", "No sessions yet", [], [], [])
    if reported:
        page = sessions_body(reported, series, [each.session.folder for each in prompted])
    verdict = visit_verdict(next(filter(None, visits), []), prompted, physiology)
    text, next_step = _with_setback(progress, *verdict)
    problems += [
        f"Run {run.number}, {name}: {summary_of(record)}."
        for run in progress.runs
        for name, record in run.steps.items()
        if record.reason
    ]
    stand_in = ["This subject is a stand-in, not a person: no figure here predicts a person's."]
    notices = stand_in if progress.stand_in else []
    if any(record.code and record.attempts for record in progress.records()):
        notices.append(
            "The verdict and the figures leave out the blinded blocks, whose scores would give "
            "their conditions away. To see them, give this folder to synaptick analyze with "
            "--report."
        )
    return Page(
        f"Subject {progress.subject}",
        page.subtitle,
        [*problems, *page.problems],
        [*notices, *page.notices],
        [*sections, *page.sections],
        text,
        next_step,
    )


def _attempts(run: Run) -> list[str]:
    return [attempt for record in run.steps.values() for attempt in record.attempts]


def _with_setback(progress: SubjectProgress, verdict: str, next_step: str) -> tuple[str, str]:
    """Adapt a verdict and its next step to the step at which the last visit ended early."""
    steps = progress.runs[-1].steps if progress.runs else {}
    name = next((name for name, record in steps.items() if not record.is_over), None)
    if name is None:
        return verdict, next_step
    record = steps[name]
    if record.status != "halted":
        return verdict, f"Give the same command again, to go on from the step '{name}'."
    if record.kind == "check":
        return (
            f"The last visit says nothing about the participant: it halted at the signal check, "
            f"because {record.reason}.",
            "Put the cap right, and give the same command again.",
        )
    verdict += f" The visit halted after the step '{name}', because {record.reason}."
    return verdict, next_step


def _open_sessions(progress: SubjectProgress, folder: Path) -> tuple[list[Session], list[str]]:
    """Open each attempt that recorded anything and is not blinded, and list those that fail."""
    sessions, problems = [], []
    for record in progress.records():
        for name in record.attempts if record.kind == "run" and not record.code else ():
            is_expected = record.result and name == record.attempts[-1]
            try:
                if is_expected or (folder / name / MANIFEST).is_file():
                    sessions.append(open_session(folder / name))
            except InputError:
                problems.append(f"The session {name} is missing or damaged, and was left out.")
    return sessions, problems


def _run_section(run: Run, folder: Path) -> Section:
    rows = [
        (name, status_of(record), summary_of(record), ", ".join(record.attempts))
        for name, record in run.steps.items()
    ]
    flagged = [row for row, r in enumerate(run.steps.values()) if r.reason or r.status == "started"]
    blocks: list[Block] = [Table(("Step", "status", "result", "folders"), rows, flagged, 4)]
    reports = [(f"Report of {attempt}", f"{attempt}/{REPORT_FILE}") for attempt in _attempts(run)]
    if links := [(text, path) for text, path in reports if (folder / path).is_file()]:
        blocks.append(Links(links))
    for name, record in run.steps.items():
        found = (record.result or {}).get("advice" if record.kind == "check" else "findings")
        blocks += [f"{name}: {text}" for text in found or ()]
    return Section(f"Run {run.number}: {run.protocol}, {run.day}", blocks)
