"""Running one session from the command line."""

import os
from collections.abc import Iterable
from pathlib import Path

from main.run import RunOptions
from scripts.protocol.asking import TerminalDesk
from scripts.protocol.single_session import load_for_subject
from scripts.report.live import run_and_report


def run_one_session(
    name: str | Path,
    settings: Iterable[str] | None,
    options: RunOptions,
    as_json: bool,
    console: bool = False,
    with_page: bool = False,
) -> None:
    """Run a model for its subject, and report on it. `with_page` also writes report.html."""
    desk = TerminalDesk() if os.isatty(0) and not options.headless else None
    model = load_for_subject(name, settings or (), desk)
    if console:
        from scripts.console.console import run_with_console

        run_with_console(model, options, as_json)
    else:
        run_and_report(model, options, as_json, with_page)
