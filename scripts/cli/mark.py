"""`synaptick mark`: record a note in a running session, or reject a trial."""

from typing import Annotated

from typer import Argument, Option

from main.support.errors import InputError
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, SessionOption
from scripts.report.printing import print_json, results

TextArgument = Annotated[str, Argument(metavar="[TEXT]", help="The note, or a reason.")]
RejectFlag = Annotated[bool, Option("--reject", help="Leave the trial out of scores and training.")]
RestoreFlag = Annotated[bool, Option("--restore", help="Undo the trial's rejection.")]
SkipFlag = Annotated[bool, Option("--skip", help="Reject the trial, and go on to the next.")]
TrialOption = Annotated[
    int | None,
    Option(
        "--trial", metavar="N", min=1, help="Its number on the console; by default the present."
    ),
]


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
    reply = find_session(session).ask(request | {"trial": trial})
    if as_json:
        print_json(reply)
    else:
        results.print(f"Recorded at tick {reply['tick']:,}.")
