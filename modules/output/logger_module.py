"""The observer that writes a session's .bin files, and completes them if its process dies."""

import os
import threading
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.api import Observer, StreamIn, param
from main.batch import Batch
from main.loop.journal import ticks_held
from main.loop.memory import Memory
from main.storage.recorder import Recorder
from main.support.binfile import BinFile, BinWriter, Header, bytes_of, read_bin
from main.support.errors import SynaptickError
from main.support.session_format import (
    CHECKSUMS,
    EEG,
    RECORDS,
    SAMPLE_INDEX,
    STREAMS,
    TASK,
    TIMING,
    file_of,
)
from main.support.system import flush_to_drive
from modules.output.tables import SessionTables

MAX_LISTED_GAPS = 1000
"""session.json lists this many; `sample_index` in eeg.bin shows them all."""


class TableObserver(Observer):
    """An observer that wants the session's records, laid out as in its files."""

    eeg = StreamIn("Raw EEG, in microvolts.", optional=True)
    filtered = StreamIn("The same samples filtered, in microvolts.", optional=True)
    sample_clock = StreamIn("Each raw sample's true number, if some can be lost.", optional=True)

    def check(self) -> None:
        self.tables = SessionTables(self.context, self.eeg, self.filtered, self.sample_clock)


class DiskLogger(TableObserver, Recorder):
    """Record every tick and every sample. List other streams or large values under `in`."""

    interval_s = 0.1

    sync_s: float = param(2.0, "How often data is forced out to the disk.", unit="s", gt=0)

    def check(self) -> None:
        super().check()
        self.facts[STREAMS] = self.tables.stream_places
        if self.eeg.connected:
            spec = self.eeg.spec
            self.facts |= {"channels": spec.channels, "rate_hz": spec.rate_hz, "unit": spec.unit}

    def setup(self) -> None:
        assert self.context.folder is not None
        self._files = {
            name: BinWriter(self.context.folder / file_of(name), Header(name, dtype))
            for name, dtype in self.tables.dtypes.items()
        }
        self._records = dict.fromkeys(self._files, 0)
        self._checksums = dict.fromkeys(self._files, 0)
        self._gaps: list[dict[str, int]] = []
        self._next_sample = 0
        self._disk_error: OSError | None = None
        self._closing = threading.Event()
        # A sync can take seconds, and must not keep new records waiting in memory.
        self._syncer = threading.Thread(target=self._sync_until_closed, daemon=True)
        self._syncer.start()

    def observe(self, batch: Batch) -> None:
        if self._disk_error:
            raise self._disk_error
        if len(batch):
            self._append(self.tables.convert(batch))

    def teardown(self) -> None:
        self.facts |= {RECORDS: self._records, CHECKSUMS: self._checksums, "gaps": self._gaps}
        self._closing.set()
        self._syncer.join()
        try:
            # After a failed write, anything appended would start in the middle of a record.
            if not self._disk_error:
                self._append(self.tables.finish())
            self._sync()
        finally:
            for file in self._files.values():
                file.close()

    def rescue(self, memory: Memory) -> None:
        folder = self.context.folder
        assert folder is not None
        complete_files(folder, self.tables, memory)
        files = {name: read_bin(folder / file_of(name)) for name in self.tables.dtypes}
        self._gaps, self._next_sample = [], 0
        for chunk in files[EEG].chunks() if EEG in files else ():
            self._note_gaps(chunk[SAMPLE_INDEX])
        records = {name: len(file.records) for name, file in files.items()}
        checksums = {name: file.checksum(records[name]) for name, file in files.items()}
        self.facts |= {RECORDS: records, CHECKSUMS: checksums, "gaps": self._gaps}

    def _append(self, tables: dict[str, NDArray]) -> None:
        try:
            for name, records in tables.items():
                self._files[name].append(records)
                self._records[name] += len(records)
                self._checksums[name] = zlib.crc32(bytes_of(records), self._checksums[name])
        except OSError as error:
            self._disk_error = error
            raise
        if EEG in tables and len(tables[EEG]):
            self._note_gaps(tables[EEG][SAMPLE_INDEX])

    def _note_gaps(self, index: NDArray) -> None:
        lost = np.diff(index, prepend=self._next_sample - 1) - 1
        for row in np.flatnonzero(lost > 0)[: MAX_LISTED_GAPS - len(self._gaps)]:
            self._gaps.append({"first": int(index[row] - lost[row]), "samples": int(lost[row])})
        self._next_sample = int(index[-1]) + 1

    def _sync(self) -> None:
        for file in self._files.values():
            file.sync()

    def _sync_until_closed(self) -> None:
        try:
            while not self._closing.wait(self.sync_s):
                self._sync()
        except OSError as error:
            self._disk_error = error


def complete_files(folder: Path, tables: SessionTables, memory: Memory) -> None:
    """Append whatever finished ticks the files lack. `tables` has not converted anything yet."""
    files = {name: read_bin(folder / file_of(name)) for name in tables.dtypes}
    converted = tables.convert(_unwritten(tables, files, memory))
    for name, rest in tables.finish().items():
        converted[name] = np.concatenate([converted[name], rest])
    for name, records in converted.items():
        missing = tables.totals[name] - len(files[name].records)
        if missing > len(records):
            raise SynaptickError(f"the journal does not reach back to the end of {name}.bin.")
        if missing > 0:
            _append(folder / file_of(name), files[name].cut_bytes, records[-missing:])


def _unwritten(tables: SessionTables, files: dict[str, BinFile], memory: Memory) -> Batch:
    """Return the ticks from the last one that is complete in every file."""
    ticks, places = ticks_held(memory), tables.stream_places
    # A file's first stream is the one that numbers its records.
    lengths = {place["file"]: ticks["counts"][stream] for stream, place in reversed(places.items())}
    lengths |= dict.fromkeys((TASK, TIMING), ticks["number"] + 1)
    whole = np.all([lengths[name] <= len(files[name].records) for name in files], axis=0)
    if not whole[0] and ticks["number"][0] == 0:
        return Batch(ticks, 0, dict.fromkeys(places, 0), memory.rings, lossless=True)
    last = max(0, int(whole.sum()) - 1)
    first_rows = {
        stream: int(min(ticks["counts"][stream][last], lengths[place["file"]][last]))
        for stream, place in places.items()
    }
    return Batch(ticks[last:], 1, first_rows, memory.rings, lossless=True)


def _append(path: Path, cut_bytes: int, records: NDArray) -> None:
    with path.open("r+b") as file:
        file.seek(-cut_bytes, os.SEEK_END)
        file.write(records.tobytes())
        file.flush()
        flush_to_drive(file.fileno())
