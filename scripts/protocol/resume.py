"""Choosing the run to go on with, and bringing its records up to date."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from importlib.metadata import version
from pathlib import Path

from main.support.errors import InputError, suggest
from main.support.locations import BUNDLED_MODELS
from scripts.protocol import check_step, retrain_step, session_step, train_step
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.kept_settings import with_kept_settings
from scripts.protocol.progress import Carried, Run, StepRecord, SubjectProgress, reads_flicker
from scripts.report.printing import note, warn

RELEASE = version("synaptick")
STEP_CODE = {"check": check_step, "run": session_step, "train": train_step, "retrain": retrain_step}
"""Each has `perform(job, folder)`, and `read_result(folder)`, which is None unless it finished."""


@dataclass(frozen=True)
class Choices:
    """The operator's options for repeating or accepting steps."""

    again: bool = False
    """Start a new run. One that was started so today, and then interrupted, goes on instead."""
    redo: str | None = None
    """A step to do once more. Those after it are too, unless it is a check."""
    accept: str | None = None
    """A step to take as completed, though `stop_if` halted it or it was cut short."""
    accept_changes: bool = False
    """Go on although the protocol's file or a setting has changed."""
    add_trials: str | None = None
    """As `redo`, for a step that training uses: its new trials are added to the earlier ones."""

    @property
    def amends(self) -> bool:
        return bool(self.redo or self.accept or self.add_trials)


def choose_run(
    protocol: Protocol, progress: SubjectProgress, folder: Path, choices: Choices
) -> Run:
    """The protocol's last run, with `choices` applied, or else a new one. Saves nothing."""
    _add_missing_scores(progress, folder)
    if (run := _earlier_run(protocol, progress, choices)) is None:
        return _new_run(protocol, progress, choices.again)
    _follow_update(protocol, run)
    if run.finished and not choices.amends:
        if run.digest != protocol.digest:
            warn(f"{protocol.path} has changed since this run.")
        return run
    _notice_changes(protocol, run, choices)
    for step in protocol.steps:
        if run.steps[step.name].status in ("started", "halted"):
            with suppress(InputError):  # What a crash left unreadable was not finished.
                settle(step, run.steps[step.name], progress, folder)
    if choices.accept:
        step = _named(protocol, choices.accept)
        accept(step, run.steps[step.name], progress, folder)
    if choices.redo and choices.add_trials and _named(protocol, choices.redo).kind != "check":
        raise InputError(
            "--redo starts afresh, and --add_trials keeps the earlier trials. Give one of them."
        )
    if choices.redo:
        reopen(protocol, run, choices.redo)
    if choices.add_trials:
        reopen(protocol, run, choices.add_trials, keep_trials=True)
    return run


def with_visits_settings(
    protocol: Protocol, progress: SubjectProgress, choices: Choices
) -> Protocol:
    """Give `protocol` the settings of the run that it is about to go on with, if there is one."""
    run = _earlier_run(protocol, progress, choices)
    if run is None or (run.finished and not choices.amends):
        return protocol
    return with_kept_settings(protocol, run, choices.accept_changes)


def _earlier_run(protocol: Protocol, progress: SubjectProgress, choices: Choices) -> Run | None:
    """Return the protocol's last run, or None if a new one is to begin."""
    run = next((run for run in reversed(progress.runs) if run.protocol == protocol.name), None)
    amends = choices.amends
    # The advice to amend a run is followed with the command that began it, --again and all.
    if amends and (run is None or (choices.again and not run.again)):
        raise InputError(
            f"--redo, --add_trials and --accept need an earlier run of '{protocol.name}', and no "
            "--again."
        )
    if amends:
        return run
    is_due = run and run.finished and protocol.daily and run.day != date.today()
    if run is None or is_due or (choices.again and not _is_interrupted_repeat(run, protocol)):
        return None
    return run


def settle(step: Step, record: StepRecord, progress: SubjectProgress, folder: Path) -> None:
    """Judge the last attempt by what is in its folder, so that a kill cannot lose a result."""
    if (result := STEP_CODE[step.kind].read_result(folder / record.attempts[-1])) is None:
        return
    record.result = result
    reasons = (rule.met_by(result, blinded=record.code is not None) for rule in step.stop_if)
    record.reason = next(filter(None, reasons), None)
    if record.reason:
        record.status = "halted"
    else:
        _complete(record, progress, folder)


def offer_to_accept(step: Step, record: StepRecord, folder: Path) -> str:
    """Explain how to keep a recording that was cut short; empty if there is none to keep."""
    if (step.kind, record.status) == ("run", "started"):
        with suppress(InputError):
            if result := session_step.read_short_result(folder / record.attempts[-1]):
                return (
                    f"To keep the {result['seconds'] or 0:,.0f} s that were recorded instead, give "
                    f"the command with --accept {step.name}."
                )
    return ""


