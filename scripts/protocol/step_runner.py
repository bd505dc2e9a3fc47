"""Doing the steps of one run in turn, and handling their setbacks."""

import hashlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any

from main.run import RunOptions
from main.support.errors import InputError, Place, SynaptickError
from main.support.stop_signals import stop_signals_handled
from main.support.yaml_file import Entry
from modules.display.scene import PLEASE_REST
from scripts.protocol import train_step
from scripts.protocol.assignment import assign_conditions
from scripts.protocol.conversation import Conversation
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Answer, Desk, StepStopped
from scripts.protocol.epilepsy import Confirmation, would_flicker
from scripts.protocol.live_changes import changes_to_keep
from scripts.protocol.offer import make_offer
from scripts.protocol.outcome import VisitEnding
from scripts.protocol.participant import THANKS, WELCOME, notice_during, standing_screen
from scripts.protocol.preflight import preflight
from scripts.protocol.progress import (
    Run,
    StepRecord,
    SubjectProgress,
)
from scripts.protocol.resume import (
    STEP_CODE,
    accept,
    offer_to_accept,
    reopen,
    settle,
)
from scripts.protocol.retrain_step import reason_to_skip
from scripts.protocol.rig import measured_mains, save_rig
from scripts.protocol.setbacks import (
    Remedy,
    Setback,
    cut_short,
    halted,
    needs_skipped,
    stopped_at,
    unconfirmed,
    worth_another_try,
)
from scripts.protocol.step_model import (
    StepJob,
    StepModel,
    model_with_any_decoder,
    skipped_need,
    uses_flicker,
)
from scripts.protocol.study import Study
from scripts.report.printing import note, printable, warn


@dataclass(frozen=True)
class Visit:
    """What stays the same from a protocol to one that it offers."""

    folder: Path
    options: RunOptions
    desk: Desk
    ask: Callable[[Step], Answer] | None
    confirmation: Confirmation
    accept_changes: bool = False


