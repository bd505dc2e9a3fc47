"""Taking a subject through a protocol: `run_protocol(load_protocol("first_day"), "S01")`."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import replace
from typing import Any

from main.run import RunOptions
from main.support.errors import InputError
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Answer, Desk
from scripts.protocol.epilepsy import Confirmation
from scripts.protocol.kept_settings import changed_settings
from scripts.protocol.outcome import REPORT_FILE, VisitEnding, describe, write_subject_report
from scripts.protocol.progress import (
    PROGRESS_FILE,
    SubjectProgress,
    checked_subject,
    load_progress,
    locked,
    subject_folder,
)
from scripts.protocol.resume import (
    Choices,
    choose_run,
    with_visits_settings,
)
from scripts.protocol.rig import with_subjects_rig
from scripts.protocol.step_runner import StepRunner, Visit
from scripts.report.printing import note, printable


def run_protocol(
    protocol: Protocol,
    subject: str,
    options: RunOptions | None = None,
    choices: Choices | None = None,
    ask: Callable[[Step], Answer] | None = None,
    desk: Desk | None = None,
) -> dict[str, Any]:
    """Do the steps that are left, write the subject's report, and return what `--json` prints.

    Bad input raises `InputError` before the first step. A step's failure is in the result.

    Parameters
    ----------
    protocol : Protocol
        The steps, from `load_protocol`.
    subject : str
        The subject's ID.
    options : RunOptions, optional
        `fast`, `inline` and `headless` go to each session, and `out` is the subject's folder.
    choices : Choices, optional
        The steps to repeat or accept.
    ask : callable, optional
        Given each step, it returns "run", "skip" or "stop". By default every step runs.
    desk : Desk, optional
        Shows the visit, and chooses what to do after a setback. The caller closes it.
    """
    options, choices = options or RunOptions(), choices or Choices()
    subject = checked_subject(subject)
    options = replace(options, headless=options.headless or options.fast)
    folder = subject_folder(subject, options.out)
    with ExitStack() as stack:
        desk = desk or stack.enter_context(closing(Desk()))
        # A new subject's folder is made only once all is well, so that a slip leaves nothing.
        if is_known := (folder / PROGRESS_FILE).exists():
            stack.enter_context(locked(folder))
        progress = load_progress(folder, subject)
        confirmation = Confirmation(subject, folder, protocol.epilepsy_asked, protocol.simulated)
        if not confirmation.is_given:
            confirmation.store_stated()
        visit = Visit(folder, options, desk, ask, confirmation, choices.accept_changes)
        runner = _prepare(protocol, progress, choices, visit)
        if not is_known:
            stack.enter_context(locked(folder))
            if (folder / PROGRESS_FILE).exists():
                raise InputError(f"Another run has just used {folder}. Give the command again.")
        if confirmation.is_given:  # Only now is it known whether a stand-in takes part.
            confirmation.store_stated()
        ending = runner.do_steps()
        if ending.message and choices.amends and not ending.offer:
            once = "Leave out the --redo, --add_trials or --accept that you gave this time."
            ending = ending._replace(message=f"{ending.message}\n{once}")
        while offer := ending.offer:
            note(printable(f"\nThe visit goes on with: {offer.command}"), "bold")
            progress, muted = load_progress(folder, subject), runner.muted_channels()
            try:
                runner = _prepare(offer.protocol, progress, Choices(again=offer.again), visit)
            except InputError as error:
                failure = f"The protocol '{offer.protocol.name}' cannot start: {error}"
                return _conclude(runner, VisitEnding("failed", failure))
            runner.run.changes |= muted  # The cap is the same.
            ending = runner.do_steps()
            if ending.message:
                message = f"{ending.message}\nThis visit's command is now:\n  {offer.command}"
                ending = ending._replace(message=message)
        return _conclude(runner, ending)


def _prepare(
    protocol: Protocol, progress: SubjectProgress, choices: Choices, visit: Visit
) -> StepRunner:
    """Choose the run to go on with, and check the steps that it has left."""
    protocol = with_visits_settings(protocol, progress, choices)
    protocol = with_subjects_rig(protocol, progress, visit.folder)
    runs_before = len(progress.runs)
    settings_before = {run.number: run.settings for run in progress.runs}
    run = choose_run(protocol, progress, visit.folder, choices)
    runner = StepRunner(protocol, progress, run, visit)
    if not run.finished:
        runner.forget_changes_to(
            changed_settings(run.settings, settings_before.get(run.number, ()))
        )
        runner.check_ahead()
        if len(progress.runs) == runs_before and not (choices.redo or choices.add_trials):
            progress.save(visit.folder)
    return runner


def _conclude(runner: StepRunner, ending: VisitEnding) -> dict[str, Any]:
    """Write the subject's report, and describe how the visit ended."""
    folder, desk, run = runner.visit.folder, runner.visit.desk, runner.run
    if ending.status != "failed":
        runner.show_steps(None)
    # A new run or a --redo that stopped at its first question was never saved, and is void.
    saved = load_progress(folder, runner.progress.subject)
    report, was_finished = folder / REPORT_FILE, run.finished
    written = was_finished and report.is_file()
    if saved.runs and not written:
        desk.show_writing()
        written = write_subject_report(saved, folder)
    if ending.status == "completed" and not was_finished:
        # Only now, so that a kill while the report is drawn leaves that to be done.
        run.finished = True
        runner.progress.save(folder)
    desk.conclude(ending, report if written else None)
    return describe(ending, saved, run, folder, report if written else None)
