"""Turning journalled ticks into the records of task.bin, eeg.bin, timing.bin and the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.api import Context, InputError, StreamIn, StreamSpec, SynaptickError
from main.batch import Batch
from main.support.session_format import (
    EEG,
    EEG_STEP,
    FILTERED_FIELD,
    GAZE,
    RAW_FIELD,
    SAMPLE_INDEX,
    SAMPLE_STALE,
    START_US,
    STEP_US,
    TASK,
    TASK_STEP,
    TICK_PAUSED,
    TICK_SLOT,
    TICK_US,
    TIME_NS,
    TIMING,
    WAKE_US,
    StreamPlace,
    rows_field,
    step_field,
)
from main.timer import TICK_TIME

_LONGEST_WAIT_S = 2.0


@dataclass
class _Part:
    """One stream's columns in a table, and its rows that wait for their companions."""

    signal: str
    fields: tuple[str, ...]
    waiting: NDArray
    overdue: int = 0
    """Rows still to come whose records have gone out without them, or were skipped."""


class _StreamTable:
    """The records of streams whose rows belong together, one a sample."""

    def __init__(self, fields: list[Any], rate_hz: float, eeg_step: bool = False) -> None:
        self._patience = round(rate_hz * _LONGEST_WAIT_S)
        steps = [TASK_STEP, EEG_STEP] if eeg_step else [TASK_STEP]
        self.dtype = np.dtype([*fields, *((step, "<i4") for step in steps), (TIME_NS, "<i8")])
        self.parts: list[_Part] = []
        self.written = 0
        self._arrivals = np.empty((0, 3), np.int64)

    def add(self, signal: str, spec: StreamSpec, *fields: str) -> None:
        self.parts.append(_Part(signal, fields, np.empty((0, len(spec.channels)), spec.dtype)))

    def continues(self, oldest: dict[str, int]) -> bool:
        """Whether rows that start at each signal's `oldest` follow on from those taken."""
        return all(
            oldest[p.signal] == self.written + len(p.waiting) - p.overdue for p in self.parts
        )

    def restart(self, record: int, oldest: dict[str, int]) -> None:
        """Go on from `record`, where the next rows of each signal start at its `oldest`."""
        self.written, self._arrivals = record, self._arrivals[:0]
        for part in self.parts:
            part.waiting, part.overdue = part.waiting[:0], record - oldest[part.signal]

    def take(self, ticks: NDArray, new_rows: dict[str, NDArray], task: NDArray) -> NDArray:
        """The records that are complete after `ticks`, whose own records are `task`."""
        lead = self.parts[0]
        seen = self.written + len(lead.waiting)
        rows_a_tick = np.diff(ticks["counts"][lead.signal], prepend=seen)
        has_eeg = EEG_STEP in (task.dtype.names or ())
        eeg_steps = task[EEG_STEP] if has_eeg else np.full(len(task), -1)
        # A row arrives before its tick's record, so the newest one then is the last tick's.
        arrivals = np.column_stack([ticks["number"] - 1, eeg_steps, task[TIME_NS]])
        self._arrivals = np.concatenate([self._arrivals, arrivals.repeat(rows_a_tick, axis=0)])
        for part in self.parts:
            rows = new_rows[part.signal]
            fresh = rows[part.overdue :]
            part.waiting = np.concatenate([part.waiting, fresh]) if len(part.waiting) else fresh
            part.overdue = max(0, part.overdue - len(rows))
        complete = min(len(part.waiting) for part in self.parts)
        # The raw samples must reach the disk even if their filtered twins are late or never come.
        return self._records(max(complete, len(lead.waiting) - self._patience))

    def rest(self) -> NDArray:
        return self._records(len(self.parts[0].waiting))

    def _records(self, count: int) -> NDArray:
        records = np.zeros(count, self.dtype)
        records[TASK_STEP], eeg_steps, records[TIME_NS] = self._arrivals[:count].T
        if EEG_STEP in (self.dtype.names or ()):
            records[EEG_STEP] = eeg_steps
        if SAMPLE_INDEX in (self.dtype.names or ()):
            records[SAMPLE_INDEX] = np.arange(self.written, self.written + count)
        if FILTERED_FIELD in (self.dtype.names or ()):
            filtered = sum(len(p.waiting) for p in self.parts if FILTERED_FIELD in p.fields)
            records[FILTERED_FIELD][filtered:] = np.nan
        for part in self.parts:
            rows, part.waiting = part.waiting[:count], part.waiting[count:]
            part.overdue += count - len(rows)
            if len(part.fields) == 1:
                records[part.fields[0]][: len(rows), : rows.shape[1]] = rows
            else:
                for field, column in zip(part.fields, rows.T, strict=True):
                    records[field][: len(rows)] = column
        for field in {RAW_FIELD, FILTERED_FIELD} & set(self.dtype.names or ()):
            records[field][:, -1] = records[SAMPLE_INDEX]
        self._arrivals = self._arrivals[count:]
        self.written += count
        return records


