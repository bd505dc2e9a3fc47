"""The recordings that a path with wildcards means, without the files that only go with them."""

import gzip
import re
import struct
import zlib
from contextlib import suppress
from itertools import groupby, islice
from pathlib import Path

from main.errors import InputError
from main.locations import expand_home
from modules.recordings.formats import bids, brainvision, eeglab

MAX_RECORDINGS = 1000
_MAX_FILES = 100_000
_WILDCARD = re.compile(r"[*?[]")
_SIDECAR = re.compile(
    r".*\.(json|ya?ml|md|html?|pdf|png|jpe?g|svg|log|py|m|ipynb|npz|event|prm|bak|cortex_state)"
    r"|(.*[_-])?(events|channels|electrodes|scans|sessions|participants|physio|stim)\.tsv(\.gz)?"
    r"|(.*[_-])?(events|intervalmarker)\.csv|(readme|changes|license)(\.txt)?"
    r"|thumbs\.db|desktop\.ini|~\$.*|.*~",
    re.I,
)
_LATER_FIF = re.compile(r"(.*)-\d+(\.fif(?:\.gz)?)|(.*_split-)\d+(_.*\.fif)")
_PREVIOUS_PART = struct.pack(">5i", 115, 3, 4, 0, 1)
"""The tag FIFF_REF_ROLE, an integer of four bytes, with the value FIFFV_ROLE_PREV_FILE."""
_FIF_HEADER_BYTES = 1 << 22


def has_wildcards(name: str) -> bool:
    return bool(_WILDCARD.search(name))


def find_recordings(pattern: str, folder: Path) -> list[Path]:
    """What `pattern` matches from `folder`, in order of name, with run2 before run10."""
    base, parts = folder, list(expand_home(pattern.replace("\\", "/")).parts)
    while len(parts) > 1 and (not has_wildcards(parts[0]) or (base / parts[0]).is_dir()):
        base /= parts.pop(0)
    steps = []
    for part, same in groupby(parts):
        steps += [part] if part == "**" else [re.sub(r"\*+", "*", each) for each in same]
    steps += ["*"] if steps[-1] == "**" else []
    matched = list(islice(base.glob("/".join(steps)), _MAX_FILES + 1))
    if len(matched) > _MAX_FILES:
        raise InputError(f"{pattern} matches more than the limit of {_MAX_FILES:,} files.")
    named = {path for path in matched if not _is_hidden(path.relative_to(base), steps)}
    found = {whole for path in named if (whole := _recording_of(path))}
    # A data set's folder stands for its recordings only if they were not matched themselves.
    above = {parent for path in found for parent in path.parents}
    found -= above
    for data_set in (path for path in named - above if path.is_dir()):
        if inside := bids.recordings_in(data_set):
            found = found - {data_set} | {*inside}
    if len(found) > MAX_RECORDINGS:
        raise InputError(
            f"{pattern} matches {len(found):,} recordings, and the limit is {MAX_RECORDINGS:,}."
        )
    return sorted(found, key=_natural_order)


def _is_hidden(path: Path, steps: list[str]) -> bool:
    """As in a shell. macOS leaves a `._NAME` beside every file that it copies."""
    hidden = any(part.startswith(".") and part != ".." for part in path.parts)
    return hidden and not any(step.startswith(".") and step != ".." for step in steps)


def _recording_of(path: Path) -> Path | None:
    """The recording that `path` is or is a part of."""
    if path.is_dir():
        markers = ("eeg.bin", "dataset_description.json")
        return path if any((path / name).is_file() for name in markers) else None
    if (path.parent / "eeg.bin").is_file() and path.suffix == ".bin":
        return path.parent
    # A link to content that was not downloaded is kept, so that reading it says so.
    if (path.exists() and not path.is_file()) or _SIDECAR.fullmatch(path.name):
        return None
    if path.suffix.lower() in (".eeg", ".vmrk", ".dat", ".fdt"):
        return brainvision.header_beside(path, b"") or eeglab.set_beside(path) or path
    if split := _LATER_FIF.fullmatch(path.name):
        first = path.with_name(split[1] + split[2] if split[2] else f"{split[3]}01{split[4]}")
        return first if first.is_file() and (split[3] or _continues(path)) else path
    return path


def _continues(fif: Path) -> bool:
    """Whether a FIF file names a previous part: run-1.fif may as well be a recording of its own."""
    with (
        suppress(OSError, EOFError, zlib.error),
        (gzip.open if fif.suffix == ".gz" else open)(fif, "rb") as file,
    ):
        return _PREVIOUS_PART in file.read(_FIF_HEADER_BYTES)
    return False  # Reading it will report the damage.


def _natural_order(path: Path) -> tuple[list[list[str | int]], str]:
    pieces = (enumerate(re.split(r"([0-9]+)", part.casefold())) for part in path.parts)
    return [[int(text) if at % 2 else text for at, text in part] for part in pieces], str(path)
