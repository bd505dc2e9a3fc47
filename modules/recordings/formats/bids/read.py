"""A data file together with its sidecars."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from modules.channels import channel_key
from modules.recordings.formats.bids import layout
from modules.recordings.formats.bids.events import with_listed_events
from modules.recordings.formats.bids.sidecar import SidecarError, heading_key, read_json, read_table
from modules.recordings.quality import some_of
from modules.recordings.recording import ReadOptions, Recording
from modules.recordings.stand_in_mark import stand_in_named
from modules.recordings.text.preview import to_number

_EEG_TYPES = ("", "EEG", "EXG", "UNKNOWN")
_NO_EVENTS = "The data file's own marks are used, and no trial that the table rejects is left out."
_NO_CHANNELS = "What it says of the channels is not used."
_MAINS_RANGE_HZ = (1, 400)


def read_with_sidecars(
    path: Path, options: ReadOptions, read: Callable[[Path, ReadOptions], Recording]
) -> Recording:
    """What `read` gives, with the events, channel types and facts that BIDS keeps beside it."""
    if not layout.entities_of(path):
        return read(path, options)
    notes: list[str] = []
    events_file, events = _table(path, "events.tsv", "onset", notes, _NO_EVENTS)
    channels_file, channels = _table(path, "channels.tsv", "name", notes, _NO_CHANNELS)
    column = heading_key(options.marker_column or "")
    is_channel = any(heading_key(row.get("name", "")) == column for row in channels)
    if not is_channel and any(column in row for row in events):
        options = replace(options, marker_column=None)
    recording = read(path, options)
    if events and not options.marker_column and 0 < recording.rate_hz < math.inf:
        with _noting(notes, _NO_EVENTS):
            recording = with_listed_events(recording, events, events_file, column, notes)
    if channels:
        if options.eeg_columns:  # The user has said which are EEG.
            channels = [row | {"type": "EEG"} for row in channels]
        with _noting(notes, _NO_CHANNELS):
            recording = _with_channel_table(recording, channels, channels_file, notes)
    recording = _with_facts(recording, path, notes)
    return replace(recording, warnings=(*recording.warnings, *dict.fromkeys(notes)))


@contextmanager
def _noting(notes: list[str], consequence: str) -> Iterator[None]:
    try:
        yield
    except SidecarError as error:
        notes.append(f"{error} {consequence}")


def _table(
    path: Path, ending: str, key: str, notes: list[str], consequence: str
) -> tuple[str, list[dict[str, str]]]:
    """The name and the rows of the nearest such table. Tables are not merged."""
    if files := layout.sidecars(path, ending):
        with _noting(notes, consequence):
            return files[0].name, read_table(files[0], key, notes)
    return "", []


def _with_channel_table(
    recording: Recording, rows: Sequence[dict[str, str]], table: str, notes: list[str]
) -> Recording:
    exact = {row.get("name", ""): row for row in rows}
    loose = {_key(name): row for name, row in exact.items()}
    listed = {name: exact.get(name) or loose.get(_key(name), {}) for name in recording.channels}
    if unlisted := [name for name, row in listed.items() if not row]:
        notes.append(f"{table} does not list {some_of(unlisted)}, which are taken for good EEG.")
    types = {name: row.get("type", "").upper() for name, row in listed.items()}
    kept = [i for i, name in enumerate(recording.channels) if types[name] in _EEG_TYPES]
    if not kept:
        raise SidecarError(f"{table} gives no channel the type EEG.")
    if others := [f"{name} ({kind})" for name, kind in types.items() if kind not in _EEG_TYPES]:
        notes.append(f"Left out, because {table} says that they are not EEG: {some_of(others)}.")
        names = tuple(recording.channels[index] for index in kept)
        recording = replace(recording, samples=recording.samples.take(kept, axis=1), channels=names)
    bad = [name for name in recording.channels if listed[name].get("status", "").lower() == "bad"]
    if bad:
        notes.append(f"{table} marks these channels as bad: {some_of(bad)}.")
    return replace(recording, bad_channels=tuple(bad))


def _key(name: str) -> str:
    """EDF's labels begin with the type, which the table may leave off."""
    return channel_key(name.removeprefix("EEG "))


def _with_facts(recording: Recording, path: Path, notes: list[str]) -> Recording:
    facts: dict[str, Any] = {}
    for file in reversed(layout.sidecars(path, "eeg.json")):
        with _noting(notes, "It is ignored."):
            facts |= read_json(file)
    mains_hz, rate_hz = (
        to_number(str(facts.get(key)).lower().removesuffix("hz"))
        for key in ("PowerLineFrequency", "SamplingFrequency")
    )
    if rate_hz > 0 and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-3):
        notes.append(
            f"The sidecar eeg.json gives a rate of {rate_hz:g} Hz, but the data file's own "
            f"{recording.rate_hz:g} Hz is used."
        )
    if _MAINS_RANGE_HZ[0] <= mains_hz <= _MAINS_RANGE_HZ[1]:
        recording = replace(recording, mains_hz=mains_hz)
    stand_in = recording.stand_in
    with suppress(SidecarError):
        description = read_json(layout.folders_above(path)[-1] / layout.DESCRIPTION)
        stand_in = stand_in or stand_in_named(str(description.get("Name")))
    subject = layout.subject_of(path) or recording.subject
    return replace(recording, stand_in=stand_in, subject=subject)