class StepRunner:
    """Takes a subject through the steps that `run` has left."""

    def __init__(
        self, protocol: Protocol, progress: SubjectProgress, run: Run, visit: Visit
    ) -> None:
        self._protocol, self.progress, self.run, self.visit = protocol, progress, run, visit
        self._folder, self._desk, self._ask = visit.folder, visit.desk, visit.ask
        self._is_attended = bool(visit.ask) and visit.desk.can_ask
        self._stand_in: bool | None = None
        self._conversation = Conversation(
            visit.desk,
            progress,
            run,
            visit.folder,
            seed=protocol.seed,
            is_fast=visit.options.fast,
            is_steered=bool(visit.ask),
        )
        if not run.finished:
            self._protocol = assign_conditions(protocol, progress, run)

    def forget_changes_to(self, settings: Iterable[str]) -> None:
        """Let `settings`, which were just typed, replace what the operator set in a session."""
        self._collect_changes()
        for setting in settings:
            for name in list(self.run.changes):
                if setting in (name, name.replace(".", "_"), name.partition(".")[2]):
                    del self.run.changes[name]

    def muted_channels(self) -> dict[str, str]:
        """Return the operator's changes that mute channels, as JSON by NODE.PARAM."""
        self._collect_changes()
        return {name: text for name, text in self.run.changes.items() if name.endswith(".mute")}

    def check_ahead(self) -> None:
        progress = self.progress
        jobs = [self._job(step) for step in self._protocol.steps]
        pending = {name for name, record in self.run.steps.items() if not record.is_over}
        with suppress(InputError):  # The preflight says what is wrong with a step's model.
            if any(skipped_need(job, self.run) for job in jobs if job.step.name in pending):
                # The operator will be asked to go back to the training that was skipped.
                pending |= {job.step.name for job in jobs if job.step.kind == "train"}
        if self._is_attended and self.visit.confirmation.stated is None:
            # The question comes just before the step that needs it. The preflight shows nothing.
            jobs = [replace(job, confirmation=Confirmation(stated=True)) for job in jobs]
        self._stand_in = preflight(jobs, pending)
        self.visit.confirmation.is_rehearsal = bool(
            progress.stand_in if self._stand_in is None else self._stand_in
        )
        for step in self._protocol.steps:
            if step.offer and step.name in pending:
                make_offer(step.offer, self._protocol, progress, self.visit.options)
        has_data = any((self._folder / a).exists() for r in progress.records() for a in r.attempts)
        if has_data and {self._stand_in, progress.stand_in} == {True, False}:
            was, flag = ("a stand-in", "add") if progress.stand_in else ("a person", "leave out")
            raise InputError(
                f"The subject '{progress.subject}' is {was}, and a person's sessions never mix "
                f"with a stand-in's. Choose another --subject, or {flag} --simulated."
            )
        if self._protocol.conditions:
            self._study().check(self.visit.accept_changes)
            if unlike := self._study().unlike_settings(self.run):
                warn(
                    printable(
                        f"This visit differs from the study's earlier ones: {', '.join(unlike)}. "
                        "A new visit keeps no --set. If that is a slip, stop, and give it again."
                    )
                )

    def _study(self) -> Study:
        stand_in = self.progress.stand_in if self._stand_in is None else self._stand_in
        return Study(self._protocol, self.progress, self._folder, bool(stand_in))

    def _enrol(self) -> None:
        """Draw the order only now, so that a visit which ends before any block uses up none."""
        had_order = bool(self.run.order)
        self._study().enrol(self.run, self.visit.accept_changes)
        self._protocol = assign_conditions(self._protocol, self.progress, self.run)
        if had_order:  # A --redo must stay unsaved until the operator has agreed to its first step.
            return
        if self._stand_in is not None:
            self.progress.stand_in = self._stand_in
        self.progress.save(self._folder)

    def do_steps(self) -> VisitEnding:
        steps, position = self._protocol.steps, 0
        if not (self.run.finished or self._desk.screen):
            to_come = (step for step in steps if self.run.steps[step.name].needs_participant)
            self._desk.screen = standing_screen(map(self._job, to_come))
            self._desk.tell_participant(WELCOME)
        self._desk.show_history(self.run, self._folder)
        if self.run.finished:
            return VisitEnding("completed", _nothing_to_do(self._protocol, self.run))
        is_enrolled = False
        self._conversation.begin(steps, self._stand_in)
        while position < len(steps):
            if steps[position].turn is not None and not is_enrolled:
                try:
                    self._enrol()
                except (InputError, OSError) as error:
                    return VisitEnding("failed", f"The conditions have no order yet: {error}")
                steps, is_enrolled = self._protocol.steps, True
            step, place = steps[position], f"Step {position + 1} of {len(steps)}"
            record = self.run.steps[step.name]
            if record.is_over:
                note(f"{place}: {step.name} was {record.status} before.")
            elif ending := self._see_through(step, place):
                return ending
            if ending := self._conversation.ask_questions(step):
                return ending
            # A step that is still open has sent the visit back to an earlier one.
            position = position + 1 if self.run.steps[step.name].is_over else 0
        self._desk.tell_participant(THANKS)
        return VisitEnding("completed")

    def _see_through(self, step: Step, place: str) -> VisitEnding | None:
        """Ask, do the step, and handle its setbacks. Return an ending if the protocol must end."""
        self.show_steps(step)
        try:
            title = ", ".join(filter(None, [step.name, self.run.steps[step.name].label]))
            note(printable(f"\n{place}: {title}"), "bold")
            if not (setback := self._standing_setback(step)):
                if (answer := self._answer(step)) == "stop":
                    return stopped_at(step)
                setback = self._apply("skip" if answer == "skip" else "again", step)
            while setback:
                if ending := self._conversation.ask_questions(step):
                    return ending
                self.show_steps(step, failed=setback.ending.status == "failed")
                choice = self._desk.choose(setback.title, setback.text, list(setback.remedies))
                if (remedy := setback.remedies.get(choice, "stop")) == "stop":
                    return setback.ending
                if remedy == "offer":
                    return setback.ending._replace(offer=setback.offer)
                setback = self._apply(remedy, step, setback.back_to)
        except KeyboardInterrupt:
            return self._cut_short(step).ending._replace(interrupted=True)
        return None

    def _standing_setback(self, step: Step) -> Setback | None:
        """Return what has to be settled before the question whether to run a step."""
        record = self.run.steps[step.name]
        # A cap can be put right, so a halted check is simply made again.
        if record.status == "halted" and step.kind != "check":
            return self._with_offer(step, halted(step, record))
        if keep := offer_to_accept(step, record, self._folder):
            if self._is_attended:
                return cut_short(step, None, keep)
            # Without a question, the new attempt begins before any advice could be followed.
            advice = f" Or answer stop. {keep}" if self._ask else ""
            note(f"The last attempt was cut short, so the step starts anew.{advice}")
        return None

    def _apply(self, remedy: Remedy, step: Step, back_to: str = "") -> Setback | None:
        record = self.run.steps[step.name]
        if remedy == "go on":
            return None
        try:
            if remedy == "again":
                if skipped := skipped_need(self._job(step), self.run):
                    return needs_skipped(step, skipped)
                if not self._is_safe_to_show(step):
                    return unconfirmed(step)
                self._attempt(step, record)
            elif remedy == "skip":
                record.status = "skipped"
                self._desk.tell_participant(PLEASE_REST)
            elif remedy == "accept":
                accept(step, record, self.progress, self._folder)
            else:
                reopen(self._protocol, self.run, back_to, keep_trials=remedy == "add")
            self.progress.save(self._folder)
        except StepStopped:
            return self._cut_short(step)
        except (SynaptickError, OSError) as error:
            return self._cut_short(step, error)
        if (record := self.run.steps[step.name]).status == "started":
            return self._cut_short(step)
        if record.status == "halted":
            return self._with_offer(step, halted(step, record))
        # A shuffled control is meant to be at chance.
        is_control = step.trains and train_step.is_control(self._job(step))
        is_open = remedy == "again" and self._is_attended and not is_control
        setback = worth_another_try(step, record) if is_open else None
        return setback and self._with_offer(step, setback)

    def _with_offer(self, step: Step, setback: Setback) -> Setback:
        if not step.offer:
            return setback
        offer = make_offer(step.offer, self._protocol, self.progress, self.visit.options)
        return setback.offering(offer)

    def _is_safe_to_show(self, step: Step) -> bool:
        """Whether `step` does not flicker, or the operator has confirmed that it may."""
        confirmation = self.visit.confirmation
        if step.kind != "run" or self.visit.options.headless or confirmation.is_given:
            return True
        if not would_flicker(StepModel(self._job(step)).load()):
            return True
        return self._is_attended and confirmation.ask(self._desk.confirm)

    def _cut_short(self, step: Step, error: Exception | None = None) -> Setback:
        keep = offer_to_accept(step, self.run.steps[step.name], self._folder)
        return cut_short(step, error, keep)

    def show_steps(self, current: Step | None, failed: bool = False) -> None:
        self._desk.show_steps(self._protocol, self.progress.subject, self.run, current, failed)

    def _answer(self, step: Step) -> Answer:
        if step.kind == "retrain" and (reason := reason_to_skip(self._job(step))):
            note(f"It is skipped, because {reason}.")
            return "skip"
        if not self._conversation.introduce(step):
            return "stop"
        if step.say:
            note(printable(step.say))
        return self._ask(step) if self._ask else "run"

    def _attempt(self, step: Step, record: StepRecord) -> None:
        if step.trains:
            self._require_recordings(step)
        stem = f"run{self.run.number}_{step.name}"
        names = (f"{stem}.{number}" if number > 1 else stem for number in count(1))
        name = next(n for n in names if n not in record.kept and not (self._folder / n).exists())
        self._collect_changes()
        before = record.model_copy()
        record.attempts = [*(old for old in record.attempts if old != name), name]
        record.status, record.result, record.reason = "started", None, None
        record.answers, record.to_ask = {}, [question.name for question in step.talk.questions]
        record.settings, record.digest = list(self.run.settings), self.run.digest
        # Set now, so that a session which is accepted days later cannot displace a newer state.
        record.order = self.progress.next_order()
        if self._stand_in is not None:
            self.progress.stand_in = self._stand_in
        self.progress.save(self._folder)
        self._save_rig()
        self.show_steps(step)
        self._desk.begin(step)
        attempt, signals = self._folder / name, stop_signals_handled()
        try:
            self._desk.tell_participant(notice_during(record))
            STEP_CODE[step.kind].perform(self._job(step, name), attempt)
        except BaseException as error:
            # An attempt that left nothing is forgotten, so the one before can still be accepted.
            if not attempt.exists():
                self.run.steps[step.name] = before
                self.progress.save(self._folder)
            if isinstance(error, Exception | StepStopped):
                self._show_result(step, None, attempt)
            raise
        settle(step, record, self.progress, self._folder)
        self.progress.save(self._folder)
        if step.kind == "check":
            self._save_rig()
        # A session takes Ctrl-C as it takes its own Stop, but Ctrl-C means the whole command.
        if record.status == "started" and stop_signals_handled() != signals:
            raise KeyboardInterrupt
        self._show_result(step, record.result, attempt)

    def _save_rig(self) -> None:
        measured = measured_mains(self.progress, self.run, self._folder)
        save_rig(self._protocol, measured, self._folder)

    def _collect_changes(self) -> None:
        """Take the operator's changes from the sessions themselves, so that a kill loses none."""
        run = self.run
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
        self.show_steps(step)
        self._desk.show_result(step, result, attempt)

    def _require_recordings(self, step: Step) -> None:
        for name in step.uses:
            for session in (self._folder / each for each in self.run.steps[name].recordings):
                if not session.is_dir():
                    raise InputError(f"{session} is missing. Restore it, or use --redo {name}.")

    def _job(self, step: Step, attempt: str = "") -> StepJob:
        subject, records = self.progress.subject, self.run.steps
        # Every attempt has noise and an order of trials of its own, and can still be repeated.
        digest = hashlib.sha256(f"{self._protocol.seed}/{subject}/{attempt}".encode()).digest()
        sources = [records[name] for name in step.uses] if step.trains else []
        done = [r for r in self.progress.records() if r.kind == "run" and not r.decoder]
        done = [record for record in done if not record.condition]
        others = sorted((r for r in done if r not in sources), key=lambda record: record.order)
        protocol = self._protocol
        needs_mains = protocol.mains_hz.value is None and step.kind != "check"
        if needs_mains and (measured := measured_mains(self.progress, self.run, self._folder)):
            protocol = replace(protocol, mains_hz=Entry(measured, Place()))
        job = StepJob(
            protocol,
            step,
            subject,
            self.visit.options,
            seed=int.from_bytes(digest[:4], "big"),
            recordings=tuple(self._folder / name for r in sources for name in r.recordings),
            earlier=tuple(self._folder / name for r in others for name in r.recordings),
            desk=self._desk,
            changes=self.run.changes,
            confirmation=self.visit.confirmation,
        )
        is_flicker = step.kind != "check" and uses_flicker(job)
        history = self.progress if step.turn is None else self.progress.before_blocks(self.run)
        return replace(job, carried=history.carried(self._folder, is_flicker))


def _nothing_to_do(protocol: Protocol, run: Run) -> str:
    when = "today" if protocol.daily else f"(begun on {run.day})"
    return (
        f"This subject has already finished '{protocol.name}' {when}, so nothing was done. "
        "Add --again to run it once more."
    )
