"""`synaptick protocol`: take a subject through the steps of a study."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from scripts.cli._command import command
from scripts.cli._options import (
    ConsoleFlag,
    FastFlag,
    HeadlessFlag,
    InlineFlag,
    JsonFlag,
    SetOption,
)
from scripts.report.printing import FAILED, note, print_json, report_error, results

FileArgument = Annotated[
    str, Argument(metavar="FILE", help="A YAML file, or a name such as first_day or first_minute.")
]
SubjectOption = Annotated[str, Option("--subject", metavar="ID", help="Who takes part.")]
YesFlag = Annotated[bool, Option("--yes", "-y", help="Run every step without asking.")]
SimulatedFlag = Annotated[
    bool, Option("--simulated", help="Put the simulated subject in the board's place.")
]
FolderOption = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The subject's folder; data/raspy/subject_ID by default."),
]
AgainFlag = Annotated[bool, Option("--again", help="Start a new run from the first step.")]
RedoOption = Annotated[
    str | None, Option("--redo", metavar="STEP", help="Do a step, and those after it, once more.")
]
AddOption = Annotated[
    str | None,
    Option("--add_trials", metavar="STEP", help="Record a step once more, and train on both."),
]
AcceptOption = Annotated[
    str | None,
    Option("--accept", metavar="STEP", help="Go on past a step that was halted or cut short."),
]
ChangesFlag = Annotated[
    bool,
    Option("--accept_changes", help="Go on although the protocol's file or a --set has changed."),
]


@command
def protocol(
    file: FileArgument,
    subject: SubjectOption,
    yes: YesFlag = False,
    simulated: SimulatedFlag = False,
    again: AgainFlag = False,
    redo: RedoOption = None,
    add_trials: AddOption = None,
    accept: AcceptOption = None,
    accept_changes: ChangesFlag = False,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    headless: HeadlessFlag = False,
    settings: SetOption = None,
    out: FolderOption = None,
    as_json: JsonFlag = False,
    console: ConsoleFlag = False,
) -> None:
    """Take a subject through a study's steps. After an interruption, the same command goes on."""
    from main.run import RunOptions
    from scripts.protocol.asking import Operator, TerminalDesk
    from scripts.protocol.definition import load_protocol
    from scripts.protocol.desk import Desk
    from scripts.protocol.resume import Choices
    from scripts.protocol.runner import run_protocol

    loaded = load_protocol(file, [*(settings or ()), *["simulated=true"] * simulated])
    options = RunOptions(fast=fast, inline=inline, headless=headless, out=out)
    choices = Choices(again, redo, accept, accept_changes, add_trials)
    with ExitStack() as stack:
        ask = Operator(rehearsal=fast).ask
        desk = TerminalDesk(can_ask=not yes) if os.isatty(0) else Desk()
        if console:
            from scripts.console.console import Console
            from scripts.protocol.console_desk import ConsoleDesk

            desk = ConsoleDesk(stack.enter_context(Console()))
            ask = desk.ask
        stack.callback(desk.close)
        outcome = run_protocol(loaded, subject, options, choices, None if yes else ask, desk)
        _report(outcome, as_json)


def _report(outcome: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(outcome)
    else:
        _print_outcome(outcome)
    if outcome["status"] in ("failed", "halted"):
        report_error(outcome["message"])
        raise typer.Exit(FAILED)
    if outcome["message"]:
        note(outcome["message"])


def _print_outcome(outcome: dict[str, Any]) -> None:
    who = outcome["subject"] + (" (a stand-in, not a person)" if outcome["stand_in"] else "")
    results.print(f"\n{outcome['protocol']} for {who}: {outcome['status']}", style="bold")
    width = max(len(step["name"]) for step in outcome["steps"])
    for step in outcome["steps"]:
        results.print(f"  {step['name']:{width}}  {step['status']:10}  {step['summary']}".rstrip())
    for key in ("folder", "decoder", "report"):
        if outcome[key]:
            results.print(f"{key.capitalize()}: {outcome[key]}")
