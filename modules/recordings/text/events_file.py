"""The events.csv that a CSV export has beside it, with the durations that its markers lack."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import dropwhile
from operator import itemgetter
from pathlib import Path

from main.support.errors import InputError
from main.support.spreadsheet import guard_cell, unguard_cell
from modules.recordings.recording import Event
from modules.recordings.text.cells import MARKER_SEPARATOR, label
from modules.recordings.text.lines import from_code_page, read_blocks
from modules.recordings.text.preview import split_cells, to_number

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
    path: Path,
    labels: Iterable[tuple[str, int, int]],
    rate_hz: float,
    encoding: str | None,
    warnings: list[str],
) -> tuple[Event, ...] | None:
    """The events of the samples in `path`, whose markers are `labels`: (text, first row, end).

    None unless both files tell of the same events: either may have been cut or edited since.
    """
    file = path.with_name(EVENTS_FILE)
    if not file.is_file():
        return None
    notes: list[str] = []
    try:
        events = _read_events(file, encoding, notes)
        cells = marker_cells(events, rate_hz)
        expected = {row: text for row, cell in cells.items() if (text := label(cell))}
        runs = ((from_code_page(text, []), range(start, stop)) for text, start, stop in labels)
        if expected == {row: text for text, rows in runs for row in rows}:
            warnings += notes
            return events
        reason = f"It does not match the markers of {path.name}."
    except InputError as error:
        reason = str(error)
    except (ValueError, IndexError, OverflowError, csv.Error):
        reason = f"It is not a table of {','.join(HEADINGS)}."
    if path.name == SAMPLES_FILE:  # Beside any other file, it may be another recording's.
        warnings.append(
            f"{EVENTS_FILE} is ignored, so the marker column gives the events. {reason}"
        )
    return None


def _read_events(file: Path, encoding: str | None, warnings: list[str]) -> tuple[Event, ...]:
    """As exported, or as a spreadsheet saves it again. Raises a ValueError for any other table."""
    if file.stat().st_size > MAX_BYTES:
        raise InputError(f"It is larger than the limit of {MAX_BYTES >> 20} MB.")
    lines = (line for block in read_blocks(file, encoding) for line in block.lines)
    top, *rest = dropwhile(lambda line: HEADINGS[0] not in line.lower(), list(lines))
    delimiter = max(",;\t", key=top.count)
    columns = map(split_cells(top.lower(), delimiter).index, HEADINGS)
    rows = filter(any, (split_cells(line, delimiter) for line in rest))
    events = tuple(
        Event(unguard_cell(from_code_page(name, warnings)), to_number(onset), to_number(duration))
        for onset, duration, name in map(itemgetter(*columns), rows)
    )
    if not all(0 <= event.duration_s < math.inf for event in events):
        raise ValueError("a duration is negative or not a number")
    return events
