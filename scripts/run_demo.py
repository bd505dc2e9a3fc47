"""`synaptick demo`: the whole loop with no hardware. As a script, plays the bundled recording."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from scripts.common.console import command, run_as_script
from scripts.common.options import (
    ConsoleFlag,
    FastFlag,
    InlineFlag,
    JsonFlag,
    OutOption,
    SecondsOption,
    SetOption,
)

DEMO_SECONDS = 30.0

InputOption = Annotated[
    Path | None, typer.Option("--input", metavar="FILE", help="A recording to play and decode.")
]


@command
def demo(
    recording: InputOption = None,
    seconds: SecondsOption = None,
    display: Annotated[bool, typer.Option("--display", help="Show it in a window.")] = False,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
    console: ConsoleFlag = False,
) -> None:
    """Close the loop with a simulated subject for 30 s, or decode a recording."""
    model = "closed_loop" if recording is None else "playback"
    if display:
        settings = ["display=true", *(settings or ())]
    _run(model, recording, seconds, fast, inline, settings, out, as_json, console)


@command
def play_back(
    recording: InputOption = None,
    seconds: SecondsOption = None,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Filter, decode and log a recording, by default the bundled one, with no screen."""
    _run("playback", recording, seconds, fast, inline, settings, out, as_json)


def _run(
    model: str,
    recording: Path | None,
    seconds: float | None,
    fast: bool,
    inline: bool,
    settings: list[str] | None,
    out: Path | None,
    as_json: bool,
    console: bool = False,
) -> None:
    from main.locations import BUNDLED_MODELS
    from main.run import RunOptions
    from scripts.demo_playback import choose_playback
    from scripts.report.live import run_and_report

    options = RunOptions(DEMO_SECONDS if seconds is None else seconds, fast, inline, out=out)
    with ExitStack() as stack:
        if recording is not None:
            settings = [f"input={recording.absolute()}", *(settings or ())]
            model, settings = stack.enter_context(choose_playback(recording, settings))
        path = BUNDLED_MODELS / "demo" / model
        if console:
            from scripts.web_console.console import run_with_console

            run_with_console(path, settings, options, as_json)
        else:
            run_and_report(path, settings, options, as_json, with_page=True)


if __name__ == "__main__":
    run_as_script(play_back)
