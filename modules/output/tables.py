"""Turning journalled ticks into the records of task.bin, eeg.bin, timing.bin and the rest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.api import Context, InputError, StreamIn, StreamSpec, SynaptickError
from main.batch import Batch
from main.timer import TICK_TIME

TASK, EEG, GAZE, TIMING = "task", "eeg", "gaze", "timing"
RAW_FIELD, FILTERED_FIELD = "eegbuffersignal", "databuffer"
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
        steps = ["task_step", "eeg_step"] if eeg_step else ["task_step"]
        self.dtype = np.dtype([*fields, *((step, "<i4") for step in steps), ("time_ns", "<i8")])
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
        has_eeg = "eeg_step" in (task.dtype.names or ())
        eeg_steps = task["eeg_step"] if has_eeg else np.full(len(task), -1)
        # A row arrives before its tick's record, so the newest one then is the last tick's.
        arrivals = np.column_stack([ticks["number"] - 1, eeg_steps, task["time_ns"]])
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
        records["task_step"], eeg_steps, records["time_ns"] = self._arrivals[:count].T
        if "eeg_step" in (self.dtype.names or ()):
            records["eeg_step"] = eeg_steps
        if "sample_index" in (self.dtype.names or ()):
            records["sample_index"] = np.arange(self.written, self.written + count)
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
            records[field][:, -1] = records["sample_index"]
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
                field = f"{name}_buffer"
                layout = [(field, spec.dtype, (len(spec.channels),))]
                self._tables[name] = _StreamTable(layout, spec.rate_hz, eeg_step=name == GAZE)
                self._tables[name].add(name, spec, field)
            else:
                values.append((name, spec.dtype, spec.shape))
        self._values = [name for name, *_ in values]
        own = [(f"{name}_step", "<i8") for name in self._tables]
        own += [("tick_slot", "<i8"), ("tick_paused", "|i1"), ("time_ns", "<i8")]
        if clashes := set(self._values) & {name for name, _ in own}:
            raise InputError(f"task.bin has a field '{min(clashes)}' already. Rename that signal.")
        modules = (len(context.schedule),)
        timing: list[Any] = [("wake_us", "<f4"), ("tick_us", "<f4")]
        timing += [("start_us", "<f4", modules), ("step_us", "<f4", modules)]
        self.dtypes = {name: table.dtype for name, table in self._tables.items()}
        """Each file's records. In this order, no file refers to a record not yet written."""
        self.dtypes |= {TIMING: np.dtype(timing), TASK: np.dtype(values + own)}
        self.skipped_ticks = 0
        """Ticks that have no records here, because their observer fell behind."""
        self._ticks = self._missed = 0

    @property
    def totals(self) -> dict[str, int]:
        """How many records each file has so far, skipped ones included."""
        totals = {name: table.written for name, table in self._tables.items()}
        return totals | {TIMING: self._ticks, TASK: self._ticks}

    @property
    def stream_places(self) -> dict[str, dict[str, Any]]:
        """For session.json: the file and the fields that hold each stream."""
        return {
            part.signal: {"file": name, "fields": list(part.fields)}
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
        task["tick_slot"], task["tick_paused"] = ticks["slot"], ticks["paused"]
        task["time_ns"] = task[TICK_TIME][:, 0] + ticks["end_ns"] - ticks["release_ns"]
        for name, table in self._tables.items():
            task[f"{name}_step"] = ticks["counts"][table.parts[0].signal] - 1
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
        timing["wake_us"] = (ticks["release_ns"] - ticks["deadline_ns"]) / 1e3
        timing["tick_us"] = (stamps[:, :, 1] - release).max(axis=1, initial=0) / 1e3
        timing["start_us"] = (stamps[:, :, 0] - release) / 1e3
        timing["step_us"] = (stamps[:, :, 1] - stamps[:, :, 0]) / 1e3
        return timing


def _eeg_table(
    context: Context, eeg: StreamIn, filtered: StreamIn, sample_clock: StreamIn
) -> _StreamTable:
    """A filtered stream at another rate has no row for each raw one, and gets its own file."""
    paired = filtered.connected and filtered.spec.rate_hz == eeg.spec.rate_hz
    paired = paired and filtered.signal != eeg.signal
    fields = [
        (field, np.result_type(spec.dtype, np.float32), (len(spec.channels) + 1,))
        for field, spec in (
            (RAW_FIELD, eeg.spec),
            (FILTERED_FIELD, filtered.spec if paired else eeg.spec),
        )
    ]
    numbering = [("sample_index", "<i8"), ("sample_stale", "|i1")]
    table = _StreamTable([*fields, *numbering], eeg.spec.rate_hz)
    table.add(eeg.signal, eeg.spec, RAW_FIELD)
    if paired:
        table.add(filtered.signal, filtered.spec, FILTERED_FIELD)
    writers = context.signals[eeg.signal].writers
    if sample_clock.connected and context.signals[sample_clock.signal].writers == writers:
        table.add(sample_clock.signal, sample_clock.spec, "sample_index", "sample_stale")
    return table
