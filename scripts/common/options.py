"""Options that mean the same in every command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ModelArgument = Annotated[
    str, Argument(metavar="MODEL", help="A YAML file, or a name under models/.")
]
JsonFlag = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
OutOption = Annotated[
    Path | None,
    Option("--out", metavar="DIR", help="The folder to create. Never overwrites anything."),
]
SetOption = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a variable, an option or a node.parameter."),
]
SecondsOption = Annotated[
    float | None, Option("--seconds", metavar="N", help="End after this much session time.")
]
FastFlag = Annotated[bool, Option("--fast", help="Run as fast as possible, not on the clock.")]
InlineFlag = Annotated[bool, Option("--inline", help="Run every module in this one process.")]
HeadlessFlag = Annotated[bool, Option("--headless", help="Leave out the display.")]