class SessionTables:
    """Lays out a session's files from its signals, and converts each batch of ticks."""

    def __init__(
        self, context: Context, eeg: StreamIn, filtered: StreamIn, sample_clock: StreamIn
    ) -> None:
        self._tables: dict[str, _StreamTable] = {}
        if eeg.connected:
            self._tables[EEG] = _eeg_table(context, eeg, filtered, sample_clock)
        placed = {part.signal for table in self._tables.values() for part in table.parts}
        values: list[Any] = []
        for name, signal in context.signals.items():
            spec = signal.spec
            if not signal.recorded or name in placed:
                continue
            if isinstance(spec, StreamSpec):
                if name.lower() in (TASK, TIMING, *map(str.lower, self._tables)):
                    raise InputError(f"the stream '{name}' would clash with {name}.bin. Rename it.")
                field = rows_field(name)
                layout = [(field, spec.dtype, (len(spec.channels),))]
                self._tables[name] = _StreamTable(layout, spec.rate_hz, eeg_step=name == GAZE)
                self._tables[name].add(name, spec, field)
            else:
                values.append((name, spec.dtype, spec.shape))
        self._values = [name for name, *_ in values]
        own = [(step_field(name), "<i8") for name in self._tables]
        own += [(TICK_SLOT, "<i8"), (TICK_PAUSED, "|i1"), (TIME_NS, "<i8")]
        if clashes := set(self._values) & {name for name, _ in own}:
            raise InputError(f"task.bin has a field '{min(clashes)}' already. Rename that signal.")
        modules = (len(context.schedule),)
        timing: list[Any] = [(WAKE_US, "<f4"), (TICK_US, "<f4")]
        timing += [(START_US, "<f4", modules), (STEP_US, "<f4", modules)]
        self.dtypes = {name: table.dtype for name, table in self._tables.items()}
        """Each file's records. In this order, no file refers to a record not yet written."""
        self.dtypes |= {TIMING: np.dtype(timing), TASK: np.dtype(values + own)}
        self.skipped_ticks = 0
        """Ticks that have no records here, because their observer fell behind."""
        self._ticks = self._missed = 0

    @property
    def totals(self) -> dict[str, int]:
        """The number of records in each file so far, including skipped ones."""
        totals = {name: table.written for name, table in self._tables.items()}
        return totals | {TIMING: self._ticks, TASK: self._ticks}

    @property
    def stream_places(self) -> dict[str, StreamPlace]:
        """The file and the fields that hold each stream, for session.json."""
        return {
            part.signal: StreamPlace(file=name, fields=list(part.fields))
            for name, table in self._tables.items()
            for part in table.parts
        }

    def convert(self, batch: Batch) -> dict[str, NDArray]:
        """The new records of each file.

        If ticks or rows were overwritten unread, records are skipped, never wrong: those
        returned are consecutive, and end at `totals`.
        """
        rows = {signal: batch.rows(signal) for signal in self.stream_places}
        ticks = self._usable_ticks(batch, rows)
        task = np.zeros(len(ticks), self.dtypes[TASK])
        for name in self._values:
            task[name] = ticks["values"][name]
        task[TICK_SLOT], task[TICK_PAUSED] = ticks["slot"], ticks["paused"]
        task[TIME_NS] = task[TICK_TIME][:, 0] + ticks["end_ns"] - ticks["release_ns"]
        for name, table in self._tables.items():
            task[step_field(name)] = ticks["counts"][table.parts[0].signal] - 1
        records = {name: table.take(ticks, rows, task) for name, table in self._tables.items()}
        return records | {TIMING: self._timing(ticks), TASK: task}

    def _usable_ticks(self, batch: Batch, rows: dict[str, NDArray]) -> NDArray:
        """The ticks whose rows are all at hand. After a gap, the tables restart at the first."""
        ticks = batch.ticks
        self._missed += batch.missed
        if not len(ticks):
            return ticks
        self._ticks = int(ticks["number"][-1]) + 1
        oldest = {signal: int(batch.counts(signal)[-1]) - len(rows[signal]) for signal in rows}
        if not self._missed and all(table.continues(oldest) for table in self._tables.values()):
            return ticks
        # One tick is given up: only its counts tell where the rows of the next begin.
        anchor = 0
        for table in self._tables.values():
            needed = max(oldest[part.signal] for part in table.parts)
            anchor = max(anchor, int(batch.counts(table.parts[0].signal).searchsorted(needed)))
        if anchor == len(ticks):
            raise SynaptickError("it fell so far behind that its streams cannot be lined up again.")
        for table in self._tables.values():
            table.restart(int(batch.counts(table.parts[0].signal)[anchor]), oldest)
        self.skipped_ticks += self._missed + anchor + 1
        self._missed = 0
        return ticks[anchor + 1 :]

    def finish(self) -> dict[str, NDArray]:
        """Raw samples that were never filtered, with NaN in place of their filtered values."""
        return {name: table.rest() for name, table in self._tables.items()}

    def _timing(self, ticks: NDArray) -> NDArray:
        timing = np.zeros(len(ticks), self.dtypes[TIMING])
        release, stamps = ticks["release_ns"][:, None], ticks["stamps"]
        timing[WAKE_US] = (ticks["release_ns"] - ticks["deadline_ns"]) / 1e3
        timing[TICK_US] = (stamps[:, :, 1] - release).max(axis=1, initial=0) / 1e3
        timing[START_US] = (stamps[:, :, 0] - release) / 1e3
        timing[STEP_US] = (stamps[:, :, 1] - stamps[:, :, 0]) / 1e3
        return timing


def _eeg_table(
    context: Context, eeg: StreamIn, filtered: StreamIn, sample_clock: StreamIn
) -> _StreamTable:
    """Lay out eeg.bin. A filtered stream at another rate gets a file of its own instead."""
    paired = filtered.connected and filtered.spec.rate_hz == eeg.spec.rate_hz
    paired = paired and filtered.signal != eeg.signal
    fields = [
        (field, np.result_type(spec.dtype, np.float32), (len(spec.channels) + 1,))
        for field, spec in (
            (RAW_FIELD, eeg.spec),
            (FILTERED_FIELD, filtered.spec if paired else eeg.spec),
        )
    ]
    numbering = [(SAMPLE_INDEX, "<i8"), (SAMPLE_STALE, "|i1")]
    table = _StreamTable([*fields, *numbering], eeg.spec.rate_hz)
    table.add(eeg.signal, eeg.spec, RAW_FIELD)
    if paired:
        table.add(filtered.signal, filtered.spec, FILTERED_FIELD)
    writers = context.signals[eeg.signal].writers
    if sample_clock.connected and context.signals[sample_clock.signal].writers == writers:
        table.add(sample_clock.signal, sample_clock.spec, SAMPLE_INDEX, SAMPLE_STALE)
    return table
