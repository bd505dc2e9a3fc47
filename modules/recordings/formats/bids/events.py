"""events.tsv, which takes the place of the marks in the data file."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

from modules.recordings.formats.bids.sidecar import SidecarError
from modules.recordings.recording import BREAK, Event, Recording
from modules.recordings.text.preview import to_number

_NAME_COLUMNS = ("trial_type", "value", "event_type")
_UNNAMED = "event"
_JOINS = {"boundary", "bad boundary", "new segment", "new segment/"}
_SAME_TIME_SAMPLES = 1.5
"""Programs differ on whether the first sample is number 0 or 1."""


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
