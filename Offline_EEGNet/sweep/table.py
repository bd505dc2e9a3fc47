"""A sweep's one table: a row for each configuration and combination of options."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean

from main.support.spreadsheet import guard_cell
from Offline_EEGNet.sweep.job import FoldScore
from Offline_EEGNet.sweep.plan import SweepRow


@dataclass(frozen=True)
class Row:
    """Means are given only once every fold is done: a part would not compare with other rows."""

    config: str
    options: dict[str, str]
    """The spanned options, as they were typed."""
    accuracy: float | None
    folds: list[float | None]
    baselines: dict[str, float]
    chance: float
    stand_in: str


def make_row(entry: SweepRow, scores: Mapping[str, FoldScore]) -> Row:
    """`scores` holds the finished jobs, by key."""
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
    """What is not done is an empty cell."""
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
