"""`--console` on `run` and `demo`."""

from collections.abc import Iterable
from pathlib import Path

from main.run import RunOptions, run_session
from scripts.common.console import note
from scripts.report.live import report, status_line, summary_of, write_session_report
from scripts.web_console.console import Console


def run_with_console(
    model: str | Path, settings: Iterable[str] | None, options: RunOptions, as_json: bool
) -> None:
    """Run a session from the console, and give its summary there and in the terminal."""
    with Console() as console:
        note("Open that address in a browser, and press Start there.")
        with status_line(options) as watched:
            result = run_session(model, settings or (), console.attached(watched))
        summary = summary_of(result)
        console.show_summary(summary)
        summary["report"] = write_session_report(result.folder) if result.folder else None
        if summary["report"]:
            console.offer_report("This session's report", Path(summary["report"]))
        try:
            report(summary, as_json)
        finally:  # The report of a session that failed is wanted most.
            console.wait_for_reader()
