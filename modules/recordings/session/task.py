"""A session's task, read through the declaration that was stored with it."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import MANIFEST, Session
from main.support.errors import InputError
from main.support.session_format import EEG_STEP, TASK, TICK_PAUSED
from modules.labels import TRIAL_ENDINGS, GameState
from modules.recordings.session.marks import OF_A_TRIAL, RESTORE, SKIP, Mark, recorded_marks
from modules.task.declaration import TASK_KEY, Declaration, from_json, undeclared
from modules.task.measures import PAIRED, Score
from modules.task.scores import FIELDS, PATH_FIELDS, Trial, trials_from


class RecordedTask:
    """The fields of task.bin by the names of the task's ports, whatever the model called them.

    A session with no declaration, such as RASPy's, is read by the customary names and codes.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self.ticks = len(session[TASK]) if TASK in session else 0
        self.declaration = undeclared()
        stored = [f for f in session.facts(TASK_KEY) if isinstance(f, dict) and "signals" in f]
        if len(stored) == 1:
            self.declaration = _parsed(stored[0], session)
        elif self.has("trial_outward") or self._has_endings():
            self.declaration = undeclared(steered=True)

    def field(self, port: str) -> str:
        """The field of task.bin that holds a port; empty if the task has no such port."""
        return self.declaration.signal(port) or ""

    def has(self, port: str, size: int = 1) -> bool:
        return self._session.has(TASK, self.field(port), size)

    def column(self, port: str) -> NDArray:
        """(ticks,) for a port of one number, and otherwise (ticks, size)."""
        return self._session.column(TASK, self.field(port))

    def codes(self, port: str, default: int) -> NDArray[np.int64]:
        """A whole number for each tick: `default` if the task had no such port."""
        return self._whole(self.field(port), default)

    def ended(self) -> NDArray[np.bool_]:
        """Whether each tick shows an outcome."""
        return np.isin(self.codes("game_state", 0), self.declaration.outcomes)

    def paused(self) -> NDArray[np.bool_]:
        return self._whole(TICK_PAUSED, 0) != 0

    def running(self) -> NDArray[np.bool_]:
        """Whether the task went on in each tick: it was not paused, and had a signal."""
        return ~self.paused() & (self.codes("signal_ok", 1) != 0)

    def scored(self) -> NDArray[np.bool_]:
        """Whether each tick counts in the task's own scores."""
        return self.running() & (self.codes("trial_outward", 1) != 0) & ~self.rejected()

    @cached_property
    def marks(self) -> list[Mark]:
        return recorded_marks(self._session)

    def trial_of(self, mark: Mark) -> int | None:
        """The `trial_index` that a mark means. None if the session has no trials."""
        if mark.trial is not None or not self.has("trial_index"):
            return mark.trial
        # A mark is taken before its tick's step. That step shows the trial that a skip ends.
        return int(self._indices[mark.tick if mark.kind == SKIP else max(0, mark.tick - 1)])

    @cached_property
    def rejected_trials(self) -> list[int]:
        """The `trial_index` of each trial that took place, and was rejected and not restored."""
        last = {self.trial_of(m): m.kind for m in self.marks if m.kind in OF_A_TRIAL}
        took_place = np.unique(self._indices).tolist() if last and self.has("trial_index") else []
        return [index for index in took_place if last.get(index, RESTORE) != RESTORE]

    def rejected(self) -> NDArray[np.bool_]:
        """Whether each tick belongs to a rejected trial."""
        if not self.rejected_trials:
            return np.zeros(self.ticks, bool)
        return np.isin(self._indices, self.rejected_trials)

    def waiting(self) -> NDArray[np.bool_]:
        """Whether each tick is part of the wait for the operator's start."""
        return np.logical_and.accumulate(self.paused())

    @cached_property
    def _indices(self) -> NDArray[np.int64]:
        return self.codes("trial_index", 0)

    def newest_samples(self) -> NDArray[np.int64]:
        """The newest record of eeg.bin at each tick, or -1."""
        return self._whole(EEG_STEP, -1)

    def samples_so_far(self, positions: NDArray) -> NDArray[np.int64]:
        """At each tick, lost ones included. `positions` numbers the records of eeg.bin."""
        newest = np.maximum.accumulate(self.newest_samples()).clip(-1, len(positions) - 1)
        return np.where(newest < 0, 0, positions[newest] + 1)

    def trials(self) -> list[Trial] | None:
        """Every trial but the rejected. None if the task or the session tells no outcomes."""
        sizes = dict.fromkeys((*FIELDS, "trial_index"), 1)
        sizes |= dict.fromkeys(("target_pos", *PATH_FIELDS), 2)
        columns = {port: self.column(port) for port, size in sizes.items() if self.has(port, size)}
        if self.declaration.signals:
            # A task that has declared itself need not have a target, or trials that do not count.
            columns.setdefault("target_pos", np.full((self.ticks, 2), np.nan, np.float32))
            columns.setdefault("trial_outward", np.ones(self.ticks, np.int8))
        if not (self.declaration.outcomes and columns.keys() >= set(FIELDS)):
            return None
        times = columns["trial_time"]
        if columns["game_state"].dtype.kind != "i" or not np.all((times >= 0) & (times < 1e9)):
            return None
        records = np.empty(self.ticks, [(n, c.dtype, c.shape[1:]) for n, c in columns.items()])
        for name in list(columns):
            records[name] = columns.pop(name)
        trials = trials_from(records, skips=any(mark.kind in OF_A_TRIAL for mark in self.marks))
        rejected = self.rejected()
        return [trial for trial in trials if not rejected[trial.rows.stop - 1]]

    def wrong_targets(self) -> bool:
        """Whether a selection could be wrong."""
        wrong = GameState.WRONG_TARGET_SELECTED
        if self.declaration.signals:
            return wrong in self.declaration.outcomes
        return self._layout().get("wrong_targets") is True or wrong in self.codes("game_state", 0)

    def choices(self, trials: list[Trial]) -> int:
        """How many targets could be selected. If the session does not say, how many were cued."""
        targets = self.declaration.targets or self._layout().get("targets")
        if isinstance(targets, list | tuple) and targets:
            return len(targets)
        return len({trial.cue for trial in trials if trial.outward})

    def _layout(self) -> dict[str, Any]:
        """What the task told the readers of its cursor, which older sessions have too."""
        found: Any = self._session.manifest
        for key in ("signals", self.field("decoded_pos"), "info"):
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    def measure(self, score: Score) -> float | None:
        """One of the task's own scores. None if the session does not hold what it needs."""
        columns = self._scored_columns(score)
        return score.measure(*columns) if columns else None

    def shuffled(self, score: Score) -> list[float]:
        """The values of a score's control. Empty if it has none."""
        columns = self._scored_columns(score) if score.control else []
        return score.shuffled(*columns) if columns else []

    def _scored_columns(self, score: Score) -> list[NDArray]:
        fields = self._session[TASK].dtype if self.ticks else np.dtype([])
        if self.field(score.of[0]) not in (fields.names or ()):
            return []
        shape = fields[self.field(score.of[0])].shape
        size = shape[0] if shape and score.statistic in PAIRED else 1
        if not all(self.has(port, size) for port in score.of):
            return []
        scored = self.scored()
        return [self.column(port).reshape(-1, size)[scored] for port in score.of]

    def _has_endings(self) -> bool:
        return bool(np.isin(self.codes("game_state", 0), list(TRIAL_ENDINGS)).any())

    def _whole(self, field: str, default: int) -> NDArray[np.int64]:
        if not self._session.has(TASK, field):
            return np.full(self.ticks, default, np.int64)
        values = self._session.column(TASK, field)
        if values.dtype.kind == "f":
            return np.where(np.abs(values) < np.float32(2**53), values, default).astype(np.int64)
        return values.astype(np.int64)


def _parsed(stored: object, session: Session) -> Declaration:
    try:
        return from_json(stored)
    except InputError as error:
        raise InputError(
            f"{session.folder / MANIFEST} is damaged: {error} "
            "Move it aside to open the .bin files without it."
        ) from None
