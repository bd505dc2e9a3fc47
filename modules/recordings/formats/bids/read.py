"""A data file together with its sidecars."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from modules.channels import channel_key
from modules.recordings.formats.bids import layout
from modules.recordings.formats.bids.layout import SidecarError, heading_key, read_json, read_table
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stand_in_mark import stand_in_named
from modules.recordings.text.preview import to_number

_EEG_TYPES = ("", "EEG", "EXG", "UNKNOWN")
_NO_EVENTS = "The data file's own marks are used, and no trial that the table rejects is left out."
_NO_CHANNELS = "What it says of the channels is not used."
_MAINS_RANGE_HZ = (1, 400)

_NAME_COLUMNS = ("trial_type", "value", "event_type")
_UNNAMED = "event"
_JOINS = {"boundary", "bad boundary", "new segment", "new segment/"}
_SAME_TIME_SAMPLES = 1.5
"""Programs differ on whether the first sample is number 0 or 1."""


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


def with_listed_events(
    recording: Recording,
    rows: Sequence[dict[str, str]],
    table: str,
    column: str | None,
    notes: list[str],
) -> Recording:
    """`rows` of the file `table`, named by `column`. Other namings become `other_marks`."""
    timed = [row for row in rows if all(map(math.isfinite, _times(row)))]
    if rows and not timed:
        raise SidecarError(f"{table} has no row whose onset and duration are numbers of seconds.")
    if len(timed) < len(rows):
        count = len(rows) - len(timed)
        notes.append(f"Rows of {table} left out, because their times are not numbers: {count:,}.")
    columns = (column,) if column else _NAME_COLUMNS
    if not any(name in row for row in timed for name in columns) and recording.events:
        return recording
    rate_hz, own = recording.rate_hz, recording.events
    by_type = list(_events(timed, _NAME_COLUMNS, rate_hz, _UNNAMED))
    listed = list(_events(timed, columns, rate_hz)) if column else by_type
    if outside := sum(e.onset_s > recording.duration_s for e in listed):
        notes.append(
            f"{outside:,} of the {len(listed):,} events in {table} begin after the recording ends. "
            "Check that its onsets are in seconds, and that the recording is whole."
        )
    # What is bad stays bad under any naming, whichever of the two files says so.
    bad = {(e.name, round(e.onset_s * rate_hz)) for e in by_type if e.is_bad}
    shared = [e for e in by_type if e.is_bad or e.is_remark]
    shared += [
        e
        for e in own
        if e.is_bad and not any((e.name, round(e.onset_s * rate_hz) + i) in bad for i in (-1, 0, 1))
    ]
    cues = [event for event in own if not event.is_bad]
    is_listed = _is_at(by_type, rate_hz)
    if unlisted := sum(not is_listed(event) for event in cues):
        notes.append(
            f"The events are those of {table}, which lacks {unlisted:,} of the data file's marks."
        )

    def with_shared(events: Iterable[Event]) -> tuple[Event, ...]:
        plain = (event for event in events if not (event.is_bad or event.is_remark))
        return tuple(sorted((*plain, *shared), key=lambda event: event.onset_s))

    # The data file of an export has only a code for a note or a rejection, which ends no trial.
    plain_rows = [row for row in timed if not _is_aside(row.get("trial_type", ""))]
    codes = {row.get("value") for row in timed} - {row.get("value") for row in plain_rows}
    cues = [e for e in cues if e.name.removeprefix("Stimulus/S").strip() not in codes]
    others = (cues, list(_events(plain_rows, ("value",), rate_hz)))
    other_marks = tuple(with_shared(events) for events in others if events)
    return replace(recording, events=with_shared(listed), other_marks=other_marks)


def _times(row: dict[str, str]) -> tuple[float, float]:
    """A duration that is unknown, as n/a or a negative number says, is that of an instant."""
    duration = row.get("duration", "0")
    duration_s = 0.0 if duration.lower() == "na" else to_number(duration)
    return to_number(row.get("onset", "")), 0.0 if duration_s < 0 else duration_s


def _events(
    rows: Iterable[dict[str, str]], columns: Sequence[str], rate_hz: float, unnamed: str = ""
) -> Iterator[Event]:
    for row in rows:
        name = next((row[column] for column in columns if column in row), unnamed)
        event = Event(name, *_times(row))
        if not math.isfinite(event.onset_s * rate_hz):
            continue
        if any(row.get(column, "").lower() in _JOINS for column in _NAME_COLUMNS):
            if event.onset_s * rate_hz > _SAME_TIME_SAMPLES:
                yield Event(BREAK, event.onset_s, 0.0)
        elif name:
            # A table made from BrainVision or EEGLAB gives an instant the length of one sample.
            is_instant = event.duration_s * rate_hz < 1.05 and not event.is_bad
            yield event._replace(duration_s=0.0) if is_instant else event


def _is_aside(name: str) -> bool:
    event = Event(name, 0.0, 0.0)
    return event.is_bad or event.is_remark


def _is_at(events: Iterable[Event], rate_hz: float) -> Callable[[Event], bool]:
    """A test of whether an event begins when one of `events` does."""
    onsets = [*sorted(event.onset_s for event in events), math.inf]
    slack_s = _SAME_TIME_SAMPLES / rate_hz
    return lambda e: onsets[bisect_left(onsets, e.onset_s - slack_s)] <= e.onset_s + slack_s
