"""`synaptick analyze`: rates, labels, continuity and timing of a recorded session."""

from pathlib import Path
from typing import Annotated

import typer

from main.errors import InputError
from scripts.console import command, print_json, run_as_script
from scripts.options import JsonFlag


@command
def analyze(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[SESSION]", help="A session's folder, ours or RASPy's."),
    ] = None,
    latest: Annotated[
        bool, typer.Option("--latest", help="Take the newest session under data/raspy/.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a recorded session: rates, labels, lost samples and timing."""
    from main.session import latest_session, open_session
    from scripts.report.analysis import analyze_session
    from scripts.report.terminal import print_analysis

    if latest == (folder is not None):
        raise InputError("Give either a session's folder or --latest.")
    analysis = analyze_session(open_session((folder or latest_session()).resolve()))
    if as_json:
        print_json(analysis)
    else:
        print_analysis(analysis)


if __name__ == "__main__":
    run_as_script(analyze)
