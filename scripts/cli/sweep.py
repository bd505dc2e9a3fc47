"""`synaptick sweep`: subjects, folds and options in parallel, compared across subjects."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from main.support.stop_signals import stop_request
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, TrainingSetOption
from scripts.report.printing import (
    FAILED,
    notes,
    print_json,
    printable,
    report_error,
    results,
    warn,
)

if TYPE_CHECKING:
    from Offline_EEGNet.sweep.table import Row

_UNLIMITED_WIDTH = 10_000


@command
def sweep(
    configs: Annotated[
        list[Path], Argument(metavar="CONFIG", help="Training configurations, one a subject.")
    ],
    spans: Annotated[
        list[str] | None, Option("--grid", metavar="NAME=A,B,...", help="Try each of these values.")
    ] = None,
    settings: TrainingSetOption = None,
    workers: Annotated[
        int | None, Option(metavar="N", help="Local processes; by default one a core, up to 8.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder to create, or a sweep's to resume.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Cross-validate several configurations and options in parallel, and compare them."""
    from Offline_EEGNet.sweep.grid import parse_grid
    from Offline_EEGNet.sweep.plan import plan_sweep, plan_warnings
    from Offline_EEGNet.sweep.run import TABLE, run_sweep
    from Offline_EEGNet.sweep.store import check_folder
    from Offline_EEGNet.sweep.workers import check_worker_count
    from scripts.report.sweep_report import describe_sweep, write_sweep_report
    from scripts.report.terminal import print_page

    check_worker_count(workers, scheduler)
    check_folder(out)
    entries = plan_sweep(configs, parse_grid(settings or (), spans or ()))
    for warning in plan_warnings(entries):
        warn(warning)
    with stop_request() as stop:
        result = run_sweep(entries, out, workers, scheduler, stop, notes.print)
    page, report = describe_sweep(result), write_sweep_report(result)
    if as_json:
        print_json(result.summary() | {"verdict": page.verdict, "report": report})
    else:
        _print_table(result.rows)
        results.print()
        print_page(page)
        results.print(f"\nTable: {result.folder / TABLE}")
        if report:
            results.print(f"Report: {report}")
    for failure in result.failures:
        report_error(failure)
    if left := result.jobs - result.ran - result.reused:
        notes.print(f"{left} of {result.jobs} jobs are left. Run again with --out {result.folder}")
    if result.failures:
        raise typer.Exit(FAILED)


def _print_table(rows: "list[Row]") -> None:
    from rich.console import Console
    from rich.table import Column, Table

    from scripts.report.sweep_report import rows_table

    described = rows_table(rows)
    words = described.titles[: described.text_columns]
    scores = [Column(name, justify="right") for name in described.titles[len(words) :]]
    table = Table(*words, *scores, box=None, pad_edge=False)
    for cells in described.rows:
        table.add_row(*map(printable, cells))
    # Fitting the terminal would cut off the ends of paths, which is where subjects differ.
    Console(width=_UNLIMITED_WIDTH, markup=False, highlight=False, emoji=False).print(table)
    for config, stand_in in dict.fromkeys((row.config, row.stand_in) for row in rows):
        if stand_in:
            results.print(f"{config} is from a stand-in, not a person: {stand_in}")
