"""Cross-validating many configurations and options at once: `run_sweep(plan_sweep(...), out)`."""

import csv
import io
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import fmean
from threading import Event
from typing import Any

from main.support.errors import SynaptickError
from main.support.spreadsheet import guard_cell
from Offline_EEGNet.config import find_device
from Offline_EEGNet.sweep.job import FoldJob, FoldScore
from Offline_EEGNet.sweep.plan import SweepRow
from Offline_EEGNet.sweep.store import SweepStore
from Offline_EEGNet.sweep.workers import (
    check_workers,
    connect,
    default_workers,
    run_locally,
    run_on_cluster,
)

TABLE = "results.csv"


@dataclass(frozen=True)
class Row:
    """A row of the table. It has means only once every fold is done, so that rows compare."""

    config: str
    options: dict[str, str]
    """The spanned options, as they were typed."""
    accuracy: float | None
    folds: list[float | None]
    baselines: dict[str, float]
    chance: float
    stand_in: str


def make_row(entry: SweepRow, scores: Mapping[str, FoldScore]) -> Row:
    """Make a row from `scores`, which holds the finished jobs by key."""
    folds = [scores[job.key].accuracy if job.key in scores else None for job in entry.jobs]
    done = [accuracy for accuracy in folds if accuracy is not None]
    accuracy, baselines = fmean(done) if len(done) == len(folds) else None, {}
    if entry.baseline_jobs and all(job.key in scores for job in entry.baseline_jobs):
        by_fold = [scores[job.key].baselines for job in entry.baseline_jobs]
        baselines = {name: fmean(fold[name] for fold in by_fold) for name in by_fold[0]}
    return Row(
        entry.config, entry.combination, accuracy, folds, baselines, entry.chance, entry.stand_in
    )


def baseline_names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.baselines))


def format_csv(rows: Sequence[Row]) -> str:
    """Format the table as CSV. An unfinished job leaves an empty cell."""
    baselines, fold_count = baseline_names(rows), max(len(row.folds) for row in rows)
    spanned = [name for name in rows[0].options if name != "stand_in"]
    text = io.StringIO()
    writer = csv.writer(text)
    scores = ["accuracy", *(f"baseline_{name}" for name in baselines), "chance"]
    folds = [f"fold_{index + 1}" for index in range(fold_count)]
    writer.writerow(["config", *spanned, *scores, *folds, "stand_in"])
    for row in rows:
        names = map(guard_cell, (row.config, *map(row.options.__getitem__, spanned)))
        means = (row.accuracy, *map(row.baselines.get, baselines), row.chance)
        padding = [None] * (fold_count - len(row.folds))
        writer.writerow([*names, *means, *row.folds, *padding, guard_cell(row.stand_in)])
    return text.getvalue()


@dataclass(frozen=True)
class SweepResult:
    """The table, and how many jobs were run now or found done."""

    folder: Path
    jobs: int
    ran: int
    reused: int
    failures: list[str]
    rows: list[Row]

    @property
    def status(self) -> str:
        if self.failures:
            return "failed"
        return "completed" if self.ran + self.reused == self.jobs else "stopped"

    def summary(self) -> dict[str, Any]:
        """What `sweep --json` prints."""
        paths = {"folder": str(self.folder), "table": str(self.folder / TABLE)}
        return {"status": self.status} | asdict(self) | paths


def run_sweep(
    entries: Sequence[SweepRow],
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    stop: Event | None = None,
    tell: Callable[[str], None] = lambda line: None,
) -> SweepResult:
    """Do the jobs that `out` lacks, until all have ended or `stop` is set, and write the table."""
    stop = stop or Event()
    jobs, names = _distinct_jobs(entries)
    failures = []
    with ExitStack() as stack:
        if scheduler is None:
            for device in {job.config.options.device for job in jobs}:
                find_device(device)
        else:
            client = stack.enter_context(connect(scheduler))
            if not check_workers(client, jobs):
                tell(f"{scheduler} has no workers yet. The jobs will wait for one.")
        store = SweepStore(out)
        scores = {job.key: score for job in jobs if (score := store.load(job))}
        missing, reused = [job for job in jobs if job.key not in scores], len(scores)
        tell(f"{len(jobs)} jobs, {reused} done before. Saving to {store.folder}")
        if scheduler is None:
            outcomes = run_locally(missing, workers or default_workers(), stop)
        else:
            outcomes = run_on_cluster(client, missing, stop)
        try:
            for count, (job, outcome) in enumerate(stack.enter_context(closing(outcomes)), 1):
                if isinstance(outcome, FoldScore):
                    store.save(job, outcome)
                    scores[job.key], outcome_text = outcome, f"{outcome.accuracy:.1%}"
                else:
                    failures.append(f"{names[job.key]}: {outcome}")
                    outcome_text = "failed"
                tell(f"[{reused + count}/{len(jobs)}] {names[job.key]}: {outcome_text}")
        except SynaptickError as error:
            failures.append(str(error))
    rows = [make_row(entry, scores) for entry in entries]
    store.write(TABLE, format_csv(rows))
    return SweepResult(store.folder, len(jobs), len(scores) - reused, reused, failures, rows)


def _distinct_jobs(entries: Sequence[SweepRow]) -> tuple[list[FoldJob], dict[str, str]]:
    """Rows with the same data and options share their jobs. Also gives each job's name, by key."""
    jobs, names = [], {}
    for entry in entries:
        for number, job in enumerate(entry.jobs, 1):
            if job.key not in names:
                names[job.key] = f"{entry.name}, fold {number}"
                jobs.append(job)
    return jobs, names
