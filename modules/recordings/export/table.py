"""CSV: a row a sample in eeg.csv, and a row an event in events.csv."""

import csv
import re
from dataclasses import replace
from pathlib import Path

from main.support.spreadsheet import guard_cell
from modules.recordings.export.common import Written, describe, one_line, with_fitting_names
from modules.recordings.recording import REMARK_PREFIXES, Event, Recording
from modules.recordings.stand_in_mark import NOTE_PREFIX
from modules.recordings.text.cells import MARKER_SEPARATOR
from modules.recordings.text.events_file import EVENTS_FILE, HEADINGS, SAMPLES_FILE, marker_cells

_ROWS_AT_ONCE = 4096


def write_csv(recording: Recording, folder: Path, subject: str | None) -> Written:
    """A table has no place for `subject`."""
    recording, notes = with_fitting_names(_with_stand_in_note(recording), event=_cell)
    with (folder / EVENTS_FILE).open("w", encoding="utf-8", newline="") as events:
        rows = ((onset, duration, guard_cell(name)) for name, onset, duration in recording.events)
        csv.writer(events, lineterminator="\n").writerows([HEADINGS, *rows])
    file = folder / SAMPLES_FILE
    _write_samples(recording, file)
    return Written(file, warnings=notes)


def _with_stand_in_note(recording: Recording) -> Recording:
    """On the first row that has no other event, so that each cue keeps its cell to itself."""
    if not recording.stand_in:
        return recording
    taken = marker_cells(recording.events, recording.rate_hz)
    row = next((row for row in range(len(recording.samples)) if row not in taken), 0)
    note = Event(NOTE_PREFIX + describe(recording), row / recording.rate_hz, 0.0)
    events = sorted((*recording.events, note), key=lambda event: event.onset_s)
    return replace(recording, events=tuple(events))


def _cell(name: str) -> str:
    """A mark's text must not start a second event, nor a formula where ; separates cells."""
    if name.startswith(REMARK_PREFIXES):
        name = re.sub(r";(?=[\s\"]*[-=+@])", ";'", one_line(name).replace(MARKER_SEPARATOR, "/"))
    return one_line(name)


def _write_samples(recording: Recording, file: Path) -> None:
    markers = marker_cells(recording.events, recording.rate_hz)
    # Nine digits tell any two float32 apart.
    numbers = "%r" + ",%.9g" * len(recording.channels)
    header = ["time_s", *(f"{guard_cell(name)} (uV)" for name in recording.channels), "marker"]
    with file.open("w", encoding="utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(header)
        for start in range(0, len(recording.samples), _ROWS_AT_ONCE):
            block = recording.samples[start : start + _ROWS_AT_ONCE].tolist()
            for index, values in enumerate(block, start):
                line = numbers % (index / recording.rate_hz, *values)
                if index in markers:
                    writer.writerow([*line.split(","), markers[index]])
                else:
                    text.write(line + ",\n")
