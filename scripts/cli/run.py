"""`synaptick run`: run any model."""

from scripts.cli._command import command
from scripts.cli._options import (
    ConsoleFlag,
    FastFlag,
    HeadlessFlag,
    InlineFlag,
    JsonFlag,
    ModelArgument,
    OutOption,
    SecondsOption,
    SetOption,
)


@command
def run(
    model: ModelArgument,
    seconds: SecondsOption = None,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    headless: HeadlessFlag = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
    console: ConsoleFlag = False,
) -> None:
    """Run a model, and record the session."""
    from main.run import RunOptions
    from scripts.protocol.rig import with_subjects_wiring
    from scripts.report.live import run_and_report

    settings = list(map(str, with_subjects_wiring(model, settings or [])))
    options = RunOptions(seconds, fast, inline, headless, out)
    if console:
        from scripts.console.console import run_with_console

        run_with_console(model, settings, options, as_json)
    else:
        run_and_report(model, settings, options, as_json)
