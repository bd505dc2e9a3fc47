"""BIDS data sets: finding a recording in one, and what the sidecar files beside it add.

Reading needs no extra.
"""

import json
import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from main.support.errors import InputError
from main.support.spreadsheet import unguard_cell
from modules.channels import channel_key
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, Reader, ReadOptions, Recording
from modules.recordings.stand_in_mark import stand_in_named
from modules.recordings.text.cells import SidecarError, heading_key, read_table, to_number
from modules.recordings.text.file import TextFile

DESCRIPTION = "dataset_description.json"
ORIGIN_KEY = "SynaptickOrigin"
"""In the eeg.json of an export: where the recording came from."""
SUPERSEDED = "superseded"
"""In the scans.tsv of an export: the column that is true for a recording that no longer counts."""
_DATA_SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".gdf", ".fif", ".xdf")
_PARTS = {".vhdr": (".eeg", ".vmrk"), ".set": (".fdt",)}
_DEPTHS = ("", "eeg/", "ses-*/eeg/", "sub-*/eeg/", "sub-*/ses-*/eeg/")
_DATA_NAME = re.compile(r"(.+)_eeg\.\w+(\.gz)?", re.I)
_SIDECAR_NAME = re.compile(r"(sub-.+)_(events\.tsv|channels\.tsv|events\.json|eeg\.json)")
_INNER_FOLDER = re.compile(r"eeg|(sub|ses)-.+")
_POINTER = re.compile(rb"[./]*(git/)?annex/objects/|version https://git-lfs")
_MOST_LISTED = 20

MAX_BYTES = 64 << 20
_NO_VALUE = ("", "n/a", "nan")

_EEG_TYPES = ("", "EEG", "EXG", "UNKNOWN")
_MAINS_RANGE_HZ = (1, 400)

_NAME_COLUMNS = ("trial_type", "value", "event_type")
_UNNAMED = "event"
_JOINS = {"boundary", "bad boundary", "new segment", "new segment/"}
_SAME_TIME_SAMPLES = 1.5
"""Programs differ on whether the first sample is number 0 or 1."""


def recording_at(path: Path) -> Path:
    """The file that a BIDS folder or sidecar stands for. Any other path stands for itself."""
    if path.is_dir():
        found = [] if (path / "eeg.bin").exists() else recordings_in(path)
        if not found and (path / DESCRIPTION).exists():
            raise InputError(
                f"{path} is a BIDS data set with no EEG recording, such as "
                "sub-01/eeg/sub-01_task-x_eeg.edf. MEG, iEEG and derivatives are not looked for."
            )
        path = _only_one(path, found) if found else path
    elif (sidecar := _SIDECAR_NAME.fullmatch(path.name)) and path.exists():
        found = [f for f in recordings_in(path.parent) if _entities(sidecar[1]) <= entities_of(f)]
        if not found:
            raise InputError(f"{path} only describes a recording, whose EEG is not beside it.")
        path = _only_one(path.parent, found)
    parts = _PARTS.get(path.suffix, ()) if entities_of(path) else ()
    for file in (path, *map(path.with_suffix, parts)):
        if reason := why_absent(file):
            raise InputError(f"{file} {reason}")
    return path


def why_absent(file: Path) -> str:
    """Explain, as the end of a sentence, if `file` is a placeholder for missing content."""
    fetch = "Download it with 'datalad get', 'git annex get' or 'git lfs pull'."
    if file.is_symlink() and not file.exists():
        target = str(file.readlink())
        if "annex" not in target:
            return f"is a link to {target}, which does not exist."
        return f"is only a link to content that has not been downloaded. {fetch}"
    if file.is_file():
        with file.open("rb") as content:
            if _POINTER.match(content.read(100)):
                return f"is only a pointer to content that has not been downloaded. {fetch}"
    return ""


def entities_of(recording: Path) -> frozenset[str]:
    """Return the parts of a BIDS EEG file's name, such as `sub-01`. Other files have none."""
    named = _DATA_NAME.fullmatch(recording.name)
    return _entities(named[1]) if named else frozenset()


def subject_of(recording: Path) -> str | None:
    named = re.match(r"sub-([A-Za-z0-9+]+)_", recording.name)
    return named[1] if named else None


def folders_above(recording: Path) -> list[Path]:
    """List the folders from the recording's own up to the root of its data set."""
    # The file's own link is not followed: git-annex keeps the content far from its sidecars.
    folders = [recording.parent.resolve()]
    while subject_of(recording) and _INNER_FOLDER.fullmatch(folders[-1].name):
        if (folders[-1] / DESCRIPTION).exists():
            break
        folders.append(folders[-1].parent)
    return folders


