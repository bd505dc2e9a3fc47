"""The progress and scores of a running task, by the same code that `analyze` uses.

Each batch of ticks is read once. Only a record of each trial, and a bounded sample of the ticks,
is kept.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.live.trials import TrialNumbers
from modules.analysis.headline import own_score, trial_scores
from modules.labels import GameState
from modules.recordings.session.marks import SKIP, Mark, Rejections
from modules.recordings.session.task import TaskTicks
from modules.task.declaration import Declaration
from modules.task.scores import Trial
from modules.task.selections import SELECTIONS
from scripts.report.page import Facts
from scripts.report.summary import score_lines

MAX_ROWS = 20_000
"""Beyond this many ticks, a task's own scores come from an evenly spaced sample of them."""


class JournalTicks(TaskTicks):
    """A task's ports in some records of the journal."""

    def __init__(self, declaration: Declaration, records: NDArray) -> None:
        self.declaration, self.ticks, self._records = declaration, len(records), records

    def paused(self) -> NDArray[np.bool_]:
        return self._records["paused"] != 0

    @property
    def has_selections(self) -> bool:
        streams = self._records.dtype["counts"].names or ()
        return self.declaration.signals.get(SELECTIONS) in streams

    def _field_type(self, field: str) -> np.dtype | None:
        values = self._records.dtype["values"]
        return values[field] if field in (values.names or ()) else None

    def _read(self, field: str) -> NDArray:
        values = self._records["values"][field]
        return values[:, 0] if values.shape[1:] == (1,) else values


