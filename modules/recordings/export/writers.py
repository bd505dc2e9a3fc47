"""The writers of EDF+ and CSV."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import timezone
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from main.support.spreadsheet import guard_cell
from modules.recordings.blocks import by_channel
from modules.recordings.export.common import (
    Written,
    describe_stand_in,
    one_line,
    plain_ascii,
    with_fitting_names,
)
from modules.recordings.export.places import Place
from modules.recordings.recording import REMARK_PREFIXES, Event, Recording
from modules.recordings.stand_in_mark import (
    EDF_EQUIPMENT,
    EDF_WORD,
    NOTE_PREFIX,
    facts_sentence,
    muted_notes,
)
from modules.recordings.text.cells import MARKER_SEPARATOR
from modules.recordings.text.events_file import EVENTS_FILE, HEADINGS, SAMPLES_FILE, marker_cells

PADDING = "BAD_ACQ_SKIP"
"""MNE's name for samples that only fill a file's last record."""
COARSE_UV = 0.5
_STEPS = 2**16 - 1
_LABEL_LENGTH, _NUMBER_LENGTH = 16, 8
_ANNOTATION_BYTES = 512
_LARGEST_UV = 9_999_998
_MAX_SHORT_RECORDS = 100_000
_STAND_IN_LENGTH = 27
"""What the date and the other words leave of the recording field's 80 characters."""
_YEARS = range(1985, 2085)

_ROWS_AT_ONCE = 4096


def write_edf(recording: Recording, folder: Path, place: Place) -> Written:
    """Write EDF+, whose samples have 16 bits and come in records of one length."""
    edfio = import_extra("edfio", "export")
    recording, notes = with_fitting_names(
        recording, channel=_edf_label, event=_edf_annotation, longest=_LABEL_LENGTH
    )
    columns = by_channel(recording.samples, np.float32)
    ranges = _edf_ranges(recording.channels, columns)
    count = len(recording.samples)
    per_record, record_s = _edf_record_size(count, recording.rate_hz)
    rate_hz, padding = per_record / record_s, -count % per_record
    signals = [
        edfio.EdfSignal(
            np.concatenate([column, column[-1:].repeat(padding)], dtype=np.float64),
            rate_hz,
            label=name,
            physical_dimension="uV",
            physical_range=ranges[name],
        )
        for name, column in zip(recording.channels, columns, strict=True)
    ]
    stretch = recording.rate_hz / rate_hz
    events = [*recording.events, *muted_notes(recording)]
    # Only the header names the subject, because tools that anonymize EDF leave its marks alone.
    if facts := facts_sentence(replace(recording, subject=None)):
        events.append(Event(NOTE_PREFIX + facts, 0.0, 0.0))
    events = [Event(name, at * stretch, lasts * stretch) for name, at, lasts in events]
    if stretch != 1:
        notes += (f"EDF cannot state {recording.rate_hz} Hz. The file says {rate_hz} Hz.",)
    if padding:
        events.append(Event(PADDING, count / rate_hz, padding / rate_hz))
        notes += (f"{padding:,} copies of the last sample fill EDF's last record ({PADDING}).",)
    file = folder / f"{place.prefix}eeg.edf"
    edfio.Edf(
        signals,
        data_record_duration=record_s,
        annotations=[edfio.EdfAnnotation(at, lasts, name) for name, at, lasts in events],
        **_edf_identification(edfio, recording, place.subject),
    ).write(file)
    steps_uv = {name: (high - low) / _STEPS for name, (low, high) in ranges.items()}
    return Written(file, max(steps_uv.values()), (*notes, *_coarse_step_warnings(steps_uv)))


def _edf_label(name: str) -> str:
    return plain_ascii(name).replace("EDF Annotations", "EDF_Annotations")


def _edf_annotation(name: str) -> str:
    """Shorten a mark, since every record is sized for the longest, and split MNE's `@@`."""
    text = re.sub("@(?=@)", "@ ", one_line(name))
    return text.encode()[:_ANNOTATION_BYTES].decode(errors="ignore").rstrip()


def _edf_ranges(names: Sequence[str], columns: NDArray) -> dict[str, tuple[int, int]]:
    """Give each channel its own range, so that an electrode's offset costs no resolution."""
    lows, highs = columns.min(axis=1).tolist(), columns.max(axis=1).tolist()
    ranges = {}
    for name, low, high in zip(names, lows, highs, strict=True):
        if not -_LARGEST_UV <= low <= high <= _LARGEST_UV:
            raise InputError(
                f"EDF cannot hold the channel {name}: it has values that are not numbers, or "
                "are beyond 10 V. Export to fif, bids or csv."
            )
        ranges[name] = (math.floor(low), max(math.ceil(high), math.floor(low) + 1))
    return ranges


