"""`synaptick analyze`: what recorded sessions show, in the terminal and as an HTML report."""

from pathlib import Path
from typing import Annotated

import typer

from main.support.errors import InputError
from scripts.cli._command import command
from scripts.cli._options import JsonFlag
from scripts.report.printing import print_json, printable, results


@command
def analyze(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(metavar="SESSION", help="Sessions' folders, ours or RASPy's."),
    ] = None,
    latest: Annotated[
        bool, typer.Option("--latest", help="Take the newest session under data/raspy/.")
    ] = False,
    report: Annotated[
        Path | None,
        typer.Option("--report", metavar="FILE.html", help="Also write a page with figures."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Check recorded sessions: scores, rates, lost samples and timing."""
    from main.session import latest_session, open_session
    from modules.analysis.class_names import class_names
    from modules.analysis.session import analyze_session, in_time_order
    from scripts.report.summary import describe_analysis
    from scripts.report.terminal import print_page

    if latest == bool(folders):
        raise InputError("Give either a session's folder or --latest.")
    sessions = in_time_order(open_session(f.resolve()) for f in folders or [latest_session()])
    analyses = [analyze_session(session) for session in sessions]
    page = None
    if report:
        from scripts.report.session_report import write_report

        page = str(write_report(sessions, report, analyses=analyses))
    if as_json:
        several = {"sessions": analyses} if len(analyses) > 1 else {}
        print_json(analyses[-1] | several | {"report": page})
        return
    for index, (session, analysis) in enumerate(zip(sessions, analyses, strict=True)):
        if index:
            results.rule()
        print_page(describe_analysis(analysis, class_names([session])))
    if page:
        results.print(printable(f"\nReport: {page}"))
