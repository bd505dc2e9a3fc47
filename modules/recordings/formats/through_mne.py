"""What the formats that MNE reads have in common."""

import contextlib
import math
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.formats.channel_table import Channel, assemble
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stand_in_mark import has_facts

_BREAK_MARKS = ("boundary", "BAD boundary", "New Segment/")
"""How EEGLAB, MNE and BrainVision mark a join."""
_BIOSEMI_TRIGGER_BITS = 0xFFFF
"""The bits of Status above these describe the amplifier."""


def from_raw(
    raw: Any, path: Path, units: Sequence[str], gains: Sequence[float], options: ReadOptions
) -> Recording:
    """Convert MNE's Raw. MNE has multiplied the stored numbers, in `units`, by `gains`.

    A Raw that is not loaded is read a block at a time, which is faster and needs less memory.
    """
    kinds, rate_hz = raw.get_channel_types(), float(raw.info["sfreq"])
    table = [Channel(*row) for row in zip(raw.ch_names, kinds, units, strict=True)]

    triggers = [index for index, kind in enumerate(kinds) if kind == "stim"]
    divisors = np.array(gains, np.float64)
    divisors[triggers] = 1
    statuses = [index for index in triggers if table[index].name.lower() == "status"]

    def read(indexes: list[int], rows: slice) -> NDArray:
        values = raw.get_data(indexes, rows.start, rows.stop, verbose="warning")
        values = values / divisors[indexes, None]
        for place in np.flatnonzero(np.isin(indexes, statuses)):
            values[place] = values[place].astype("int64") & _BIOSEMI_TRIGGER_BITS
        return values

    if not raw.n_times:
        raise InputError(f"{path} holds no samples.")
    recording = assemble(path, table, read, int(raw.n_times), rate_hz, options)
    recording = with_stated_facts(recording, raw.info)
    return replace(recording, events=(*_annotations(raw), *recording.events))


def subject_code(info: Any, is_export: bool = False) -> str | None:
    """Return the subject's code from MNE's `Info`, if it is BIDS's or Synaptick wrote it.

    In other files the field may hold a hospital's patient number, which must not spread to
    exports, decoders and file names. EDF+ has X for no code.
    """
    code = str((info["subject_info"] or {}).get("his_id") or "")
    if not (is_export or has_facts(info["description"] or "") or code.startswith("sub-")):
        return None
    return None if code == "X" else code.removeprefix("sub-") or None


def with_stated_facts(recording: Recording, info: Any) -> Recording:
    """Add the mains frequency and the bad channels of MNE's `Info`."""
    if 0 < (info["line_freq"] or 0) < math.inf:
        recording = replace(recording, mains_hz=float(info["line_freq"]))
    if not (bad := [name for name in info["bads"] if name in recording.channels]):
        return recording
    note = f"The file marks these channels as bad: {some_of(bad)}."
    return replace(recording, bad_channels=tuple(bad), warnings=(*recording.warnings, note))


@contextlib.contextmanager
def staged(files: dict[str, Path]) -> Iterator[Path]:
    """Link `files` under new names in a temporary folder, because MNE goes by the suffix."""
    with tempfile.TemporaryDirectory(prefix="synaptick-") as folder:
        for name, source in files.items():
            try:
                (Path(folder) / name).symlink_to(source.resolve())
            except OSError:  # Windows keeps links for administrators.
                shutil.copyfile(source, Path(folder) / name)
        yield Path(folder)


@contextlib.contextmanager
def named_with_suffix(path: Path, suffix: str) -> Iterator[Path]:
    if path.name.lower().endswith(suffix):
        yield path
        return
    with staged({f"recording{suffix}": path}) as folder:
        yield folder / f"recording{suffix}"


def _annotations(raw: Any) -> Iterator[Event]:
    marks = raw.annotations
    for name, onset, duration in zip(marks.description, marks.onset, marks.duration, strict=True):
        onset_s = float(onset - raw.first_time)
        if name not in _BREAK_MARKS:
            event = Event(str(name), onset_s, float(duration))
            # BrainVision and GDF give an instant the length of one sample.
            is_instant = duration * raw.info["sfreq"] < 1.001 and not event.is_bad
            yield event._replace(duration_s=0.0) if is_instant else event
        elif onset_s > 0:
            yield Event(BREAK, onset_s, 0.0)