def sidecars(recording: Path, ending: str) -> list[Path]:
    """The files like `events.tsv` that apply by BIDS's inheritance principle, the nearest first."""
    own, found = entities_of(recording), []
    for folder in folders_above(recording):
        named = {f: _entities(f.name.removesuffix(ending)) for f in folder.glob(f"*_{ending}")}
        if (folder / DESCRIPTION).exists():
            named |= dict.fromkeys(folder.glob(ending), frozenset())
        fitting = (file for file in named if named[file] <= own)
        found += sorted(fitting, key=lambda file: (-len(named[file]), file))
    return found


def _entities(stem: str) -> frozenset[str]:
    """Split a name into its parts. A run is a number, so `run-01` is `run-1`."""
    return frozenset(re.sub(r"^run-0+(?=\d)", "run-", part) for part in stem.split("_") if part)


def recordings_in(folder: Path) -> list[Path]:
    """The data files of a BIDS folder at any level, whether or not they were downloaded."""
    files = (file for depth in _DEPTHS for file in folder.glob(f"{depth}sub-*_eeg.*"))
    return sorted(file for file in files if file.suffix.lower() in _DATA_SUFFIXES)


def _only_one(folder: Path, found: list[Path]) -> Path:
    if len(found) == 1:
        return found[0]
    lines = [str(file.relative_to(folder)) for file in found[:_MOST_LISTED]]
    if len(found) > _MOST_LISTED:
        lines.append(f"and {len(found) - _MOST_LISTED:,} more")
    pattern = found[0].with_name(f"*_eeg{found[0].suffix}")
    raise InputError(
        f"{folder} holds {len(found):,} recordings. Name one, or under a training configuration's "
        f"'recordings' take several with a wildcard, as in {pattern}:\n  " + "\n  ".join(lines)
    )


def read_sidecar_table(file: Path, key: str, notes: list[str]) -> list[dict[str, str]]:
    """Read each row's cells that have a value. `key` is a heading that must exist."""
    with _opened(file) as text:
        rows = read_table(text, key)
    notes += text.encoding_warnings([cell for row in rows for cell in row.values()])
    return [{k: cell for k, cell in row.items() if cell.lower() not in _NO_VALUE} for row in rows]


def read_json(file: Path) -> dict[str, Any]:
    with _opened(file) as text:
        lines = text.lines()
    try:
        content = json.loads("\n".join(lines))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise SidecarError(f"{file.name} is not a valid JSON object.")
    return content


@contextmanager
def _opened(file: Path) -> Iterator[TextFile]:
    try:
        if reason := why_absent(file):
            raise SidecarError(f"{file.name} {reason}")
        if not file.is_file() or file.stat().st_size > MAX_BYTES:
            raise SidecarError(f"{file.name} is not a file of at most {MAX_BYTES >> 20} MB.")
        yield TextFile(file)
    except (InputError, OSError) as error:
        raise SidecarError(f"{file.name} cannot be read as lines of text.") from error


def read_with_sidecars(path: Path, options: ReadOptions, read: Reader) -> Recording:
    """Call `read`, and add the events, channel types and facts that BIDS keeps beside the file."""
    if not entities_of(path):
        return read(path, options)
    try:
        return _read_described(path, options, read)
    except SidecarError as error:
        # Without its tables, rejected trials and channels that are not EEG would be used.
        raise InputError(
            f"Cannot use a file that describes {path}: {error} Mend it, or move it away to read "
            "the data file alone."
        ) from error


def _read_described(path: Path, options: ReadOptions, read: Reader) -> Recording:
    notes: list[str] = []
    events_file, events = _table(path, "events.tsv", "onset", notes)
    channels_file, channels = _table(path, "channels.tsv", "name", notes)
    column = heading_key(options.marker_column or "")
    is_channel = any(heading_key(row.get("name", "")) == column for row in channels)
    if not is_channel and any(column in row for row in events):
        options = replace(options, marker_column=None)
    recording = read(path, options)
    if events and not options.marker_column and 0 < recording.rate_hz < math.inf:
        recording = with_listed_events(recording, events, events_file, column, notes)
    if channels:
        if options.eeg_columns:  # The user has said which are EEG.
            channels = [row | {"type": "EEG"} for row in channels]
        recording = _with_channel_table(recording, channels, channels_file, notes)
    recording = _with_facts(recording, path, notes)
    return replace(recording, warnings=(*recording.warnings, *dict.fromkeys(notes)))


def _table(path: Path, ending: str, key: str, notes: list[str]) -> tuple[str, list[dict[str, str]]]:
    """Read the nearest such table, and return its name and rows. Tables are not merged."""
    files = sidecars(path, ending)
    if not files or (files[0].is_file() and not files[0].stat().st_size):
        return "", []
    return files[0].name, read_sidecar_table(files[0], key, notes)


