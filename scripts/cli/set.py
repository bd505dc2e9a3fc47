"""`synaptick set`: change live parameters of a running session from another terminal."""

import json
from typing import Annotated, Any

from typer import Argument

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, SessionOption
from scripts.report.printing import print_json, printable, results

ChangesArgument = Annotated[
    list[str] | None,
    Argument(metavar="[NODE.PARAM=VALUE]...", help="With none, list what can be changed."),
]


@command
def set(
    changes: ChangesArgument = None, session: SessionOption = None, as_json: JsonFlag = False
) -> None:
    """Change live parameters of a running session. The change is recorded, and replays."""
    from main.live.remote import find_session
    from main.support.settings import read_settings

    values = {each.name: each.text for each in read_settings(changes or (), flag="synaptick set")}
    reply = find_session(session).ask({"do": "set", "values": values} if values else _STATUS)
    if as_json:
        print_json(reply)
    elif values:
        for name, value in reply["changed"].items():
            results.print(printable(f"{name} is {_spelled(value)} from tick {reply['tick']:,} on."))
    else:
        _print_parameters(reply["parameters"])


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
