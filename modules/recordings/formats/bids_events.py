"""The marks of a BIDS export, of which its BrainVision file has only codes."""

import csv
import re
from dataclasses import replace
from pathlib import Path

from modules.recordings.recording import REJECTED, Event, Recording

_HEADER_ENDING, _EVENTS_ENDING = "_eeg.vhdr", "_events.tsv"
_CODE = re.compile(r"Stimulus/S *(\d+)")
_MAX_BYTES = 64 << 20


def with_named_marks(recording: Recording, header: Path) -> Recording:
    """Rejected trials, notes, changes and markers get their names back. Cues keep their codes."""
    file = header.with_name(header.name.removesuffix(_HEADER_ENDING) + _EVENTS_ENDING)
    if not (header.name.endswith(_HEADER_ENDING) and file.is_file()):
        return recording
    try:
        named = _named_marks(file)
    except (ValueError, TypeError, KeyError, csv.Error):
        warning = f"{file.name} cannot be read, so any trial that it rejects is not left out."
        return replace(recording, warnings=(*recording.warnings, warning))
    codes = {code for code, _ in named}
    others = (e for e in recording.events if not ((m := _CODE.fullmatch(e.name)) and m[1] in codes))
    return replace(recording, events=(*others, *(event for _, event in named)))


def _named_marks(file: Path) -> list[tuple[str, Event]]:
    if file.stat().st_size > _MAX_BYTES:
        raise ValueError("too large")
    with file.open(encoding="utf-8-sig", errors="replace", newline="") as text:
        rows = list(csv.DictReader(text, delimiter="\t", quoting=csv.QUOTE_NONE))
    return [
        (row.get("value", ""), Event(name, float(row["onset"]), float(row["duration"])))
        for row in rows
        if (name := row.get("trial_type") or "") == REJECTED or Event(name, 0, 0).is_remark
    ]
