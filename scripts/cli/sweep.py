"""`synaptick sweep`: subjects, folds and options in parallel, and one table of accuracies."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from main.support.errors import InputError
from main.support.stop_signals import stop_request
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, TrainingSetOption
from scripts.report.printing import FAILED, notes, print_json, report_error, results, warn

if TYPE_CHECKING:
    from Offline_EEGNet.sweep.run import Row

MAX_WORKERS = 60
"""Windows can wait on no more pipes at once."""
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
    """Cross-validate several configurations and options in parallel."""
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine, --scheduler for a cluster. Give only one.")
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}.")
    from Offline_EEGNet.sweep.plan import parse_grid, plan_sweep
    from Offline_EEGNet.sweep.run import TABLE, run_sweep
    from Offline_EEGNet.sweep.store import check_folder

    check_folder(out)
    entries = plan_sweep(configs, parse_grid(settings or (), spans or ()))
    for warning in dict.fromkeys(f"{e.config}: {text}" for e in entries for text in e.warnings):
        warn(warning)
    with stop_request() as stop:
        result = run_sweep(entries, out, workers, scheduler, stop, notes.print)
    if as_json:
        print_json(result.summary())
    else:
        _print_table(result.rows)
        results.print(f"Table: {result.folder / TABLE}")
    for failure in result.failures:
        report_error(failure)
    if left := result.jobs - result.ran - result.reused:
        notes.print(f"{left} of {result.jobs} jobs are left. Run again with --out {result.folder}")
    if result.failures:
        raise typer.Exit(FAILED)


def _print_table(rows: "list[Row]") -> None:
    from rich.console import Console
    from rich.table import Column, Table

    from Offline_EEGNet.sweep.run import baseline_names

    baselines = baseline_names(rows)
    scores = ["folds done", "accuracy", *(f"{name}\nbaseline" for name in baselines), "chance"]
    headings = [Column(name, justify="right") for name in scores]
    table = Table("config", *rows[0].options, *headings, box=None, pad_edge=False)
    for row in rows:
        done = f"{sum(fold is not None for fold in row.folds)}/{len(row.folds)}"
        shares = (row.accuracy, *map(row.baselines.get, baselines), row.chance)
        cells = ("-" if share is None else f"{share:.1%}" for share in shares)
        table.add_row(row.config, *row.options.values(), done, *cells)
    # Fitting the terminal would cut off the ends of paths, which is where subjects differ.
    Console(width=_UNLIMITED_WIDTH, markup=False, highlight=False, emoji=False).print(table)
    for config, stand_in in dict.fromkeys((row.config, row.stand_in) for row in rows):
        if stand_in:
            results.print(f"{config} is from a stand-in, not a person: {stand_in}")
