"""Where, and by how much, two sessions differ."""

from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from main.session import Session

_TIMING_FILE, _TIMING_FIELD = "timing", "time_ns"
_CHUNK_BYTES = 8 << 20


@dataclass
class Difference:
    """One field that is not the same bit for bit."""

    file: str
    field: str
    first_tick: int | None = None
    """None where the difference belongs to no tick."""
    records: int = 0
    """How many records differ."""
    largest: float | None = None
    """The largest absolute difference between finite values; None if the layouts differ."""


def compare_records(original: Session, replayed: Session) -> list[Difference]:
    """Compare every field but wall-clock timing, over the records that both sessions have."""
    found = []
    for name in sorted(replayed.streams.keys() & original.streams.keys() - {_TIMING_FILE}):
        found += _compare_stream(name, original, replayed)
    return sorted(found, key=lambda difference: difference.first_tick or 0)


def compare_saved_arrays(original: Path, replayed: Path) -> list[Difference]:
    """Compare the .npz files that modules saved in both folders."""
    found = []
    for path in sorted(replayed.glob("*.npz")):
        if not (original / path.name).is_file():
            continue
        try:
            with np.load(original / path.name) as before, np.load(path) as after:
                pairs = {key: (before[key], after[key]) for key in before if key in after}
        except (OSError, ValueError, EOFError, BadZipFile):
            found.append(Difference(path.name, "(unreadable)"))
            continue
        for key, (old, new) in pairs.items():
            if (old.shape, old.dtype) != (new.shape, new.dtype):
                found.append(Difference(path.name, key))
            elif old.tobytes() != new.tobytes():
                found.append(Difference(path.name, key, None, 1, _largest(old, new)))
    return found


def _compare_stream(name: str, original: Session, replayed: Session) -> list[Difference]:
    before, after = original[name], replayed[name]
    found: dict[str, Difference] = {}
    comparable = []
    # A later release may record more fields; what was recorded then is what must repeat.
    for field in before.dtype.names or ():
        if field in (after.dtype.names or ()) and after.dtype[field] == before.dtype[field]:
            comparable.append(field)
        else:
            found[field] = Difference(f"{name}.bin", field)
    length = min(len(before), len(after))
    rows = max(1, _CHUNK_BYTES // before.dtype.itemsize)
    for start in range(0, length, rows):
        stop = min(start + rows, length)
        old, new = original.read(name, start, stop), replayed.read(name, start, stop)
        for field in comparable:
            differing = np.flatnonzero((_bytes(old[field]) != _bytes(new[field])).any(axis=1))
            if field == _TIMING_FIELD or not len(differing):
                continue
            first = int(differing[0])
            tick = start + first if name == "task" else int(old["task_step"][first]) + 1
            difference = found.setdefault(field, Difference(f"{name}.bin", field, tick))
            difference.records += len(differing)
            difference.largest = max(difference.largest or 0.0, _largest(old[field], new[field]))
    return list(found.values())


def _bytes(values: NDArray) -> NDArray[np.uint8]:
    """(records, bytes). Unlike ==, this finds NaN equal to itself and -0.0 different from 0.0."""
    return np.ascontiguousarray(values).reshape(len(values), -1).view(np.uint8)


def _largest(old: NDArray, new: NDArray) -> float:
    if old.dtype.kind not in "biufc":
        return 0.0
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = np.abs(np.subtract(old, new, dtype=np.result_type(old.dtype, np.float64)))
    return float(np.max(gaps, where=np.isfinite(gaps), initial=0.0))
