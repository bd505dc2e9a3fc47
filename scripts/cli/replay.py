"""`synaptick replay`: run a session's inputs through its model again, and compare."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from scripts.cli._command import command
from scripts.cli._options import InlineFlag, JsonFlag, OutOption, SetOption
from scripts.report.printing import FAILED, notes, printable, report_error, warn

if TYPE_CHECKING:
    from main.replay import ReplayResult


@command
def replay(
    session: Annotated[Path, typer.Argument(metavar="SESSION", help="A session's folder.")],
    settings: SetOption = None,
    trust: Annotated[
        bool, typer.Option("--trust", help="Run the session's code, though it is not your own.")
    ] = False,
    inline: InlineFlag = False,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a recorded session again, and compare. With --out, keep the replay."""
    from main.replay import replay_session
    from main.run import RunOptions
    from scripts.report.live import report, summary_of
    from scripts.report.replay_text import OPEN_LOOP_NOTE, describe_replay
    from scripts.report.terminal import print_page

    with tempfile.TemporaryDirectory(prefix="synaptick-replay-") as scratch:
        options = RunOptions(inline=inline, out=out or Path(scratch), on_warning=warn)
        result = replay_session(session, settings or (), options, trust=trust)
        summary = summary_of(result.run)
        drift = _version_drift(session, result)
    summary |= {
        "session": summary["session"] if out else str(session.resolve()),
        "original": str(session.resolve()),
        "identical": result.identical,
        "differences": [asdict(difference) for difference in result.differences],
        "damage": result.damage,
        "not_compared": result.not_compared,
        "other_release": result.other_release,
        "refused": result.refused,
    }
    if (settings or result.other_release) and result.differences:
        summary["note"] = OPEN_LOOP_NOTE
    if not as_json:
        print_page(describe_replay(result, *([OPEN_LOOP_NOTE] if "note" in summary else [])))
    elif "note" in summary:
        notes.print(OPEN_LOOP_NOTE)
    report(summary, as_json)
    if result.damage:
        report_error(f"The recording is damaged. {' '.join(result.damage)}")
        raise typer.Exit(FAILED)
    stopped_early = result.run.status == "stopped" and not result.differences
    if not (result.identical or settings or stopped_early):
        outcome = "cannot confirm" if result.refused else "differs from"
        # The release and the versions are text from someone's session.json.
        cause = printable(f"{_likely_cause(result)}{drift}")
        report_error(f"The replay {outcome} the recording. {cause}")
        raise typer.Exit(FAILED)


def _likely_cause(result: "ReplayResult") -> str:
    from main.storage.session_folder import this_release

    if result.other_release:
        return (
            f"Synaptick {result.other_release} recorded it, and this is {this_release()}. "
            "To repeat a session bit for bit, replay it with the release that recorded it."
        )
    if result.shared_signals:
        return (
            f"Both a source and another script write '{result.shared_signals[0]}', and only its "
            "value at the end of each tick was recorded. Give the source a signal of its own."
        )
    return (
        "Either a module that is not a source reads the clock, a device or unseeded randomness "
        "(mark a script with 'source: true'), or the code or the session's files have changed."
    )


def _version_drift(session: Path, result: "ReplayResult") -> str:
    from main.session import open_session

    then = open_session(session).manifest.get("versions", {})
    now = open_session(result.run.folder or session).manifest["versions"]
    changed = [
        f"{name} {then.get(name)} -> {version}"
        for name, version in now.items()
        if then.get(name) != version and name != "synaptick"
    ]
    return f" Since the recording: {'; '.join(changed)}." if changed else ""
