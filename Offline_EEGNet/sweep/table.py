"""A sweep's table: a row for each configuration and combination of options."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from main.support.spreadsheet import guard_value
from Offline_EEGNet.sweep.job import FoldScore
from Offline_EEGNet.sweep.plan import SweepRow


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
    subject: str
    setting: str
    shuffled: bool


def make_row(entry: SweepRow, scores: Mapping[str, FoldScore]) -> Row:
    """Make a row from `scores`, which holds the finished jobs by key."""
    folds = [scores[job.key].accuracy if job.key in scores else None for job in entry.jobs]
    done = [accuracy for accuracy in folds if accuracy is not None]
    accuracy, baselines = fmean(done) if len(done) == len(folds) else None, {}
    if entry.baseline_jobs and all(job.key in scores for job in entry.baseline_jobs):
        by_fold = [scores[job.key].baselines for job in entry.baseline_jobs]
        baselines = {name: fmean(fold[name] for fold in by_fold) for name in by_fold[0]}
    return Row(
        config=entry.config,
        options=entry.combination,
        accuracy=accuracy,
        folds=folds,
        baselines=baselines,
        chance=entry.chance,
        stand_in=entry.stand_in,
        subject=entry.subject,
        setting=entry.setting,
        shuffled=entry.options.shuffle_labels,
    )


def baseline_names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row.baselines))


def flatten(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Give every row the same columns, with None for what is not done."""
    baselines, fold_count = baseline_names(rows), max(len(row.folds) for row in rows)
    records = []
    for row in rows:
        folds = [*row.folds, *[None] * (fold_count - len(row.folds))]
        records.append(
            {
                "config": row.config,
                **{name: text for name, text in row.options.items() if name != "stand_in"},
                "accuracy": row.accuracy,
                **{f"baseline_{name}": row.baselines.get(name) for name in baselines},
                "chance": row.chance,
                **{f"fold_{number}": fold for number, fold in enumerate(folds, 1)},
                "stand_in": row.stand_in,
                "subject": row.subject,
                "setting": row.setting,
                "shuffled": row.shuffled,
            }
        )
    return records


def format_csv(rows: Sequence[Row]) -> str:
    """Format the table as CSV. An unfinished job leaves an empty cell."""
    records, text = flatten(rows), io.StringIO()
    writer = csv.writer(text)
    for cells in (records[0], *(record.values() for record in records)):
        writer.writerow(map(guard_value, cells))
    return text.getvalue()