def _with_channel_table(
    recording: Recording, rows: Sequence[dict[str, str]], table: str, notes: list[str]
) -> Recording:
    exact = {row.get("name", ""): row for row in rows}
    loose = {_key(name): row for name, row in exact.items()}
    listed = {name: exact.get(name) or loose.get(_key(name), {}) for name in recording.channels}
    if unlisted := [name for name, row in listed.items() if not row]:
        notes.append(f"{table} does not list {some_of(unlisted)}, which are taken for good EEG.")
    types = {name: row.get("type", "").upper() for name, row in listed.items()}
    kept = [i for i, name in enumerate(recording.channels) if types[name] in _EEG_TYPES]
    if not kept:
        raise SidecarError(f"{table} gives no channel the type EEG.")
    if others := [f"{name} ({kind})" for name, kind in types.items() if kind not in _EEG_TYPES]:
        notes.append(f"Left out, because {table} says that they are not EEG: {some_of(others)}.")
        names = tuple(recording.channels[index] for index in kept)
        recording = replace(recording, samples=recording.samples.take(kept, axis=1), channels=names)
    bad = [name for name in recording.channels if listed[name].get("status", "").lower() == "bad"]
    if bad:
        notes.append(f"{table} marks these channels as bad: {some_of(bad)}.")
    return replace(recording, bad_channels=tuple(bad))


def _key(name: str) -> str:
    """Reduce a name for matching. EDF's labels begin with the type, which a table may omit."""
    return channel_key(name.removeprefix("EEG "))


def _with_facts(recording: Recording, path: Path, notes: list[str]) -> Recording:
    facts: dict[str, Any] = {}
    for file in reversed(sidecars(path, "eeg.json")):
        try:
            facts |= read_json(file)
        except SidecarError as error:
            notes.append(f"{error} It is ignored.")
    mains_hz, rate_hz = (
        to_number(str(facts.get(key)).lower().removesuffix("hz"))
        for key in ("PowerLineFrequency", "SamplingFrequency")
    )
    if rate_hz > 0 and not math.isclose(rate_hz, recording.rate_hz, rel_tol=1e-3):
        notes.append(
            f"The sidecar eeg.json gives a rate of {rate_hz:g} Hz, but the data file's own "
            f"{recording.rate_hz:g} Hz is used."
        )
    if _MAINS_RANGE_HZ[0] <= mains_hz <= _MAINS_RANGE_HZ[1]:
        recording = replace(recording, mains_hz=mains_hz)
    stand_in = recording.stand_in
    if isinstance(origin := facts.get(ORIGIN_KEY), dict):
        stand_in = stand_in or str(origin.get("stand_in") or "")
        if _is_superseded(path):
            notes.append("scans.tsv calls this recording superseded: it was redone or continued.")
    with suppress(SidecarError):
        description = read_json(folders_above(path)[-1] / DESCRIPTION)
        stand_in = stand_in or stand_in_named(str(description.get("Name")))
    subject = subject_of(path) or recording.subject
    return replace(recording, stand_in=stand_in, subject=subject)


def _is_superseded(path: Path) -> bool:
    for file in path.absolute().parent.parent.glob("*_scans.tsv"):
        with suppress(SidecarError):
            for row in read_sidecar_table(file, "filename", []):
                if row.get("filename") == f"eeg/{path.name}":
                    return row.get(SUPERSEDED, "").lower() == "true"
    return False


def with_listed_events(
    recording: Recording,
    rows: Sequence[dict[str, str]],
    table: str,
    column: str | None,
    notes: list[str],
) -> Recording:
    """Take the events from `rows`, named by `column`. Other namings become `other_marks`."""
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
    """Read the onset and duration. A duration of n/a or below 0 is unknown, and becomes 0."""
    duration = row.get("duration", "0")
    duration_s = 0.0 if duration.lower() == "na" else to_number(duration)
    return to_number(row.get("onset", "")), 0.0 if duration_s < 0 else duration_s


def _events(
    rows: Iterable[dict[str, str]], columns: Sequence[str], rate_hz: float, unnamed: str = ""
) -> Iterator[Event]:
    for row in rows:
        name = next((row[column] for column in columns if column in row), unnamed)
        event = Event(unguard_cell(name), *_times(row))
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
    """Make a test of whether an event begins when one of `events` does."""
    onsets = [*sorted(event.onset_s for event in events), math.inf]
    slack_s = _SAME_TIME_SAMPLES / rate_hz
    return lambda e: onsets[bisect_left(onsets, e.onset_s - slack_s)] <= e.onset_s + slack_s
