"""EDF+D and BDF+D, whose data records each say when they start, and may have pauses between."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from modules.recordings.formats.failures import DamageError
from modules.recordings.recording import BREAK, Event

_TIMED_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.S)
_ROUNDING_S = 0.0011
"""Some writers give a record's start only to the millisecond."""


def read_marks(
    path: Path, first_byte: int, record_bytes: int, fields: Sequence[slice], records: int
) -> tuple[list[float], list[Event]]:
    """When each record starts, and the marks, by the file's clock. `fields` hold annotations."""
    starts, marks = [], []
    with path.open("rb") as file:
        file.seek(first_byte)
        for number in range(1, records + 1):
            record = file.read(record_bytes)
            parts = (part for field in fields for part in record[field].split(b"\0") if part)
            lists = [found for part in parts if (found := _TIMED_LIST.match(part))]
            if not lists:
                raise DamageError(f"its data record {number} does not say when it starts")
            starts.append(float(lists[0][1]))
            for onset, duration, texts in (found.groups() for found in lists):
                names = (_decode(text) for text in texts.split(b"\x14") if text)
                marks += [Event(name, float(onset), float(duration or 0)) for name in names]
    return starts, marks


def close_gaps(
    record_starts: Sequence[float], marks: Sequence[Event], record_s: float, rate_hz: float
) -> tuple[list[Event], list[str]]:
    """The marks once the records are joined, with a break at each pause; and warnings."""
    slack_s = max(0.5 / rate_hz, _ROUNDING_S)
    pauses = np.diff(record_starts) - record_s
    joins = np.flatnonzero(np.abs(pauses) > slack_s) + 1
    starts = np.maximum.accumulate(record_starts)

    def place(time_s: float) -> tuple[float, bool]:
        record = max(0, int(starts.searchsorted(time_s + slack_s, side="right")) - 1)
        within = float(time_s - starts[record])
        was_recorded = -slack_s <= within < record_s + slack_s * (record == len(starts) - 1)
        return record * record_s + min(max(within, 0.0), record_s), was_recorded

    events, notes = [], []
    for name, onset_s, duration_s in marks:
        (first, was_recorded), (last, _) = place(onset_s), place(onset_s + duration_s)
        if was_recorded or last > first:
            events.append(Event(name, first, last - first))
    if unplaced := len(marks) - len(events):
        notes.append(f"Marks left out, because no EEG was recorded at their time: {unplaced}.")
    if marks and (pauses < -slack_s).any():
        notes.append("The file's clock runs backwards in places, so marks may be misplaced.")
    return [*(Event(BREAK, record * record_s, 0.0) for record in joins.tolist()), *events], notes


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
