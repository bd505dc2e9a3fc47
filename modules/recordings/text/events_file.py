"""The events.csv that a CSV export has beside it, with the durations that its markers lack."""

import math
from collections import defaultdict
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path

from main.support.errors import InputError
from main.support.spreadsheet import guard_cell, unguard_cell
from modules.recordings.recording import Event
from modules.recordings.text.cells import (
    MARKER_SEPARATOR,
    SidecarError,
    label,
    read_table,
    to_number,
)
from modules.recordings.text.file import TextFile

SAMPLES_FILE, EVENTS_FILE = "eeg.csv", "events.csv"
HEADINGS = ["onset_s", "duration_s", "name"]
MAX_BYTES = 16 << 20


def marker_cells(events: Iterable[Event], rate_hz: float) -> dict[int, str]:
    """Return the marker cell of each row at which events begin."""
    names = defaultdict(list)
    for name, onset_s, _ in events:
        names[round(onset_s * rate_hz)].append(guard_cell(name))
    return {row: MARKER_SEPARATOR.join(together) for row, together in names.items()}


def events_beside(
    path: Path,
    labels: Iterable[tuple[str, int, int]],
    rate_hz: float,
    encoding: str | None,
    warnings: list[str],
) -> tuple[Event, ...] | None:
    """Read the events of the samples in `path`, whose markers are `labels`: (text, first row, end).

    Gives None unless both files tell of the same events: either may have been cut or edited since.
    """
    # In an export of several recordings, both names begin with the recording's own.
    prefix = path.name.removesuffix(SAMPLES_FILE) if path.name.endswith(f"_{SAMPLES_FILE}") else ""
    file = path.with_name(prefix + EVENTS_FILE)
    if not file.is_file():
        return None
    notes: list[str] = []
    try:
        events = _read_events(file, encoding, notes)
        cells = marker_cells(events, rate_hz)
        expected = {row: text for row, cell in cells.items() if (text := label(cell))}
        if expected == {row: text for text, start, stop in labels for row in range(start, stop)}:
            warnings += notes
            return events
        reason = f"It does not match the markers of {path.name}."
    except InputError as error:
        reason = str(error)
    except (SidecarError, ValueError, KeyError, OverflowError):
        reason = f"It is not a table of {','.join(HEADINGS)}."
    if path.name == prefix + SAMPLES_FILE:  # Beside any other file, it may be another recording's.
        warnings.append(f"{file.name} is ignored, so the marker column gives the events. {reason}")
    return None


def _read_events(file: Path, encoding: str | None, warnings: list[str]) -> tuple[Event, ...]:
    """Read the table as it was exported, or as a spreadsheet saved it again."""
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES >> 20} MB.")
    table = TextFile(file, encoding)
    rows = map(itemgetter(*HEADINGS), read_table(table, HEADINGS[0]))
    events = tuple(
        Event(unguard_cell(name), to_number(onset), to_number(duration))
        for onset, duration, name in rows
    )
    warnings += table.encoding_warnings([event.name for event in events])
    if not all(0 <= event.duration_s < math.inf for event in events):
        raise ValueError("a duration is negative or not a number")
    return events
