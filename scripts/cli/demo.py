"""`synaptick demo`: the whole loop, with no hardware."""

from typing import Annotated

import typer

from scripts.cli._command import command
from scripts.cli._options import (
    ConsoleFlag,
    FastFlag,
    InlineFlag,
    InputOption,
    JsonFlag,
    OutOption,
    SecondsOption,
    SetOption,
)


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
    from scripts.cli._demo import run_demo

    model = "closed_loop" if recording is None else "playback"
    if display:
        settings = ["display=true", *(settings or ())]
    run_demo(model, recording, seconds, fast, inline, settings, out, as_json, console)