class Tally:
    """Running totals of a task, which it knows only by its declaration."""

    def __init__(self, task: Declaration, dt: float) -> None:
        self.trial: int | None = None
        """The newest `trial_index`."""
        self._task, self._dt = task, dt
        self._batch_indices: list[int] = []
        self._trial_before_batch: int | None = None
        self._begun: set[int] = set()
        self._rejections = Rejections()
        self._trials: dict[int, Trial] = {}
        self._selected: set[int] | None = None
        """In a menu, the `trial_index` of each trial that has ended."""
        self.numbers = TrialNumbers()
        self._calibrating = self._replaces_skips = False
        self._unplanned: set[int] = set()
        """Calibration trials and replaced ones, which come on top of the planned number."""
        self._movement: dict[int, NDArray] = {}
        """For each trial, the length of the user's steps and of the copilot's."""
        self._running_s, self._slot = 0.0, -1
        self._rows: dict[str, NDArray] = {}
        self._stride, self._rows_seen = 1, 0

    def add(self, records: NDArray) -> None:
        """Count the next batch: one or more records of the journal."""
        batch = JournalTicks(self._task, records)
        if not batch.has("trial_index"):
            return
        indices = batch.codes("trial_index", 0)
        self._trial_before_batch, self._batch_indices = self.trial, indices.tolist()
        self.trial = int(indices[-1])
        self._begun.update(self._batch_indices)
        batch.count_trials(self.numbers)
        calibrating = batch.codes("calibrating", 0) != 0
        self._unplanned.update(indices[calibrating].tolist())
        self._calibrating, self._replaces_skips = bool(calibrating[-1]), batch.has("trials")
        self._add_movement(batch, indices)
        slots_passed = np.diff(records["slot"], prepend=self._slot)
        self._running_s += self._dt * slots_passed[batch.running()].sum()
        self._slot = int(records["slot"][-1])
        if self._task.signals:
            self._add_trials(batch)
        if batch.is_menu:
            ended = batch.ended() | (batch.codes("trial_ended", 0) != 0)
            self._selected = {*(self._selected or ()), *indices[ended].tolist()}
        if self._task.scores:
            self._add_rows(batch, indices)

    def add_mark(self, mark: Mark) -> int | None:
        """Apply a mark whose tick counts from the newest batch's start, and return its trial."""
        trial = mark.trial
        if trial is None and self._batch_indices:
            trial = self._batch_indices[max(0, mark.trial_tick)]
            if mark.trial_tick < 0 and self._trial_before_batch is not None:
                trial = self._trial_before_batch
        self._rejections.add(mark, trial)
        skipped = mark.kind == SKIP and self._replaces_skips
        if skipped and trial is not None and not self.numbers.is_return(trial):
            self._unplanned.add(trial)
        return trial

    def last_ended(self) -> int | None:
        """Return the number of the newest trial that is over."""
        returning = self.trial is not None and self.numbers.is_return(self.trial)
        number = self.numbers.newest - (not returning)
        return number if number > 0 else None

    def progress(self) -> dict[str, Any] | None:
        task = self._task
        if self.trial is None:
            return None
        text, shares = f"{task.trial_name} {max(1, self.numbers.newest)}", []
        if task.planned_trials:
            total = task.planned_trials + len(self._unplanned)
            text += f" of {total}"
            shares.append((self.last_ended() or 0) / total)
        if task.planned_s:
            shares.append(self._running_s / task.planned_s)
        share = min(1.0, max(shares)) if shares else None
        return {"text": "Calibration" if self._calibrating else text, "share": share}

    def scores(self) -> list[dict[str, str]]:
        """Describe the scores so far as the summary does, without the rejected trials."""
        rejected = self._rejections.among(self._begun)
        found = self._trial_scores(set(rejected)) | {"task_scores": self._own_scores(rejected)}
        lines = Facts(score_lines(found)).lines()
        kept = (steps for trial, steps in self._movement.items() if trial not in rejected)
        own, pushed = sum(kept, np.zeros(2))
        if pushed:
            share = pushed / (own + pushed)
            lines.insert(0, ("Assisted", f"{share:.0%} by copilot"))
        if rejected:
            lines.append(("Rejected", str(len(self.numbers.labels(rejected)))))
        return [{"name": name, "text": text} for name, text in lines]

    def _trial_scores(self, rejected: set[int]) -> dict[str, Any]:
        chosen = {} if self._selected is None else {"selections": self._selected}
        has_outcome = any(trial.outcome for trial in self._trials.values())
        if not self._trials or (chosen and not (self._task.intention or has_outcome)):
            return chosen
        kept = [trial for index, trial in self._trials.items() if index not in rejected]
        can_be_wrong = GameState.WRONG_TARGET_SELECTED in self._task.outcomes
        return chosen | trial_scores(kept, len(self._task.targets) if can_be_wrong else None)

    def _own_scores(self, rejected: list[int]) -> dict[str, Any]:
        """Measure the task's own scores. Their shuffled controls are too slow to show live."""
        if not self._rows:
            return {}
        kept = ~np.isin(self._rows["trial_index"].ravel(), rejected)
        return {
            key: own_score(score, [self._rows[port][kept] for port in score.of], bool(rejected))
            for key, score in self._task.scores.items()
            if self._rows.keys() >= set(score.of)
        }

    def _add_movement(self, batch: JournalTicks, indices: NDArray) -> None:
        ports = ("cursor_step", "copilot_step")
        if not all(batch.has(port, 2) for port in ports):
            return
        lengths = np.array([np.hypot(*batch.column(port).T) for port in ports], float)
        outward = batch.outward()
        for trial in set(indices[outward].tolist()):
            moved = np.nansum(lengths[:, outward & (indices == trial)], axis=1)
            self._movement[trial] = self._movement.get(trial, 0) + moved

    def _add_trials(self, batch: JournalTicks) -> None:
        """Keep each trial's last part, which has its outcome and duration, but not its path."""
        for trial in batch.all_trials(skips=True) or ():
            index = self._batch_indices[trial.rows.stop - 1]
            if not (index in self._trials and self._trials[index].outcome):
                self._trials[index] = trial

    def _add_rows(self, batch: JournalTicks, indices: NDArray) -> None:
        outward = np.flatnonzero(batch.outward())
        chosen = outward[-self._rows_seen % self._stride :: self._stride]
        self._rows_seen += len(outward)
        columns = {"trial_index": indices[:, None]}
        for score in self._task.scores.values():
            columns.update(zip(score.of, batch.score_columns(score), strict=False))
        for port, column in columns.items():
            self._rows[port] = np.concatenate([self._rows.get(port, column[:0]), column[chosen]])
        if len(self._rows["trial_index"]) > MAX_ROWS:
            self._rows = {port: column[::2] for port, column in self._rows.items()}
            self._stride *= 2
