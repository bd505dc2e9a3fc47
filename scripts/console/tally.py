"""How far a running task has got, and its scores so far, without the rejected trials."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.labels import GameState
from modules.task.declaration import Declaration
from modules.task.scores import Trial, score, trials_from
from modules.task.selections import score_selections
from scripts.report.summary import selection_scores, task_score_lines

MAX_ROWS = 20_000
"""Beyond this many ticks, a task's own scores come from an evenly spaced sample of them."""
_TRIAL = np.dtype(
    [
        *((name, "i8") for name in ("game_state", "state_task", "trial_outward")),
        ("trial_time", "f8"),
        ("target_pos", "f8", 2),
    ]
)


class Tally:
    """Knows the task only by its declaration."""

    def __init__(self, task: Declaration, dt: float) -> None:
        self.rejected: set[int] = set()
        """By `trial_index`."""
        self.trial: int | None = None
        self._task, self._dt = task, dt
        self._trials: dict[int, Trial] = {}
        self._counted, self._calibrating = 0, False
        self._running_s, self._slot = 0.0, -1
        self._ports = {port for declared in task.scores.values() for port in declared.of}
        self._rows: dict[str, NDArray] = {}
        self._stride, self._scored = 1, 0

    def column(self, ticks: NDArray, port: str, default: float | None = None) -> Any:
        """One of the task's ports at each tick: (ticks, numbers). Else `default`, or None."""
        if (signal := self._task.signal(port)) in (ticks.dtype["values"].names or ()):
            return ticks["values"][signal].reshape(len(ticks), -1)
        return None if default is None else np.full((len(ticks), 1), default)

    def add(self, ticks: NDArray) -> None:
        """One or more records of the journal."""
        if (index := self.column(ticks, "trial_index")) is None:
            return
        index = np.nan_to_num(index[:, 0]).astype(np.int64)
        self.trial = int(index[-1])
        self._counted = int(np.nan_to_num(self.column(ticks, "trials", self.trial)[-1, 0]))
        self._calibrating = bool(self.column(ticks, "calibrating", 0)[-1, 0])
        running = (ticks["paused"] == 0) & (self.column(ticks, "signal_ok", 1)[:, 0] != 0)
        self._running_s += self._dt * np.diff(ticks["slot"], prepend=self._slot)[running].sum()
        self._slot = int(ticks["slot"][-1])
        outward = self.column(ticks, "trial_outward", 1)[:, 0] != 0
        if self._task.signals and self._task.outcomes:
            self._add_trials(ticks, index, outward)
        if self._ports:
            self._add_rows(ticks, index, np.flatnonzero(running & outward))

    def progress(self) -> dict[str, Any] | None:
        task = self._task
        if self.trial is None:
            return None
        text, shares = f"{task.trial_name} {self._counted + 1}", []
        if total := task.planned_trials:
            text = f"{task.trial_name} {min(self._counted + 1, total)} of {total}"
            shares.append(self._counted / total)
        if task.planned_s:
            shares.append(self._running_s / task.planned_s)
        share = min(1.0, max(shares)) if shares else None
        return {"text": "Calibration" if self._calibrating else text, "share": share}

    def scores(self) -> list[dict[str, str]]:
        lines = []
        if self._trials:
            kept = [trial for index, trial in self._trials.items() if index not in self.rejected]
            found = score(kept)
            lines.append(("Hits", f"{found.hits} of {found.trials}"))
            lines.append(("Hits a minute", f"{found.hits_per_min:.1f}"))
            if GameState.WRONG_TARGET_SELECTED in self._task.outcomes:
                selections = score_selections(kept, len(self._task.targets))
                lines.append(("Selections", selection_scores(vars(selections))))
        if self._rows:
            rows = ~np.isin(self._rows["trial_index"].ravel(), list(self.rejected))
            # A shuffled control takes 39 times as long, and is left to the summary.
            own = {
                key: {"title": declared.title, "unit": declared.unit}
                | {"value": declared.measure(*(self._rows[port][rows] for port in declared.of))}
                for key, declared in self._task.scores.items()
            }
            lines += task_score_lines({"task_scores": own})
        if self.rejected:
            lines.append(("Rejected", f"{len(self.rejected)}"))
        return [{"name": name, "text": text} for name, text in lines]

    def _add_trials(self, ticks: NDArray, index: NDArray, outward: NDArray) -> None:
        """A trial's last tick tells all that the headline scores need."""
        states = self.column(ticks, "game_state", 0)[:, 0]
        last = np.isin(states, self._task.outcomes) | np.append(np.diff(index) != 0, True)
        records = np.zeros(len(ticks), _TRIAL)
        records["game_state"], records["trial_outward"] = states, outward
        records["trial_time"] = self.column(ticks, "trial_time", 0)[:, 0]
        for row in np.flatnonzero(last).tolist():
            known = self._trials.get(number := int(index[row]))
            if not (known and known.outcome):
                self._trials[number] = trials_from(records[row : row + 1])[0]

    def _add_rows(self, ticks: NDArray, index: NDArray, scored: NDArray) -> None:
        chosen = scored[-self._scored % self._stride :: self._stride]
        self._scored += len(scored)
        columns = {port: self.column(ticks, port, np.nan) for port in self._ports}
        for port, column in (columns | {"trial_index": index[:, None]}).items():
            self._rows[port] = np.concatenate([self._rows.get(port, column[:0]), column[chosen]])
        if len(self._rows["trial_index"]) > MAX_ROWS:
            self._rows = {port: column[::2] for port, column in self._rows.items()}
            self._stride *= 2