def _add_missing_scores(progress: SubjectProgress, folder: Path) -> None:
    """Add the scores that a new release computes. A score that is stored never changes."""
    if progress.release == RELEASE:
        return
    progress.release = RELEASE
    for record in progress.records():
        if record.kind == "run" and record.result and record.attempts:
            with suppress(InputError):  # The report tells of a session that is damaged.
                attempt = folder / record.attempts[-1]
                fresh = session_step.read_result(attempt, ("completed", *session_step.CUT_SHORT))
                record.result = (fresh or {}) | record.result


def _complete(record: StepRecord, progress: SubjectProgress, folder: Path) -> None:
    attempt, carried = folder / record.attempts[-1], Carried()
    if record.kind == "train" or (record.result or {}).get("retrained"):
        carried, record.order = Carried(attempt), progress.next_order()
    # A condition hands on nothing, or the next one would start from what it taught the filter.
    elif record.kind == "run" and not record.condition:
        kind = reads_flicker(attempt / session_step.DECODER_COPY)
        carried = session_step.handed_on(attempt, progress.carried(folder, kind))
    record.decoder, record.kalman_state = (
        path.relative_to(folder).as_posix() if path else None for path in carried
    )
    record.status = "completed"


def _is_interrupted_repeat(run: Run, protocol: Protocol) -> bool:
    is_over = run.finished or any(record.status == "halted" for record in run.steps.values())
    return run.again and not is_over and (run.day, run.digest) == (date.today(), protocol.digest)


def _new_run(protocol: Protocol, progress: SubjectProgress, again: bool) -> Run:
    run = Run(
        number=len(progress.runs) + 1,
        protocol=protocol.name,
        digest=protocol.digest,
        release=RELEASE,
        settings=list(protocol.typed),
        day=date.today(),
        again=again,
        steps={step.name: StepRecord(kind=step.kind) for step in protocol.steps},
    )
    progress.runs.append(run)
    return run


def _follow_update(protocol: Protocol, run: Run) -> None:
    """Take on a shipped protocol that changed with the release, and skip the steps it gained."""
    is_shipped = protocol.path.resolve().is_relative_to(BUNDLED_MODELS.resolve())
    if is_shipped and run.release != RELEASE and run.digest != protocol.digest:
        if not run.finished:
            note(
                f"Synaptick and its protocol '{protocol.name}' were updated since this run began. "
                "The run goes on with the new version, and skips any step that was added."
            )
        run.digest = protocol.digest
        run.steps = {
            step.name: StepRecord(kind=step.kind, status="skipped") for step in protocol.steps
        } | run.steps
    run.release = RELEASE


def _notice_changes(protocol: Protocol, run: Run, choices: Choices) -> None:
    if run.digest != protocol.digest and not choices.accept_changes:
        raise InputError(
            f"{protocol.path} has changed since this run began. Restore it, go on with the new "
            "version with --accept_changes, or start a new run with --again."
        )
    if run.day != date.today():
        note(f"This run began on {run.day}. If the cap was refitted, --redo its check.")
    run.digest, run.settings = protocol.digest, list(protocol.typed)
    for step in protocol.steps:
        record = run.steps.setdefault(step.name, StepRecord(kind=step.kind))
        if record.kind != step.kind:
            raise InputError(f"{step.place}: '{step.name}' was a {record.kind} step. Rename it.")
    # A step that has left the file keeps its place in the history, if it has any.
    current = {step.name: run.steps[step.name] for step in protocol.steps}
    begun = {name: r for name, r in run.steps.items() if r.attempts or r.is_over}
    run.steps = {name: r for name, r in begun.items() if name in current or r.attempts} | current


def _named(protocol: Protocol, name: str) -> Step:
    steps = {step.name: step for step in protocol.steps}
    if name not in steps:
        raise InputError(f"The protocol has no step '{name}'. {suggest(name, steps)}")
    return steps[name]


def accept(step: Step, record: StepRecord, progress: SubjectProgress, folder: Path) -> None:
    if record.status == "completed":
        return
    if record.status == "started" and step.kind == "run":
        record.result = session_step.read_short_result(folder / record.attempts[-1])
        record.reason = session_step.CUT_SHORT[record.result["status"]] if record.result else None
    if record.result is None:
        raise InputError(
            f"The step '{step.name}' has no result to accept: no stop_if halted it, and it "
            "left no recording. Leave out --accept to do it."
        )
    record.accepted = True
    _complete(record, progress, folder)


def reopen(protocol: Protocol, run: Run, name: str, keep_trials: bool = False) -> None:
    """Make a step, and unless it is a check those after it, pending again."""
    first = _named(protocol, name)
    trained_on = {used for step in protocol.steps if step.trains for used in step.uses}
    if keep_trials and name not in trained_on:
        raise InputError(f"No step trains on '{name}', so it has no trials to add to. Use --redo.")
    later = protocol.steps[protocol.steps.index(first) :]
    for step in [first] if first.kind == "check" else later:
        record = run.steps[step.name]
        # Trials that are added to one step must not cost training those of a later one.
        kept = record.recordings if keep_trials and step.name in trained_on else []
        run.steps[step.name] = StepRecord(
            kept=kept, **record.model_dump(include={"kind", "attempts", "condition", "code"})
        )
    run.finished = False
