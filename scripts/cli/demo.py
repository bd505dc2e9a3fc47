"""`synaptick demo`: the whole loop, with no hardware."""

from typing import Annotated

import typer

from main.support.errors import InputError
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
    choose: Annotated[
        bool, typer.Option("--choose", help="Choose from a menu instead, for up to five minutes.")
    ] = False,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
    console: ConsoleFlag = False,
) -> None:
    """Close the loop with a simulated subject for 30 s, or decode a recording."""
    from scripts.cli._demo import CHOOSING_SECONDS, choosing_model, run_demo

    model = "closed_loop" if recording is None else "playback"
    if choose:
        if recording is not None:
            raise InputError(
                "--choose takes no --input, because a recording cannot answer questions. To "
                "choose with its trials, use: synaptick run sim/recorded_choose"
            )
        model = choosing_model(settings or ())
        seconds = CHOOSING_SECONDS[model] if seconds is None else seconds
    if display:
        settings = ["display=true", *(settings or ())]
    run_demo(model, recording, seconds, fast, inline, settings, out, as_json, console)
