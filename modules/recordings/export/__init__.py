"""Writing a recording for other programs: BIDS, EDF, FIF, CSV, and `mne.io.Raw`.

An export's folder appears whole or not at all.
"""

import hashlib
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from main.support.errors import InputError, SynaptickError, suggest
from main.support.locations import OUTPUT_ROOT, require_unused, timestamped
from modules.recordings.export.common import (
    Written,
    describe,
    describe_onsets,
    one_line,
    plain_ascii,
)
from modules.recordings.export.fif import write_fif
from modules.recordings.export.raw import recording_to_raw, session_to_raw
from modules.recordings.export.writers import write_bids, write_csv, write_edf
from modules.recordings.recording import Event, Recording

__all__ = ["FORMATS", "Export", "export_recording", "recording_to_raw", "session_to_raw"]

EXPORTS = OUTPUT_ROOT / "exports"
MAX_SUBJECT_LENGTH = 64
_DIGEST_LENGTH = 8
FORMATS: dict[str, Callable[[Recording, Path, str | None], Written]] = {
    "bids": write_bids,
    "edf": write_edf,
    "fif": write_fif,
    "csv": write_csv,
}


@dataclass(frozen=True)
class Export:
    folder: Path
    file: Path
    """The one to open."""
    subject: str | None
    resolution_uv: float
    """The coarsest step between stored values; 0 if they are the recording's own."""
    warnings: tuple[str, ...]
    """The recording's, and what the format changed."""


def export_recording(
    recording: Recording, to: str, out: Path | str | None = None, subject: str | None = None
) -> Export:
    """Write `recording` in one of `FORMATS` to the new folder `out`, or to one in `EXPORTS`.

    A `subject` takes the place of the recording's own.
    """
    if to not in FORMATS:
        raise InputError(f"Cannot export to '{to}'. {suggest(to, FORMATS)}")
    notes = list(recording.warnings)
    if subject is not None:
        if not any(letter.isalnum() for letter in subject.removeprefix("sub-")):
            raise InputError("Give the subject an ID of letters and digits.")
        recording = replace(recording, subject=subject.removeprefix("sub-"))
    label = _subject_label(recording.subject, notes) if recording.subject else None
    recording = _with_events_inside(recording, notes)
    out = None if out is None else Path(out).resolve()
    with _staging_area(out, recording.path) as staging:
        draft = Path(staging) / "export"
        try:
            draft.mkdir()
            written = FORMATS[to](recording, draft, label)
            notes += written.warnings
            _write_readme(draft, recording, label, notes)
            folder = _publish(draft, out or timestamped(EXPORTS, to).resolve(), Path(staging))
        except OSError as error:
            raise SynaptickError(
                f"Cannot write to {out or EXPORTS}: {error.strerror or error}. "
                "Nothing was exported."
            ) from error
    file = folder / written.file.relative_to(draft)
    return Export(folder, file, label, written.resolution_uv, tuple(notes))


def _subject_label(subject: str, notes: list[str]) -> str:
    """Make an ID of letters and digits, as BIDS asks, so that the label cannot be a path.

    One that had to change ends in a digest of the whole, so that P1-1 and P11 stay two people.
    """
    label = re.sub("[^A-Za-z0-9]", "", plain_ascii(subject))
    if label == subject and len(label) <= MAX_SUBJECT_LENGTH:
        return label
    digest = hashlib.sha256(subject.encode(errors="replace")).hexdigest()[:_DIGEST_LENGTH]
    label = label[: MAX_SUBJECT_LENGTH - _DIGEST_LENGTH - 1] + f"x{digest}"
    notes.append(f"A subject's ID has only letters and digits, so it is written as {label}.")
    return label


def _with_events_inside(recording: Recording, notes: list[str]) -> Recording:
    """Cut events to the samples, since the formats treat those beyond them differently."""
    end_s, last_s = recording.duration_s, (len(recording.samples) - 1) / recording.rate_hz
    events = []
    for name, onset_s, duration_s in sorted(recording.events, key=lambda event: event[1:]):
        if onset_s <= end_s and onset_s + duration_s >= 0:
            start_s = min(max(onset_s, 0.0), last_s)
            fits = start_s == onset_s and onset_s + duration_s <= end_s
            lasts_s = duration_s if fits else min(onset_s + duration_s, end_s) - start_s
            events.append(Event(name, start_s, lasts_s if duration_s else 0.0))
    if outside := len(recording.events) - len(events):
        notes.append(f"Events left out because they lie outside the samples: {outside:,}.")
    return replace(recording, events=tuple(events))


def _staging_area(out: Path | None, source: Path | None) -> tempfile.TemporaryDirectory:
    """Make a hidden folder on the export's disk, so that a rename can complete the export."""
    parent = out or EXPORTS.resolve()
    if out and not out.is_dir():
        parent = out.parent
    if source and source.is_dir() and parent.is_relative_to(source.resolve()):
        raise InputError(f"{out or EXPORTS} is inside the session. Choose another with --out.")
    try:
        if out:
            require_unused(out)
        parent.mkdir(parents=True, exist_ok=True)
        return tempfile.TemporaryDirectory(prefix=".unfinished-", dir=parent)
    except OSError as error:
        raise InputError(
            f"Cannot write to {out or EXPORTS}: {error.strerror}. Choose another with --out."
        ) from error


def _publish(draft: Path, folder: Path, staging: Path) -> Path:
    if not folder.exists():
        return draft.rename(folder)
    # An empty folder is filled and not replaced: it may be a mount point, or someone's shell's.
    if any(path != staging for path in folder.iterdir()):
        raise InputError(f"{folder} is no longer empty. Choose another name.")
    for path in list(draft.iterdir()):
        path.rename(folder / path.name)
    return folder


def _write_readme(draft: Path, recording: Recording, subject: str | None, notes: list[str]) -> None:
    """Write the source, subject and warnings, above the README that BIDS already has."""
    lines = [describe(recording)]
    if recording.path:
        lines.append(f"Source: {recording.path.resolve().name}")
    if subject:
        lines.append(f"Subject: {subject}")
    if onsets := describe_onsets(recording):
        lines.append(f"Times: {onsets}")
    lines += [f"Warning: {note}" for note in notes]
    readme = draft / "README"
    rest = "\n" + readme.read_text(encoding="utf-8-sig") if readme.exists() else ""
    readme.write_text("".join(f"{one_line(line)}\n" for line in lines) + rest, encoding="utf-8")
