"""CSV: a row a sample in eeg.csv, and a row an event in events.csv."""

import csv
from collections import defaultdict
from pathlib import Path

from modules.recordings.export.common import Written, with_fitting_names
from modules.recordings.recording import Recording
from modules.spreadsheet import guard_cell

MARKER_SEPARATOR = "|"
_ROWS_AT_ONCE = 4096


def write_csv(recording: Recording, folder: Path, subject: str | None) -> Written:
    """A table has no place for `subject`."""
    recording, notes = with_fitting_names(recording)
    with (folder / "events.csv").open("w", encoding="utf-8", newline="") as events:
        rows = ((onset, duration, guard_cell(name)) for name, onset, duration in recording.events)
        csv.writer(events, lineterminator="\n").writerows(
            [("onset_s", "duration_s", "name"), *rows]
        )
    file = folder / "eeg.csv"
    _write_samples(recording, file)
    return Written(file, warnings=notes)


def _write_samples(recording: Recording, file: Path) -> None:
    markers = _markers(recording)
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
                    writer.writerow([*line.split(","), MARKER_SEPARATOR.join(markers[index])])
                else:
                    text.write(line + ",\n")


def _markers(recording: Recording) -> dict[int, list[str]]:
    """The names of the events that begin at each sample."""
    markers = defaultdict(list)
    for name, onset_s, _ in recording.events:
        markers[round(onset_s * recording.rate_hz)].append(guard_cell(name))
    return markers
