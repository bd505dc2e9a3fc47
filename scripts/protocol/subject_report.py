"""The subject's report: every run's steps, and then all their sessions."""

from dataclasses import replace
from pathlib import Path

from main.session import MANIFEST, Session, open_session
from main.support.errors import InputError
from scripts.protocol.outcome import status_of, summary_of
from scripts.protocol.progress import Run, SubjectProgress
from scripts.report.page import Block, Page, Section, Table, write_page
from scripts.report.printing import note, warn

REPORT_FILE = "report.html"


def write_subject_report(progress: SubjectProgress, folder: Path) -> bool:
    """Whether it was written. The data is safe by now, so a failure is only a warning."""
    try:
        note("Writing the report...")
        write_page(subject_page(progress, folder), folder / REPORT_FILE)
    except (Exception, KeyboardInterrupt) as error:
        warn(f"The report was not written: {str(error) or type(error).__name__}")
        return False
    return True


def subject_page(progress: SubjectProgress, folder: Path) -> Page:
    from scripts.report.session_report import session_page

    title = f"Subject {progress.subject}"
    sessions, problems = _open_sessions(progress, folder)
    # Steps differ in their targets, so each has a line of its own.
    steps = [(name, record) for run in progress.runs for name, record in run.steps.items()]
    series = {attempt: name for name, record in steps for attempt in record.attempts}
    page = Page(title, "No sessions yet", [], [], [])
    if sessions:
        page = session_page(sessions, title, series=series)
    problems += [
        f"Run {run.number}, {name}: {summary_of(record)}."
        for run in progress.runs
        for name, record in run.steps.items()
        if record.reason
    ]
    stand_in = ["This subject is a stand-in, not a person: no figure here predicts a person's."]
    return replace(
        page,
        problems=[*problems, *page.problems],
        notices=[*(stand_in if progress.stand_in else []), *page.notices],
        sections=[*map(_run_section, progress.runs), *page.sections],
    )


def _open_sessions(progress: SubjectProgress, folder: Path) -> tuple[list[Session], list[str]]:
    """Every attempt that recorded anything, and what is wrong with those that cannot be opened."""
    sessions, problems = [], []
    for record in progress.records():
        for name in record.attempts if record.kind == "run" else ():
            is_expected = record.result and name == record.attempts[-1]
            try:
                if is_expected or (folder / name / MANIFEST).is_file():
                    sessions.append(open_session(folder / name))
            except InputError:
                problems.append(f"The session {name} is missing or damaged, and was left out.")
    return sessions, problems


def _run_section(run: Run) -> Section:
    rows = [
        (name, status_of(record), summary_of(record), ", ".join(record.attempts))
        for name, record in run.steps.items()
    ]
    flagged = [row for row, r in enumerate(run.steps.values()) if r.reason or r.status == "started"]
    blocks: list[Block] = [Table(("Step", "status", "result", "folders"), rows, flagged, 4)]
    for name, record in run.steps.items():
        found = (record.result or {}).get("advice" if record.kind == "check" else "findings")
        blocks += [f"{name}: {text}" for text in found or ()]
    return Section(f"Run {run.number}: {run.protocol}, {run.day}", blocks)
