"""The events.csv that a CSV export has beside it, with the durations that its markers lack."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from main.errors import InputError
from main.text import read_text
from modules.recordings.recording import Event
from modules.recordings.text.cells import MARKER_SEPARATOR, label
from modules.spreadsheet import guard_cell, unguard_cell

SAMPLES_FILE, EVENTS_FILE = "eeg.csv", "events.csv"
HEADINGS = ["onset_s", "duration_s", "name"]
MAX_BYTES = 16 << 20


def marker_cells(events: Iterable[Event], rate_hz: float) -> dict[int, str]:
    """The marker column, for each row at which events begin."""
    names = defaultdict(list)
    for name, onset_s, _ in events:
        names[round(onset_s * rate_hz)].append(guard_cell(name))
    return {row: MARKER_SEPARATOR.join(together) for row, together in names.items()}


def events_beside(
    path: Path, labels: Iterable[tuple[str, int, int]], rate_hz: float, warnings: list[str]
) -> tuple[Event, ...] | None:
    """The events of the samples in `path`, whose markers are `labels`: (text, first row, end).

    None unless both files tell of the same events: either may have been cut or edited since.
    """
    file = path.with_name(EVENTS_FILE)
    if not file.is_file():
        return None
    try:
        events = _read_events(file)
        cells = marker_cells(events, rate_hz)
        expected = {row: text for row, cell in cells.items() if (text := label(cell))}
        if expected == {row: text for text, start, stop in labels for row in range(start, stop)}:
            return events
        reason = f"It does not match the markers of {path.name}."
    except InputError as error:
        reason = str(error)
    except (ValueError, OverflowError, csv.Error):
        reason = f"It is not a table of {','.join(HEADINGS)}."
    if path.name == SAMPLES_FILE:  # Beside any other file, it may be another recording's.
        warnings.append(
            f"{EVENTS_FILE} is ignored, so the marker column gives the events. {reason}"
        )
    return None


def _read_events(file: Path) -> tuple[Event, ...]:
    """Raises a ValueError for any other table."""
    text = io.StringIO(read_text(file, MAX_BYTES))
    headings, *rows = (row for row in csv.reader(text) if any(row))
    if headings != HEADINGS:
        raise ValueError(headings)
    events = tuple(Event(unguard_cell(name), float(at), float(lasts)) for at, lasts, name in rows)
    if not all(0 <= event.duration_s < math.inf for event in events):
        raise ValueError("a duration is negative or not a number")
    return events
