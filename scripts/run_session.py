"""`synaptick run`: run any model."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from main.errors import InputError
from scripts.common.console import command, run_as_script
from scripts.common.options import (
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

if TYPE_CHECKING:
    from main.yaml_file import Entry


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
    from scripts.report.live import run_and_report

    warn_of_wiring(model, settings or [])
    options = RunOptions(seconds, fast, inline, headless, out)
    if console:
        from scripts.web_console.console import run_with_console

        run_with_console(model, settings, options, as_json)
    else:
        run_and_report(model, settings, options, as_json)


def warn_of_wiring(model: "str | Path | Entry", settings: list[str]) -> None:
    from main.planning.model import load_model

    with suppress(InputError):  # A fault of the model is for the run to report.
        if (loaded := load_model(model, settings)).subject:
            from scripts.protocol.rig import warn_if_wiring_is_left_out

            warn_if_wiring_is_left_out(loaded)


if __name__ == "__main__":
    run_as_script(run)