def _edf_record_size(count: int, rate_hz: float) -> tuple[int, float]:
    """Choose a record's samples and seconds: the longest up to 1 s with no padding, if any."""
    for samples in range(min(count, int(rate_hz)), count // _MAX_SHORT_RECORDS, -1):
        seconds = samples / rate_hz
        fits_header = len(str(seconds)) <= _NUMBER_LENGTH and "e" not in str(seconds)
        if count % samples == 0 and fits_header and samples / seconds == rate_hz:
            return samples, seconds
    # Dividing by a power of two is exact, so the rate and the length agree to the last bit.
    lengths = [2.0**power for power in range(7)]
    seconds = min(lengths, key=lambda length: abs(round(rate_hz * length) / length - rate_hz))
    return max(1, round(rate_hz * seconds)), seconds


def _edf_identification(edfio: Any, recording: Recording, subject: str | None) -> dict[str, Any]:
    started = recording.started and recording.started.astimezone(timezone.utc)
    started = started if started and started.year in _YEARS else None
    stand_in = plain_ascii(recording.stand_in).replace(" ", "_") or "unnamed"
    return {
        "patient": edfio.Patient(code=subject or "X"),
        "recording": edfio.Recording(
            startdate=started and started.date(),
            equipment_code=EDF_EQUIPMENT,
            additional=[EDF_WORD, stand_in[:_STAND_IN_LENGTH]] if recording.stand_in else [],
        ),
        "starttime": started and started.time().replace(microsecond=0),
    }


def _coarse_step_warnings(steps_uv: dict[str, float]) -> list[str]:
    coarse = [f"{name} ({step:.2g} uV)" for name, step in steps_uv.items() if step > COARSE_UV]
    if not coarse:
        return []
    return [
        f"EDF's 16 bits leave coarse steps in channels that span a wide range: "
        f"{', '.join(coarse)}. Export to fif, bids or csv to keep the detail."
    ]


def write_csv(recording: Recording, folder: Path, place: Place) -> Written:
    """Write eeg.csv and events.csv. A table has no header, so notes hold the facts."""
    recording, notes = with_fitting_names(recording, event=_csv_cell)
    recording = _with_notes_of_facts(recording)
    _write_csv_events(recording, folder / (place.prefix + EVENTS_FILE))
    file = folder / (place.prefix + SAMPLES_FILE)
    _write_csv_samples(recording, file)
    return Written(file, warnings=notes)


def _with_notes_of_facts(recording: Recording) -> Recording:
    """Note the muted stretches, and the facts on the first rows that have no other event."""
    events = [*recording.events, *muted_notes(recording)]
    taken = marker_cells(events, recording.rate_hz)
    free = (row for row in range(len(recording.samples)) if row not in taken)
    stand_in = (
        _csv_cell(NOTE_PREFIX + describe_stand_in(recording.stand_in)) if recording.stand_in else ""
    )
    facts = facts_sentence(recording)
    for name in filter(None, (stand_in, facts and NOTE_PREFIX + facts)):
        events.append(Event(name, next(free, 0) / recording.rate_hz, 0.0))
    return replace(recording, events=tuple(sorted(events, key=lambda event: event.onset_s)))


def _csv_cell(name: str) -> str:
    """Keep a mark's text from starting a second event, or a formula where ; separates cells."""
    if name.startswith(REMARK_PREFIXES):
        name = re.sub(r";(?=[\s\"]*[-=+@])", ";'", one_line(name).replace(MARKER_SEPARATOR, "/"))
    return one_line(name)


def _write_csv_events(recording: Recording, file: Path) -> None:
    ticks_s = recording.tick_onsets_s
    with file.open("w", encoding="utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*HEADINGS, "tick_onset_s"] if ticks_s else HEADINGS)
        for name, onset_s, duration_s in recording.events:
            row = [onset_s, duration_s, guard_cell(name)]
            writer.writerow([*row, ticks_s.get((name, onset_s))] if ticks_s else row)


def _write_csv_samples(recording: Recording, file: Path) -> None:
    markers = marker_cells(recording.events, recording.rate_hz)
    # pandas takes three times as long to write this. Nine digits tell any two float32 apart.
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
