"""Options that mean the same in every command."""

from enum import Enum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def set_option(help: str) -> Any:
    """`--set`, with a line on what this command lets it set."""
    return Option("--set", metavar="NAME=VALUE", help=f"{help} May be repeated.")


def split_names(text: str | None) -> list[str] | None:
    """The names in an option's `A,B,...`."""
    return None if text is None else text.replace(",", " ").split()


ModelArgument = Annotated[
    str, Argument(metavar="MODEL", help="A YAML file, or a name under models/.")
]
JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The folder to create. Never overwrites anything."),
]
SetOption = Annotated[list[str] | None, set_option("Set a model's variable or a node.parameter.")]
TrainingSetOption = Annotated[list[str] | None, set_option("Set a training option.")]
ReadingSetOption = Annotated[
    list[str] | None,
    set_option(
        "Settle an ambiguous file: rate_hz, unit, stream, board, channel_names, eeg_columns, "
        "marker_column or encoding; for XDF also marker_stream and marker_offset_s."
    ),
]
ChannelNamesOption = Annotated[
    str | None, Option("--channels", metavar="A,B,...", help="The electrode on each input.")
]
SessionOption = Annotated[
    Path | None,
    Option("--session", metavar="FOLDER", help="The session's folder, if several are running."),
]
InputOption = Annotated[
    Path | None, Option("--input", metavar="FILE", help="A recording to play and decode.")
]
SecondsOption = Annotated[
    float | None, Option("--seconds", metavar="N", help="End after this much session time.")
]
FastFlag = Annotated[bool, Option("--fast", help="Run as fast as possible, not on the clock.")]
InlineFlag = Annotated[bool, Option("--inline", help="Run every module in this one process.")]
ConsoleFlag = Annotated[
    bool, Option("--console", help="Watch and steer it from a web page, whose address is printed.")
]
HeadlessFlag = Annotated[bool, Option("--headless", help="Leave out the display.")]


def choices(kind: type[Enum]) -> str:
    """The placeholder of an option that takes one of these."""
    return "|".join(member.value for member in kind)
