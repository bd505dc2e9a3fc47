"""Running a session from the command line: its status line, and its summary at the end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import typer
from rich.live import Live
from rich.text import Text

from main.planning.model import Model
from main.run import Progress, RunOptions, RunResult, run_session
from main.session import LOGFILE, open_session
from modules.analysis.headline import summarize, summarize_unsaved
from scripts.report.printing import (
    FAILED,
    notes,
    print_json,
    printable,
    report_error,
    results,
    warn,
)
from scripts.report.summary import print_summary

REPORT = "report.html"


def run_and_report(
    model: Model, options: RunOptions, as_json: bool, with_page: bool = False
) -> None:
    """Run a session and print its summary. `with_page` also writes report.html in its folder."""
    with status_line(options) as watched:
        result = run_session(model, options=watched)
    summary = summary_of(result)
    if with_page:
        summary["report"] = write_session_report(result.folder) if result.folder else None
    report(summary, as_json)


def write_session_report(folder: Path) -> str | None:
    """Write report.html in a session's folder. A failure only warns, so the summary follows."""
    try:
        from scripts.report.session_report import write_report

        return str(write_report([open_session(folder)], folder / REPORT))
    except (Exception, KeyboardInterrupt) as error:
        warn(
            f"The report was not written ({str(error) or type(error).__name__}). "
            f"Try again with: synaptick analyze {folder} --report {REPORT}"
        )
        return None


def summary_of(result: RunResult) -> dict[str, Any]:
    if not result.folder:
        return summarize_unsaved(result)
    return summarize(open_session(result.folder)) | {"status": result.status, "error": result.error}


def report(summary: dict[str, Any], as_json: bool) -> None:
    """Print a session's summary, and exit with status 1 if it failed."""
    if as_json:
        print_json(summary)
    else:
        # The cause goes to standard error, once.
        print_summary(summary | {"error": "its cause follows."})
        if summary.get("report"):
            results.print(printable(f"Report: {summary['report']}"))
    if summary["status"] == "failed":
        log = Path(summary["session"] or "") / LOGFILE
        report_error(f"{summary['error']}" + (f" Details: {log}" if log.is_file() else ""))
        raise typer.Exit(FAILED)


@contextmanager
def status_line(options: RunOptions) -> Iterator[RunOptions]:
    """Yield `options` with callbacks that keep one line of the terminal up to date."""
    announced = False
    # The terminal is only written to by rich's own thread, so that it never holds up a tick.
    live = Live(
        Text("Starting..."),
        console=notes,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )

    def show(progress: Progress) -> None:
        nonlocal announced
        if not announced:
            announced = True
            if "decoder" in progress.facts and not options.blinded:
                notes.print(f"Decoder: {progress.facts['decoder']}")
            where = f"recording in {progress.folder}" if progress.folder else "recording nothing"
            notes.print(f"Running, and {where}. Ctrl-C stops.")
        live.update(Text(_progress_text(progress, options)))

    if notes.is_terminal and not options.inline:
        live.start()
    try:
        yield replace(options, on_progress=show, on_warning=warn)
    finally:
        live.stop()


def _progress_text(progress: Progress, options: RunOptions) -> str:
    total = f" of {options.seconds:g}" if options.seconds else ""
    text = (
        f"{progress.seconds:.1f}{total} s{'  PAUSED' if progress.paused else ''} | "
        f"{progress.ticks:,} ticks, {progress.overruns:,} late"
    )
    # A condition with one more stage takes longer over each tick.
    return text if options.blinded else f"{text} | {progress.tick_us:,.0f} us a tick"
