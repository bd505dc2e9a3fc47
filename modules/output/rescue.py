"""Completing a session's files from the journal, after their writer has died."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.batch import Batch
from main.loop.journal import ticks_held
from main.loop.memory import Memory
from main.support.binfile import BinFile, read_bin
from main.support.errors import SynaptickError
from main.support.session_format import TASK, TIMING, file_of
from main.support.system import flush_to_drive
from modules.output.tables import SessionTables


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
    """The ticks from the last one that is whole in every file, which lines the tables up."""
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
