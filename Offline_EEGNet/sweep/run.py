"""Cross-validating many configurations and options at once: `run_sweep(plan_sweep(...), out)`."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Event
from typing import Any

from main.support.errors import SynaptickError
from Offline_EEGNet.config import find_device
from Offline_EEGNet.sweep.comparison import Comparison, compare
from Offline_EEGNet.sweep.job import FoldJob, FoldScore
from Offline_EEGNet.sweep.plan import SweepRow
from Offline_EEGNet.sweep.store import SweepStore
from Offline_EEGNet.sweep.table import Row, format_csv, make_row
from Offline_EEGNet.sweep.workers import (
    check_workers,
    connect,
    default_workers,
    run_locally,
    run_on_cluster,
)

TABLE = "results.csv"


@dataclass(frozen=True)
class SweepResult:
    """The table, the comparisons across subjects, and how many jobs were run now or found done."""

    folder: Path
    jobs: int
    ran: int
    reused: int
    failures: list[str]
    rows: list[Row]
    comparisons: list[Comparison]
    guessed_subjects: list[str]

    @property
    def status(self) -> str:
        """Whether the sweep is "completed", "stopped" or "failed"."""
        if self.failures:
            return "failed"
        return "completed" if self.ran + self.reused == self.jobs else "stopped"

    def summary(self) -> dict[str, Any]:
        """Return the result as `sweep --json` prints it."""
        paths = {"folder": str(self.folder), "table": str(self.folder / TABLE)}
        comparisons = [comparison.summary() for comparison in self.comparisons]
        return {"status": self.status} | asdict(self) | paths | {"comparisons": comparisons}


def run_sweep(
    entries: Sequence[SweepRow],
    out: Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    stop: Event | None = None,
    tell: Callable[[str], None] | None = None,
) -> SweepResult:
    """Do the jobs that `out` lacks, until all have ended or `stop` is set, and write the table."""
    stop, tell = stop or Event(), tell or (lambda line: None)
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
    named = {name for entry in entries for name in entry.source.named}
    guessed = [entry.subject for entry in entries if entry.subject and entry.subject not in named]
    return SweepResult(
        folder=store.folder,
        jobs=len(jobs),
        ran=len(scores) - reused,
        reused=reused,
        failures=failures,
        rows=rows,
        comparisons=compare(entries, rows),
        guessed_subjects=list(dict.fromkeys(guessed)),
    )


def _distinct_jobs(entries: Sequence[SweepRow]) -> tuple[list[FoldJob], dict[str, str]]:
    """Rows with the same data and options share their jobs. Also gives each job's name, by key."""
    jobs, names = [], {}
    for entry in entries:
        for number, job in enumerate(entry.jobs, 1):
            if job.key not in names:
                names[job.key] = f"{entry.name}, fold {number}"
                jobs.append(job)
    return jobs, names
