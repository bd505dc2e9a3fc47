"""`synaptick set` and `synaptick mark`: steer a running session from another terminal."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from main.errors import InputError
from scripts.common.console import command, print_json, printable, results
from scripts.common.options import JsonFlag

SessionOption = Annotated[
    Path | None,
    Option("--session", metavar="FOLDER", help="The session's folder, if several are running."),
]
ChangesArgument = Annotated[
    list[str] | None,
    Argument(metavar="[NODE.PARAM=VALUE]...", help="With none, list what can be changed."),
]
TextArgument = Annotated[str, Argument(metavar="[TEXT]", help="The note, or a reason.")]
RejectFlag = Annotated[bool, Option("--reject", help="Leave the trial out of scores and training.")]
RestoreFlag = Annotated[bool, Option("--restore", help="Undo the trial's rejection.")]
SkipFlag = Annotated[bool, Option("--skip", help="Reject the trial, and go on to the next.")]
TrialOption = Annotated[
    int | None,
    Option("--trial", metavar="N", min=1, help="Which trial, from 1; by default the present one."),
]


@command
def set(
    changes: ChangesArgument = None, session: SessionOption = None, as_json: JsonFlag = False
) -> None:
    """Change live parameters of a running session. The change is recorded, and replays."""
    from main.live.remote import find_session
    from main.settings import split_settings

    values = dict(split_settings(changes or (), flag="synaptick set"))
    reply = find_session(session).ask({"do": "set", "values": values} if values else _STATUS)
    if as_json:
        print_json(reply)
    elif values:
        for name, value in reply["changed"].items():
            results.print(printable(f"{name} is {_spelled(value)} from tick {reply['tick']:,} on."))
    else:
        _print_parameters(reply["parameters"])


@command
def mark(
    text: TextArgument = "",
    reject: RejectFlag = False,
    restore: RestoreFlag = False,
    skip: SkipFlag = False,
    trial: TrialOption = None,
    session: SessionOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Record a note in a running session, or reject or skip a trial."""
    from main.live.remote import find_session

    kinds = [k for k, given in (("reject", reject), ("restore", restore), ("skip", skip)) if given]
    if len(kinds) > 1:
        raise InputError("Give only one of --reject, --restore and --skip.")
    request = {"do": "mark", "kind": kinds[0] if kinds else "note", "text": text}
    reply = find_session(session).ask(request | {"trial": trial and trial - 1})
    if as_json:
        print_json(reply)
    else:
        results.print(f"Recorded at tick {reply['tick']:,}.")


_STATUS = {"do": "status"}


def _print_parameters(parameters: list[dict[str, Any]]) -> None:
    for item in parameters:
        chosen = "" if item["value"] is not None else item["automatic"]
        value = _spelled(item["value"]) + (f" ({chosen})" if chosen else "")
        results.print(printable(f"{item['name']}={value} {item['unit']}".rstrip()))
        results.print(printable(f"    {item['help']}"))
    if not parameters:
        results.print("This session has no live parameter.")


def _spelled(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
