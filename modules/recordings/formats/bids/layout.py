"""Where a BIDS data set keeps its recordings, and the sidecars that apply to each."""

import csv
import json
import re
from itertools import dropwhile
from pathlib import Path
from typing import Any

from main.support.errors import InputError
from modules.recordings.text.lines import from_code_page, read_blocks

DESCRIPTION = "dataset_description.json"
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
    """The end of a sentence if `file` only holds the place of content that was not downloaded."""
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
    """Such as `sub-01` and `task-mi`; none if the file is not named as BIDS names EEG."""
    named = _DATA_NAME.fullmatch(recording.name)
    return _entities(named[1]) if named else frozenset()


def subject_of(recording: Path) -> str | None:
    named = re.match(r"sub-([A-Za-z0-9+]+)_", recording.name)
    return named[1] if named else None


def folders_above(recording: Path) -> list[Path]:
    """From the recording's own folder up to the root of its data set."""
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
    """A run is a number, so `run-01` is `run-1`."""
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


class SidecarError(Exception):
    """A sentence on why a sidecar cannot be used. The recording opens without it."""


def read_table(file: Path, key: str, notes: list[str]) -> list[dict[str, str]]:
    """The cells that have a value, by `heading_key`. `key` is a heading that must exist."""
    filled = (from_code_page(line, notes) for line in _lines(file) if line.strip(' \t,;"'))
    lines = list(dropwhile(lambda line: key not in _headings(line), filled))
    if not lines:
        raise SidecarError(f"{file.name} has no column '{key}'.")
    headings, delimiter = _headings(lines[0]), _delimiter(lines[0])
    rows = []
    for line in lines[1:]:
        cells = _cells(line, delimiter)
        if any(cells[len(headings) :]):
            raise SidecarError(f"{file.name} has a row with more cells than there are headings.")
        pairs = zip(headings, cells, strict=False)
        rows.append({heading: cell for heading, cell in pairs if cell.lower() not in _NO_VALUE})
    return rows


def heading_key(heading: str) -> str:
    """`Trial Type` as `trial_type`."""
    return "_".join(heading.lower().split())


def read_json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads("\n".join(_lines(file)))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise SidecarError(f"{file.name} is not a valid JSON object.")
    return content


def _lines(file: Path) -> list[str]:
    try:
        if reason := why_absent(file):
            raise SidecarError(f"{file.name} {reason}")
        if not file.is_file() or file.stat().st_size > MAX_BYTES:
            raise SidecarError(f"{file.name} is not a file of at most {MAX_BYTES >> 20} MB.")
        return [line for block in read_blocks(file, None) for line in block.lines]
    except (InputError, OSError) as error:
        raise SidecarError(f"{file.name} cannot be read as lines of text.") from error


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;,|" if mark in line), " ")


def _headings(line: str) -> list[str]:
    return [heading_key(cell) for cell in _cells(line, _delimiter(line))]


def _cells(line: str, delimiter: str) -> list[str]:
    """Each line is split alone, so that a stray quote cannot swallow the rows after it."""
    line = line.replace("\0", "?")
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
