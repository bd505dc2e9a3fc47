"""EDF and BDF files, read through MNE."""

import contextlib
import io
import shutil
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.recordings.recording import Event, Recording

_FIXED_HEADER_BYTES = 256
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_MICROVOLTS_IN = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3, "": 1.0}
_MICRO_SIGNS = (b"\xc2\xb5", b"\xce\xbc", b"\x83\xca", b"\xb5")
"""In UTF-8 (the sign and the Greek letter), Shift JIS and Latin-1."""


class _Signal(NamedTuple):
    unit: str
    samples_per_record: int


def is_edf(head: bytes) -> bool:
    return head.startswith(b"0       ")


def is_bdf(head: bytes) -> bool:
    return head.startswith(b"\xffBIOSEMI")


def read_edf(path: Path) -> Recording:
    return _read(path, "edf")


def read_bdf(path: Path) -> Recording:
    return _read(path, "bdf")


def _read(path: Path, kind: str) -> Recording:
    try:
        signals, notes = _read_header(path)
        raw, complaints = _open_with_mne(path, kind)
    except Exception as error:  # MNE raises every type, Exception itself too, on a damaged file.
        reason = " ".join(str(error).split()).rstrip(".") or "its header does not fit its data"
        raise InputError(
            f"{path} is a damaged or incomplete {kind.upper()} file ({reason}). "
            "Copy or export it again."
        ) from error
    kept, unit_notes = _voltage_channels(raw, signals)
    if not kept or not raw.n_times:
        raise InputError(f"{path} holds no EEG: it has no samples in a unit of voltage.")
    samples = _microvolts(raw, signals, kept)
    if not np.isfinite(samples).all():
        raise InputError(f"{path} is damaged: a channel's range is not a number. Export it again.")
    events = tuple(
        Event(str(mark["description"]), float(mark["onset"]), float(mark["duration"]))
        for mark in raw.annotations
    )
    channels = tuple(raw.ch_names[index] for index in kept)
    notes = [*notes, *unit_notes, *complaints]
    return Recording(samples, channels, float(raw.info["sfreq"]), events, kind, path, tuple(notes))


def _microvolts(raw: Any, signals: list[_Signal], kept: list[int]) -> NDArray[np.float32]:
    # MNE scales the few spellings of a unit that it knows, and takes any other for volts.
    applied = raw._raw_extras[0]["units"]
    samples = np.empty((raw.n_times, len(kept)), np.float32)
    for column, index in enumerate(kept):
        scale = _MICROVOLTS_IN[signals[index].unit.lower()] / applied[index]
        with np.errstate(over="ignore"):
            samples[:, column] = raw.get_data(picks=[index])[0] * scale
    return samples


def _read_header(path: Path) -> tuple[list[_Signal], list[str]]:
    """What MNE does not pass on: each data signal's unit and length, and warnings about time."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED_HEADER_BYTES)
        count = int(fixed[252:].strip(b" \0") or 0)
        table = file.read(max(count, 0) * 256)
    if count < 1 or len(table) < count * 256:
        raise ValueError("its header is cut short")

    def column(offset: int, width: int) -> list[bytes]:
        starts = range(offset * count, (offset + width) * count, width)
        return [table[start : start + width].strip(b" \0") for start in starts]

    signals = [
        _Signal(_plain_unit(unit), int(length))
        for label, unit, length in zip(column(0, 16), column(96, 8), column(216, 8), strict=True)
        if label.decode("latin-1") not in _ANNOTATION_LABELS
    ]
    notes = []
    if fixed[192:197] in (b"EDF+D", b"BDF+D"):
        notes.append("The file may have gaps in time, after which its marks would be misplaced.")
    if len({signal.samples_per_record for signal in signals}) > 1:
        notes.append("The channels have different rates, and were resampled to the highest.")
    return signals, notes


def _plain_unit(unit: bytes) -> str:
    for sign in _MICRO_SIGNS:
        unit = unit.replace(sign, b"u")
    return unit.decode("latin-1")


def _voltage_channels(raw: Any, signals: list[_Signal]) -> tuple[list[int], list[str]]:
    """The indices of the channels that can be EEG, and warnings about doubtful units."""
    names = raw.ch_names
    data = [index for index, kind in enumerate(raw.get_channel_types()) if kind != "stim"]
    kept = [index for index in data if signals[index].unit.lower() in _MICROVOLTS_IN]
    notes = []
    if others := [f"{names[i]} ({signals[i].unit})" for i in data if i not in kept]:
        notes.append(f"Left out, because they are not voltages: {', '.join(others)}.")
    if unitless := [names[index] for index in kept if not signals[index].unit]:
        notes.append(f"No unit is stated for {', '.join(unitless)}. Microvolts are assumed.")
    return kept, notes


def _open_with_mne(path: Path, kind: str) -> tuple[Any, list[str]]:
    """The loaded `mne.io.Raw`, and what MNE had to say against the file."""
    import mne

    read = mne.io.read_raw_edf if kind == "edf" else mne.io.read_raw_bdf
    with (
        _named_with_suffix(path, f".{kind}") as named,
        contextlib.redirect_stdout(io.StringIO()),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        try:
            raw = read(named, preload=True, verbose="warning")
        except Exception as error:
            if not isinstance(error.__cause__, UnicodeDecodeError):
                raise
            # The standard asks for marks in UTF-8, but older recorders write Latin-1.
            raw = read(named, preload=True, encoding="latin1", verbose="warning")
    complaints = (" ".join(str(w.message).split()) for w in caught if w.category is RuntimeWarning)
    return raw, list(dict.fromkeys(complaints))


@contextlib.contextmanager
def _named_with_suffix(path: Path, suffix: str) -> Iterator[Path]:
    """`path`, or a temporary copy of it: MNE refuses a file with any other suffix."""
    if path.suffix.lower() == suffix:
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="synaptick-") as folder:
        yield Path(shutil.copyfile(path, Path(folder) / f"recording{suffix}"))
