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
    from scripts.cli._session import run_one_session

    options = RunOptions(seconds, fast, inline, headless, out)
    run_one_session(model, settings, options, as_json, console)
