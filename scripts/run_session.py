"""`synaptick run`: run any model."""

from scripts.common.console import command, run_as_script
from scripts.common.options import (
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
) -> None:
    """Run a model, and record the session."""
    from main.run import RunOptions
    from scripts.report.live import run_and_report

    run_and_report(model, settings, RunOptions(seconds, fast, inline, headless, out), as_json)


if __name__ == "__main__":
    run_as_script(run)
