"""The one way to open a file of EEG, whatever its format."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from main.errors import InputError
from modules.channels import match_channels
from modules.recordings import edf
from modules.recordings.recording import Recording

_HEAD_BYTES = 4096


class _Format(NamedTuple):
    name: str
    recognizes: Callable[[bytes], bool]
    read: Callable[[Path], Recording]


_FORMATS = (
    _Format("EDF", edf.is_edf, edf.read_edf),
    _Format("BDF", edf.is_bdf, edf.read_bdf),
)


def read_recording(path: Path | str) -> Recording:
    """Read a file, recognised by its content and not by its name."""
    path = Path(path)
    head = _read_head(path)
    for candidate in _FORMATS:
        if candidate.recognizes(head):
            return candidate.read(path)
    known = ", ".join(candidate.name for candidate in _FORMATS)
    raise InputError(f"{path} is not a recording in a format that can be read ({known}).")


def pick_channels(recording: Recording, channels: Sequence[str] | None) -> Recording:
    """Only `channels`, in that order and spelled that way; all of them if none are named."""
    if not channels:
        return recording
    columns = match_channels(channels, recording.channels, str(recording.path or "The recording"))
    if repeated := [name for i, name in enumerate(channels) if columns[i] in columns[:i]]:
        raise InputError(f"The channel {repeated[0]} is listed twice. Remove one.")
    samples = recording.samples.take(columns, axis=1)
    return replace(recording, samples=samples, channels=tuple(channels))


def _read_head(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a file. Name one recording.")
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if not head:
        raise InputError(f"{path} is empty.")
    return head
