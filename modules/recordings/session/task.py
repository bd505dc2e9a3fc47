"""A session's task, read through the declaration that was stored with it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.live.trials import TrialNumbers
from main.loop.clock import UNSEEN_KEY
from main.messages import Message
from main.session import MANIFEST, Session
from main.support.errors import InputError
from main.support.session_format import EEG_STEP, TASK, TICK_PAUSED
from modules.labels import TRIAL_ENDINGS, Cue, GameState
from modules.recordings.session.marks import (
    OF_A_TRIAL,
    Mark,
    Rejections,
    message_streams,
    recorded_marks,
)
from modules.task.declaration import TASK_KEY, Declaration, from_json, undeclared
from modules.task.measures import PAIRED, Score
from modules.task.scores import FIELDS, PATH_FIELDS, Reach, Trial, trials_from
from modules.task.selections import SELECTIONS


class TaskTicks(ABC):
    """A task's ports over some ticks, whatever the model called their signals.

    `RecordedTask` reads them from a session's files, and the console from a running session.
    """

    declaration: Declaration
    ticks: int

    @abstractmethod
    def paused(self) -> NDArray[np.bool_]:
        """Tell whether the session was paused in each tick."""

    @abstractmethod
    def _field_type(self, field: str) -> np.dtype | None:
        """Return the type of a field in one tick, or None if there is no such field."""

    @abstractmethod
    def _read(self, field: str) -> NDArray:
        """Return a field as (ticks,) if it holds one number, and otherwise as (ticks, size)."""

    @property
    @abstractmethod
    def has_selections(self) -> bool:
        """Whether the task tells what was chosen, in the messages of its output `selections`."""

    @property
    def is_menu(self) -> bool:
        """Whether the task has selections and no cursor."""
        return self.has_selections and not self.has("decoded_pos", 2)

    def field(self, port: str) -> str:
        """Name the field that holds a port. The name is empty if the task has no such port."""
        return self.declaration.signal(port) or ""

    def has(self, port: str, size: int = 1) -> bool:
        return self._size(self.field(port)) == size

    def column(self, port: str) -> NDArray:
        """Return a port as (ticks,) if it holds one number, and otherwise as (ticks, size)."""
        return self._read(self.field(port))

    def codes(self, port: str, default: int) -> NDArray[np.int64]:
        """Return a whole number for each tick: `default` if the task has no such port."""
        return self._whole(self.field(port), default)

    def ended(self) -> NDArray[np.bool_]:
        """Tell whether each tick shows an outcome."""
        return np.isin(self.codes("game_state", 0), self.declaration.outcomes)

    def running(self) -> NDArray[np.bool_]:
        """Tell whether the task went on in each tick: not paused or held, and with a signal."""
        has_signal, held = self.codes("signal_ok", 1) != 0, self.codes("decoder_hold", 0) != 0
        return ~self.paused() & has_signal & ~held

    def outward(self) -> NDArray[np.bool_]:
        """Tell whether each tick is a running one of a trial that counts in the scores."""
        return self.running() & (self.codes("trial_outward", 1) != 0)

    def count_trials(self, numbers: TrialNumbers) -> None:
        """Add the trials of these ticks to `numbers`."""
        if self.has("trial_index"):
            outward, calibrating = self.codes("trial_outward", 1), self.codes("calibrating", 0)
            numbers.add(self.codes("trial_index", 0), outward, calibrating)

    def all_trials(self, skips: bool) -> list[Trial] | None:
        """List every trial, or return None if the ticks do not tell outcomes.

        With `skips`, a trial also ends where `trial_index` goes on without an outcome.
        """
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
        if self.has("options"):
            columns["options"] = self.codes("options", 0).clip(0)
        records = np.empty(self.ticks, [(n, c.dtype, c.shape[1:]) for n, c in columns.items()])
        for name in list(columns):
            records[name] = columns.pop(name)
        trials = trials_from(records, skips)
        return [replace(trial, reach=Reach()) for trial in trials] if self.is_menu else trials

    def score_columns(self, score: Score) -> list[NDArray]:
        """Return the ports that a score needs, each (ticks, size), or none if one is missing."""
        size = self._size(self.field(score.of[0])) if score.statistic in PAIRED else 1
        if not (self.ticks and size and all(self.has(port, size) for port in score.of)):
            return []
        return [self.column(port).reshape(-1, size) for port in score.of]

    def _size(self, field: str) -> int | None:
        """Count the real numbers in a field. None if it is missing, or holds something else."""
        dtype = self._field_type(field)
        if dtype is None or dtype.base.kind not in "biuf" or dtype.ndim > 1:
            return None
        return dtype.shape[0] if dtype.shape else 1

    def _whole(self, field: str, default: int) -> NDArray[np.int64]:
        if self._size(field) != 1:
            return np.full(self.ticks, default, np.int64)
        values = self._read(field)
        if values.dtype.kind == "f":
            return np.where(np.abs(values) < np.float32(2**53), values, default).astype(np.int64)
        return values.astype(np.int64)


class RecordedTask(TaskTicks):
    """The task of a recorded session, with the operator's marks.

    A session with no declaration, such as RASPy's, is read by the customary names and codes.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self.ticks = len(session[TASK]) if TASK in session else 0
        self._fields = session[TASK].dtype if TASK in session else np.dtype([])
        self.declaration = undeclared()
        stored = [f for f in session.facts(TASK_KEY) if isinstance(f, dict) and "signals" in f]
        if len(stored) == 1:
            self.declaration = _parsed(stored[0], session)
        elif self.has("trial_outward") or self._has_endings():
            self.declaration = undeclared(steered=True)

    def paused(self) -> NDArray[np.bool_]:
        return self._whole(TICK_PAUSED, 0) != 0

    def _field_type(self, field: str) -> np.dtype | None:
        return self._fields[field] if field in (self._fields.names or ()) else None

    def _read(self, field: str) -> NDArray:
        return self._session.column(TASK, field)

    @cached_property
    def has_selections(self) -> bool:
        return self.declaration.signals.get(SELECTIONS) in message_streams(self._session)

    @property
    def is_free(self) -> bool:
        """Whether the participant chose freely, so that no selection was right or wrong."""
        return self.has_selections and not (self.declaration.intention or self.ended().any())

    @cached_property
    def selection_messages(self) -> list[tuple[int, Message]]:
        """The messages of `selections` with their ticks, without those of unrecorded ticks."""
        messages = self._session.messages(self.field(SELECTIONS)) if self.has_selections else []
        return [(tick, message) for tick, message in messages if 0 <= tick < self.ticks]

    def scored(self) -> NDArray[np.bool_]:
        """Tell whether each tick counts in the task's own scores."""
        return self.outward() & ~self.rejected()

    @cached_property
    def marks(self) -> list[Mark]:
        return recorded_marks(self._session)

    @cached_property
    def numbers(self) -> TrialNumbers:
        """The trials' numbers, as the operator saw them."""
        self.count_trials(numbers := TrialNumbers())
        return numbers

    def trial_of(self, mark: Mark) -> int | None:
        """Return the `trial_index` that a mark means, or None if the session has no trials."""
        if mark.trial is not None or not self.has("trial_index"):
            return mark.trial
        return int(self._indices[max(0, mark.trial_tick)])

    @cached_property
    def rejected_trials(self) -> list[int]:
        """The `trial_index` of each trial that was rejected and not restored, or went unseen."""
        if not ((self.marks or self.unseen.any()) and self.has("trial_index")):
            return []
        rejections = Rejections()
        for mark in self.marks:
            rejections.add(mark, self.trial_of(mark))
        cued = self.codes("state_task", Cue.STILL) != Cue.NONE
        unseen = self._indices[self.unseen & cued].tolist()
        return sorted({*rejections.among(np.unique(self._indices).tolist()), *unseen})

    @cached_property
    def unseen(self) -> NDArray[np.bool_]:
        """Whether the task went on in each tick although the window did not draw it."""
        unseen = np.zeros(self.ticks, bool)
        for spans in self._session.facts(UNSEEN_KEY):
            try:
                for first, stop in spans:
                    unseen[first:stop] = True
            except (TypeError, ValueError):
                raise InputError(
                    f"{self._session.folder / MANIFEST} is damaged: {UNSEEN_KEY} must list pairs "
                    "of ticks."
                ) from None
        return unseen & ~self.paused() if unseen.any() else unseen

    def rejected(self) -> NDArray[np.bool_]:
        """Tell whether each tick belongs to a rejected trial, or went unseen."""
        if not self.rejected_trials:
            return self.unseen
        return np.isin(self._indices, self.rejected_trials) | self.unseen

    def waiting(self) -> NDArray[np.bool_]:
        """Tell whether each tick is part of the wait for the operator's start."""
        return np.logical_and.accumulate(self.paused())

    @cached_property
    def _indices(self) -> NDArray[np.int64]:
        return self.codes("trial_index", 0)

    def newest_samples(self) -> NDArray[np.int64]:
        """Return the newest record of eeg.bin at each tick, or -1."""
        return self._whole(EEG_STEP, -1)

    def samples_so_far(self, positions: NDArray) -> NDArray[np.int64]:
        """Count the samples up to each tick, with lost ones. `positions` numbers eeg.bin's rows."""
        newest = np.maximum.accumulate(self.newest_samples()).clip(-1, len(positions) - 1)
        return np.where(newest < 0, 0, positions[newest] + 1)

    def trials(self) -> list[Trial] | None:
        """List the trials that were not rejected, or return None if there are no outcomes."""
        trials = self.all_trials(skips=any(mark.kind in OF_A_TRIAL for mark in self.marks))
        if trials is None or self.is_free:
            return None
        rejected = self.rejected()
        return [trial for trial in trials if not rejected[trial.rows.stop - 1]]

    def wrong_targets(self) -> bool:
        """Tell whether a selection could be wrong."""
        wrong = GameState.WRONG_TARGET_SELECTED
        if self.declaration.signals:
            return wrong in self.declaration.outcomes
        return self._layout().get("wrong_targets") is True or wrong in self.codes("game_state", 0)

    def likeliest_key(self, trials: list[Trial]) -> float:
        """The mean probability of a menu's likeliest key as a selection began, or 0 if unknown.

        A guess that follows the menu's prior is right no more often than this.
        """
        field = self.field("key_belief")
        if not (self.is_menu and self._size(field)):
            return 0.0
        beliefs, awake = self._read(field), self.codes("asleep", 0) == 0
        first_rows = [
            trial.rows.start + awake[trial.rows].argmax() for trial in trials if trial.outcome
        ]
        shares = [np.nan_to_num(beliefs[row]).clip(0, 1).max() for row in first_rows]
        return float(np.mean(shares)) if shares else 0.0

    def choices(self, trials: list[Trial]) -> int:
        """Count the targets that could be selected or, if the session does not say, were cued.

        Where the number of options changes, it is the least at any selection.
        """
        if offered := [trial.options for trial in trials if trial.options and trial.outcome]:
            return min(offered)
        targets = self.declaration.targets or self._layout().get("targets")
        if isinstance(targets, list | tuple) and targets:
            return len(targets)
        return len({trial.cue for trial in trials if trial.outward})

    def _layout(self) -> dict[str, Any]:
        """Return the layout stored with the cursor's signal, for sessions with no declaration."""
        found: Any = self._session.manifest
        for key in ("signals", self.field("decoded_pos"), "info"):
            found = found.get(key) if isinstance(found, dict) else None
        return found if isinstance(found, dict) else {}

    def scored_columns(self, score: Score) -> list[NDArray]:
        """Return `score_columns` at the ticks that count."""
        scored = self.scored()
        return [column[scored] for column in self.score_columns(score)]

    def _has_endings(self) -> bool:
        return bool(np.isin(self.codes("game_state", 0), list(TRIAL_ENDINGS)).any())


def _parsed(stored: object, session: Session) -> Declaration:
    try:
        return from_json(stored)
    except InputError as error:
        raise InputError(
            f"{session.folder / MANIFEST} is damaged: {error} "
            "Move it aside to open the .bin files without it."
        ) from None
