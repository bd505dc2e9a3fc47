"""Run a model with RASPy's flags: `python scripts/run_model.py --model NAME`."""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from main.support.errors import InputError
from main.support.locations import OUTPUT_ROOT
from scripts.cli._command import command, run_as_script
from scripts.cli._options import (
    FastFlag,
    HeadlessFlag,
    InlineFlag,
    JsonFlag,
    OutOption,
    SecondsOption,
    SetOption,
)

ModelOption = Annotated[
    str, Option("--model", metavar="MODEL", help="A YAML file, or a name under models/.")
]
ModuleArgsOption = Annotated[
    str,
    Option(
        "--module_args",
        metavar="WORDS",
        help='Parameters, as in "--every_node 1 /NODE --key value".',
    ),
]
DataFolderOption = Annotated[
    str | None,
    Option(
        "--data_folder",
        metavar="DIR",
        help="The folder to create, under data/raspy/ if it is a bare name. "
        "It may hold {date} and {counter}.",
    ),
]
SaveOption = Annotated[str, Option("--save", metavar="True|False", help="Record the session.")]
LogfileOption = Annotated[
    str, Option("--logfile", metavar="True|False", help="Keep what modules print in logfile.log.")
]
OverwriteFlag = Annotated[
    bool, Option("-overwrite_params", help="Accepted: --module_args always sets parameters.")
]


@command
def run_model(
    model: ModelOption,
    module_args: ModuleArgsOption = "",
    data_folder: DataFolderOption = None,
    save: SaveOption = "True",
    logfile: LogfileOption = "True",
    overwrite_params: OverwriteFlag = False,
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
    from scripts.cli._session import run_one_session

    if data_folder and out:
        raise InputError("--data_folder and --out both name the session's folder. Give one.")
    options = RunOptions(
        seconds=seconds,
        fast=fast,
        inline=inline,
        headless=headless,
        out=session_folder(data_folder) if data_folder else out,
        save=_yes_or_no("--save", save),
        logfile=_yes_or_no("--logfile", logfile),
    )
    run_one_session(model, [*module_settings(module_args), *(settings or ())], options, as_json)


def session_folder(data_folder: str) -> Path:
    folder = Path(data_folder).expanduser()
    is_bare = folder.name == data_folder.rstrip("/\\")
    return OUTPUT_ROOT / folder if is_bare else folder


def module_settings(module_args: str) -> list[str]:
    """`--a 1 /NODE --b 2` as the settings `*.a=1` and `NODE.b=2`."""
    lexer = shlex.shlex(module_args, posix=True)
    # Backslashes belong to Windows paths, and # to colours.
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        words = iter(list(lexer))
    except ValueError:
        raise InputError("--module_args has a quotation mark that is never closed.") from None
    node, settings = "*", []
    for word in words:
        if word.startswith("/") and word[1:]:
            node = "*" if word == "/global" else word[1:]
        elif word.startswith("--") and word[2:]:
            key, equals, attached = word[2:].partition("=")
            value = attached if equals else next(words, None)
            if value is None or (value.startswith("--") and not equals):
                raise InputError(f"In --module_args, {word} needs a value after it.")
            settings.append(f"{node}.{key}={value}")
        else:
            raise InputError(f"--module_args takes /NODE and --key value, not '{word}'.")
    return settings


def _yes_or_no(flag: str, text: str) -> bool:
    from main.support.yaml_file import parse_value

    value = parse_value(text).value
    if value not in (True, False):
        raise InputError(f"{flag} takes True or False, not '{text}'.")
    return bool(value)


if __name__ == "__main__":
    run_as_script(run_model)
