"""Taking a subject through a protocol: `run_protocol(load_protocol("first_day"), "S01")`."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, Literal

from main.run import RunOptions
from main.support.errors import InputError, Place, SynaptickError
from main.support.stop_signals import stop_signals_handled
from main.support.yaml_file import Entry
from modules.display.scene import PLEASE_REST
from scripts.protocol import train_step
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Desk, StepStopped
from scripts.protocol.kept_settings import changed_settings
from scripts.protocol.live_changes import changes_to_keep
from scripts.protocol.outcome import REPORT_FILE, VisitEnding, describe, write_subject_report
from scripts.protocol.participant import DURING, THANKS, WELCOME, standing_screen
from scripts.protocol.preflight import preflight
from scripts.protocol.progress import (
    PROGRESS_FILE,
    Run,
    StepRecord,
    SubjectProgress,
    checked_subject,
    load_progress,
    locked,
    subject_folder,
)
from scripts.protocol.resume import (
    STEP_CODE,
    Choices,
    accept,
    choose_run,
    offer_to_accept,
    reopen,
    settle,
    with_visits_settings,
)
from scripts.protocol.retrain_step import reason_to_skip
from scripts.protocol.rig import measured_mains, save_rig, with_subjects_rig
from scripts.protocol.setbacks import (
    Remedy,
    Setback,
    cut_short,
    halted,
    needs_skipped,
    stopped_at,
    worth_another_try,
)
from scripts.protocol.step_model import StepJob, model_with_any_decoder, skipped_need
from scripts.report.printing import note, printable

Answer = Literal["run", "skip", "stop"]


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
        protocol = with_visits_settings(protocol, progress, choices)
        protocol = with_subjects_rig(protocol, progress, folder)
        runs_before = len(progress.runs)
        settings_before = {run.number: run.settings for run in progress.runs}
        run = choose_run(protocol, progress, folder, choices)
        runner = _Runner(protocol, progress, run, folder, options, desk, ask)
        if run.finished:
            desk.show_history(run, folder)
            return runner.conclude(VisitEnding("completed", _nothing_to_do(protocol, run)))
        runner.forget_changes_to(
            changed_settings(run.settings, settings_before.get(run.number, ()))
        )
        runner.check_ahead()
        if len(progress.runs) == runs_before and not (choices.redo or choices.add_trials):
            progress.save(folder)
        if not is_known:
            stack.enter_context(locked(folder))
            if (folder / PROGRESS_FILE).exists():
                raise InputError(f"Another run has just used {folder}. Give the command again.")
        ending = runner.do_steps()
        if ending.message and choices.amends:
            once = "Leave out the --redo, --add_trials or --accept that you gave this time."
            ending = ending._replace(message=f"{ending.message} {once}")
        return runner.conclude(ending)


class _Runner:
    def __init__(
        self,
        protocol: Protocol,
        progress: SubjectProgress,
        run: Run,
        folder: Path,
        options: RunOptions,
        desk: Desk,
        ask: Callable[[Step], Answer] | None,
    ) -> None:
        self._protocol, self._progress, self._run = protocol, progress, run
        self._folder, self._options = folder, options
        self._desk, self._ask = desk, ask
        self._is_attended = bool(ask) and desk.can_ask
        self._stand_in: bool | None = None

    def forget_changes_to(self, settings: Iterable[str]) -> None:
        """Let `settings`, which were just typed, replace what the operator set in a session."""
        self._collect_changes()
        for setting in settings:
            for name in list(self._run.changes):
                if setting in (name, name.replace(".", "_"), name.partition(".")[2]):
                    del self._run.changes[name]

    def check_ahead(self) -> None:
        progress = self._progress
        jobs = [self._job(step) for step in self._protocol.steps]
        pending = {name for name, record in self._run.steps.items() if not record.is_over}
        with suppress(InputError):  # The preflight says what is wrong with a step's model.
            if any(skipped_need(job, self._run) for job in jobs if job.step.name in pending):
                # The operator will be asked to go back to the training that was skipped.
                pending |= {job.step.name for job in jobs if job.step.kind == "train"}
        self._stand_in = preflight(jobs, pending)
        has_data = any((self._folder / a).exists() for r in progress.records() for a in r.attempts)
        if has_data and {self._stand_in, progress.stand_in} == {True, False}:
            was, flag = ("a stand-in", "add") if progress.stand_in else ("a person", "leave out")
            raise InputError(
                f"The subject '{progress.subject}' is {was}, and a person's sessions never mix "
                f"with a stand-in's. Choose another --subject, or {flag} --simulated."
            )

    def do_steps(self) -> VisitEnding:
        steps, position = self._protocol.steps, 0
        to_come = (step for step in steps if not self._run.steps[step.name].is_over)
        self._desk.screen = standing_screen(map(self._job, to_come))
        self._desk.tell_participant(WELCOME)
        self._desk.show_history(self._run, self._folder)
        while position < len(steps):
            step, place = steps[position], f"Step {position + 1} of {len(steps)}"
            record = self._run.steps[step.name]
            if record.is_over:
                note(f"{place}: {step.name} was {record.status} before.")
            elif ending := self._see_through(step, place):
                return ending
            # A step that is still open has sent the visit back to an earlier one.
            position = position + 1 if self._run.steps[step.name].is_over else 0
        self._desk.tell_participant(THANKS)
        return VisitEnding("completed")

    def conclude(self, ending: VisitEnding) -> dict[str, Any]:
        if ending.status != "failed":
            self._show_steps(None)
        # A new run or a --redo that stopped at its first question was never saved, and is void.
        saved = load_progress(self._folder, self._progress.subject)
        report, was_finished = self._folder / REPORT_FILE, self._run.finished
        written = was_finished and report.is_file()
        if saved.runs and not written:
            self._desk.show_writing()
            written = write_subject_report(saved, self._folder)
        if ending.status == "completed" and not was_finished:
            # Only now, so that a kill while the report is drawn leaves that to be done.
            self._run.finished = True
            self._progress.save(self._folder)
        self._desk.conclude(ending, report if written else None)
        return describe(ending, saved, self._run, self._folder, report if written else None)

    def _see_through(self, step: Step, place: str) -> VisitEnding | None:
        """Ask, do the step, and handle its setbacks. Return an ending if the protocol must end."""
        self._show_steps(step)
        try:
            note(f"\n{place}: {step.name}", "bold")
            if not (setback := self._standing_setback(step)):
                if (answer := self._answer(step)) == "stop":
                    return stopped_at(step)
                setback = self._apply("skip" if answer == "skip" else "again", step)
            while setback:
                self._show_steps(step, failed=setback.ending.status == "failed")
                choice = self._desk.choose(setback.title, setback.text, list(setback.remedies))
                if (remedy := setback.remedies.get(choice, "stop")) == "stop":
                    return setback.ending
                setback = self._apply(remedy, step, setback.back_to)
        except KeyboardInterrupt:
            return self._cut_short(step).ending._replace(interrupted=True)
        return None

    def _standing_setback(self, step: Step) -> Setback | None:
        """Return what has to be settled before the question whether to run a step."""
        record = self._run.steps[step.name]
        # A cap can be put right, so a halted check is simply made again.
        if record.status == "halted" and step.kind != "check":
            return halted(step, record)
        if keep := offer_to_accept(step, record, self._folder):
            if self._is_attended:
                return cut_short(step, None, keep)
            # Without a question, the new attempt begins before any advice could be followed.
            advice = f" Or answer stop. {keep}" if self._ask else ""
            note(f"The last attempt was cut short, so the step starts anew.{advice}")
        return None

    def _apply(self, remedy: Remedy, step: Step, back_to: str = "") -> Setback | None:
        record = self._run.steps[step.name]
        if remedy == "go on":
            return None
        try:
            if remedy == "again":
                if skipped := skipped_need(self._job(step), self._run):
                    return needs_skipped(step, skipped)
                self._attempt(step, record)
            elif remedy == "skip":
                record.status = "skipped"
            elif remedy == "accept":
                accept(step, record, self._progress, self._folder)
            else:
                reopen(self._protocol, self._run, back_to, keep_trials=remedy == "add")
            self._progress.save(self._folder)
        except StepStopped:
            return self._cut_short(step)
        except (SynaptickError, OSError) as error:
            return self._cut_short(step, error)
        if (record := self._run.steps[step.name]).status == "started":
            return self._cut_short(step)
        if record.status == "halted":
            return halted(step, record)
        # A shuffled control is meant to be at chance.
        is_control = step.trains and train_step.is_control(self._job(step))
        is_open = remedy == "again" and self._is_attended and not is_control
        return worth_another_try(step, record) if is_open else None

    def _cut_short(self, step: Step, error: Exception | None = None) -> Setback:
        keep = offer_to_accept(step, self._run.steps[step.name], self._folder)
        return cut_short(step, error, keep)

    def _show_steps(self, current: Step | None, failed: bool = False) -> None:
        self._desk.show_steps(self._protocol, self._progress.subject, self._run, current, failed)

    def _answer(self, step: Step) -> Answer:
        if step.kind == "retrain" and (reason := reason_to_skip(self._job(step))):
            note(f"It is skipped, because {reason}.")
            return "skip"
        if step.say:
            note(printable(step.say))
        return self._ask(step) if self._ask else "run"

    def _attempt(self, step: Step, record: StepRecord) -> None:
        if step.trains:
            self._require_recordings(step)
        stem = f"run{self._run.number}_{step.name}"
        names = (f"{stem}.{number}" if number > 1 else stem for number in count(1))
        name = next(n for n in names if n not in record.kept and not (self._folder / n).exists())
        self._collect_changes()
        before = record.model_copy()
        record.attempts = [*(old for old in record.attempts if old != name), name]
        record.status, record.result, record.reason = "started", None, None
        # Set now, so that a session which is accepted days later cannot displace a newer state.
        record.order = self._progress.next_order()
        if self._stand_in is not None:
            self._progress.stand_in = self._stand_in
        self._progress.save(self._folder)
        self._save_rig()
        self._show_steps(step)
        self._desk.begin(step)
        attempt, signals = self._folder / name, stop_signals_handled()
        try:
            self._desk.tell_participant(DURING[step.kind])
            STEP_CODE[step.kind].perform(self._job(step, name), attempt)
        except BaseException as error:
            # An attempt that left nothing is forgotten, so the one before can still be accepted.
            if not attempt.exists():
                self._run.steps[step.name] = before
                self._progress.save(self._folder)
            if isinstance(error, Exception | StepStopped):
                self._show_result(step, None, attempt)
            raise
        settle(step, record, self._progress, self._folder)
        self._progress.save(self._folder)
        if step.kind == "check":
            self._save_rig()
        # A session takes Ctrl-C as it takes its own Stop, but Ctrl-C means the whole command.
        if record.status == "started" and stop_signals_handled() != signals:
            raise KeyboardInterrupt
        self._show_result(step, record.result, attempt)

    def _save_rig(self) -> None:
        measured = measured_mains(self._progress, self._run, self._folder)
        save_rig(self._protocol, measured, self._folder)

    def _collect_changes(self) -> None:
        """Take the operator's changes from the sessions themselves, so that a kill loses none."""
        run = self._run
        for step in (step for step in self._protocol.steps if step.kind == "run"):
            for name in run.steps[step.name].attempts:
                if name in run.changes_from or not (self._folder / name).exists():
                    continue
                with suppress(InputError):  # The report tells of a session that is damaged.
                    model = model_with_any_decoder(self._job(step))
                    run.changes |= changes_to_keep(self._folder / name, step, model)
                run.changes_from.append(name)

    def _show_result(self, step: Step, result: dict[str, Any] | None, attempt: Path) -> None:
        self._desk.tell_participant(PLEASE_REST)
        self._show_steps(step)
        self._desk.show_result(step, result, attempt)

    def _require_recordings(self, step: Step) -> None:
        for name in step.uses:
            for session in (self._folder / each for each in self._run.steps[name].recordings):
                if not session.is_dir():
                    raise InputError(f"{session} is missing. Restore it, or use --redo {name}.")

    def _job(self, step: Step, attempt: str = "") -> StepJob:
        subject, records = self._progress.subject, self._run.steps
        # Every attempt has noise and an order of trials of its own, and can still be repeated.
        digest = hashlib.sha256(f"{self._protocol.seed}/{subject}/{attempt}".encode()).digest()
        sources = [records[name] for name in step.uses] if step.trains else []
        done = [r for r in self._progress.records() if r.kind == "run" and not r.decoder]
        others = sorted((r for r in done if r not in sources), key=lambda record: record.order)
        protocol = self._protocol
        needs_mains = protocol.mains_hz.value is None and step.kind != "check"
        if needs_mains and (measured := measured_mains(self._progress, self._run, self._folder)):
            protocol = replace(protocol, mains_hz=Entry(measured, Place()))
        return StepJob(
            protocol,
            step,
            subject,
            self._options,
            seed=int.from_bytes(digest[:4], "big"),
            carried=self._progress.carried(self._folder),
            recordings=tuple(self._folder / name for r in sources for name in r.recordings),
            earlier=tuple(self._folder / name for r in others for name in r.recordings),
            desk=self._desk,
            changes=self._run.changes,
        )


def _nothing_to_do(protocol: Protocol, run: Run) -> str:
    when = "today" if protocol.daily else f"(begun on {run.day})"
    return (
        f"This subject has already finished '{protocol.name}' {when}, so nothing was done. "
        "Add --again to run it once more."
    )
