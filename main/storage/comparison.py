"""Where, and by how much, two sessions differ."""

import zlib
from dataclasses import dataclass
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.typing import NDArray

from main.session import MANIFEST, Session
from main.support.binfile import CHUNK_BYTES
from main.support.session_format import (
    CHECKSUMS,
    RECORDS,
    STREAMS,
    TASK,
    TASK_STEP,
    TIME_NS,
    TIMING,
    file_of,
)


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
    """The largest absolute difference between finite values; None if one side lacks the field,
    or the layouts differ."""


def find_damage(session: Session) -> list[str]:
    """A sentence for each file that no longer holds what session.json says was written to it."""
    found = []
    crc32 = session.manifest.get(CHECKSUMS, {})
    if not isinstance(crc32, dict):
        found, crc32 = [f"The checksums in {MANIFEST} cannot be read, so none was checked."], {}
    for name, written in session.manifest.get(RECORDS, {}).items():
        present = len(session[name]) if name in session else 0
        if present < written:
            found.append(f"{name}.bin has {present:,} of the {written:,} records written to it.")
        elif present and name in crc32 and session.files[name].checksum(written) != crc32[name]:
            found.append(
                f"{name}.bin has changed since it was recorded: it fails its checksum, so some of "
                "its values are wrong. Restore it from a backup if there is one."
            )
    return found


def compare_records(original: Session, replayed: Session, whole: bool) -> list[Difference]:
    """Compare every field but wall-clock timing, over the records that both sessions have.

    `whole` is false if the replay ended before the original did.
    """
    found = []
    for name in sorted(replayed.streams.keys() & original.streams.keys() - {TIMING}):
        length = len(replayed[name]) if whole else _finished_records(replayed, name)
        found += _compare_stream(name, original, replayed, min(length, len(original[name])))
    return sorted(found, key=lambda difference: difference.first_tick or 0)


def compare_saved_arrays(original: Path, replayed: Path) -> list[Difference]:
    """Compare each .npz file that the replay's modules saved with the original's."""
    found = []
    for path in sorted(replayed.glob("*.npz")):
        twin = original / path.name
        try:
            before, after = _members(twin), _members(path)
        except (OSError, ValueError, EOFError, RuntimeError, BadZipFile, zlib.error):
            found.append(Difference(path.name, "(unreadable)" if twin.exists() else "(missing)"))
            continue
        for key in sorted(before.keys() | after.keys()):
            if before.get(key) != after.get(key):
                found.append(_array_difference(twin, path, key))
    return found


def _members(path: Path) -> dict[str, bytes]:
    """Each array as stored, so that one of objects is compared without being unpickled."""
    with ZipFile(path) as archive:
        return {name.removesuffix(".npy"): archive.read(name) for name in archive.namelist()}


def _array_difference(original: Path, replayed: Path, key: str) -> Difference:
    try:
        with np.load(original) as before, np.load(replayed) as after:
            old, new = np.asarray(before[key]), np.asarray(after[key])
    except (KeyError, ValueError):
        return Difference(original.name, key)
    alike = (old.shape, old.dtype) == (new.shape, new.dtype)
    return Difference(original.name, key, None, int(alike), _largest(old, new) if alike else None)


def _finished_records(session: Session, name: str) -> int:
    """All but the last samples whose filtered twins were still to come, and so are NaN."""
    records, length = session[name], len(session[name])
    places = [place for place in session.manifest[STREAMS].values() if place["file"] == name]
    for field in (field for place in places[1:] for field in place["fields"]):
        # The last column is the sample counter.
        while (
            length and records[field].ndim == 2 and np.isnan(records[field][length - 1, :-1]).all()
        ):
            length -= 1
    return length


def _compare_stream(
    name: str, original: Session, replayed: Session, length: int
) -> list[Difference]:
    before, after = original[name], replayed[name]
    found: dict[str, Difference] = {}
    comparable = []
    # A later release may record more fields; what was recorded then is what must repeat.
    for field in before.dtype.names or ():
        if field in (after.dtype.names or ()) and after.dtype[field] == before.dtype[field]:
            comparable.append(field)
        else:
            found[field] = Difference(file_of(name), field)
    rows = max(1, CHUNK_BYTES // before.dtype.itemsize)
    for start in range(0, length, rows):
        stop = min(start + rows, length)
        old, new = original.read(name, start, stop), replayed.read(name, start, stop)
        for field in comparable:
            differing = np.flatnonzero((_bytes(old[field]) != _bytes(new[field])).any(axis=1))
            if field == TIME_NS or not len(differing):
                continue
            first = int(differing[0])
            tick = start + first if name == TASK else int(old[TASK_STEP][first]) + 1
            difference = found.setdefault(field, Difference(file_of(name), field, tick))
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
