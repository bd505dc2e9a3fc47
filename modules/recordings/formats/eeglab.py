"""EEGLAB's data sets: a MATLAB file, with the samples in it or in a .fdt beside it."""

import subprocess
import sys
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from main.support.errors import InputError
from modules.recordings.formats.channel_table import Channel
from modules.recordings.formats.epochs import Epochs, join_epochs
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import from_raw, staged
from modules.recordings.quality import some_of
from modules.recordings.recording import Event, ReadOptions, Recording

SAVE_INSTEAD = (
    "the EEG as CSV, with a row for each sample, a named column for each channel and one "
    "named marker for the cues, or as EDF."
)
_FIELDS = {"data", "srate", "nbchan"}
_TRIAL_LOAD = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"

_OTHER_KINDS = ("eog", "heog", "veog", "ecg", "ekg", "emg", "misc", "stim", "trig", "resp", "gsr")
"""A channel's type is free text in EEGLAB, so only these are believed."""


def is_matlab(head: bytes) -> bool:
    return head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def set_beside(path: Path) -> Path | None:
    """The data set whose samples `path` holds, if it is such a file."""
    if path.suffix.lower() == ".fdt" and path.with_suffix(".set").is_file():
        return path.with_suffix(".set")
    return None


def read_eeglab(path: Path, options: ReadOptions) -> Recording:
    import mne

    fields = _load(path)
    samples_file = _samples_file(path, fields["data"]) if isinstance(fields["data"], str) else None
    if fields.get("trials", 1) > 1:
        return join_epochs(path, _epochs(fields, samples_file), options)
    del fields  # MNE loads its own copy.
    if path.suffix == ".set":
        raw = mne.io.read_raw_eeglab(path, preload=True, verbose="warning")
    else:
        files = {file.name: file for file in path.parent.glob("*.fdt")}
        with staged({**files, f"{path.stem}.set": path}) as folder:
            named = folder / f"{path.stem}.set"
            raw = mne.io.read_raw_eeglab(named, preload=True, verbose="warning")
    count = len(raw.ch_names)
    return from_raw(raw, path, ["uV"] * count, [1e-6] * count, options)


def _load(path: Path) -> dict[str, Any]:
    """The data set's fields, which older versions of EEGLAB keep in a struct named EEG."""
    from scipy.io import loadmat, whosmat

    try:
        variables = whosmat(str(path), appendmat=False)
    except NotImplementedError:
        raise InputError(
            f"{path} is in MATLAB's format 7.3, which cannot be read. If it is an EEGLAB data "
            f"set, save it in format 7 or 6. If not, save {SAVE_INSTEAD}"
        ) from None
    kinds = {name: kind for name, _, kind in variables}
    if kinds.get("EEG") == "struct" or "srate" in kinds:
        # SciPy crashes the interpreter on some damaged files, so another process goes first.
        words = [sys.executable, "-c", _TRIAL_LOAD, str(path.resolve())]
        if subprocess.run(words, capture_output=True, cwd=sys.prefix, check=False).returncode:
            raise DamageError("its variables cannot be read")
        loaded = loadmat(str(path), appendmat=False, simplify_cells=True)
        for fields in (loaded.get("EEG"), loaded):
            if isinstance(fields, dict) and fields.keys() >= _FIELDS:
                return fields
    if not variables or path.suffix.lower() == ".set":
        raise InputError(
            f"{path} is a MATLAB file, but not a whole EEGLAB data set. Save it from EEGLAB."
        )
    held = [f"{name} ({' x '.join(map(str, shape))} {kind})" for name, shape, kind in variables]
    raise InputError(
        f"{path} holds MATLAB arrays, {some_of(held)}, and is not an EEGLAB data set, so its "
        f"channels, rate and marks are unknown. Save {SAVE_INSTEAD}"
    )


def _samples_file(path: Path, stated: str) -> Path:
    """Find the .fdt file under the name that the data set states, or else under the set's own."""
    name = PureWindowsPath(stated).name
    for file in (path.parent / name, path.with_suffix(".fdt")):
        if file.suffix.lower() == ".fdt" and file.is_file():
            return file
    raise InputError(
        f"{path} keeps its samples in '{name}', which is not beside it as a .fdt file."
    )


def _epochs(fields: dict[str, Any], samples_file: Path | None) -> Epochs:
    """Gather the epochs. MNE would join the events of each into one name, without their times."""
    channels, length, count = (int(fields[name]) for name in ("nbchan", "pnts", "trials"))
    rate_hz, first_s = float(fields["srate"]), float(fields["xmin"])
    stored = np.fromfile(samples_file, "<f4") if samples_file else np.asarray(fields["data"])
    if min(channels, length) < 1 or stored.size != channels * length * count:
        raise DamageError(f"its samples do not make {count} epochs of {length}")
    values = stored.reshape((channels, length, count), order="F").transpose(2, 0, 1)
    places = _structs(fields.get("chanlocs"))
    table = []
    for index, place in enumerate(places if len(places) == channels else [{}] * channels):
        kind = _text(place.get("type")).lower()
        name = _text(place.get("labels")) or f"EEG {index:03d}"
        table.append(Channel(name, kind if kind in _OTHER_KINDS else "", "uV"))
    marks: list[list[Event]] = [[] for _ in range(count)]
    origins, originals = np.full(count, np.nan), _structs(fields.get("urevent"))
    for event in _structs(fields.get("event")):
        row = _number(event.get("latency")) - 1  # MATLAB counts from 1.
        epoch = _number(event.get("epoch")) - 1
        epoch = epoch if epoch >= 0 else (row + 0.5) // length
        if not (0 <= epoch < count and np.isfinite(row) and (name := _text(event.get("type")))):
            continue
        onset_s = (row - epoch * length) / rate_hz + first_s
        duration_s = float(np.nan_to_num(_number(event.get("duration")))) / rate_hz
        marks[int(epoch)].append(Event(name, onset_s, duration_s))
        if 1 <= (original := _number(event.get("urevent"))) <= len(originals):
            latency = _number(originals[int(original) - 1].get("latency"))
            origins[int(epoch)] = latency - onset_s * rate_hz
    known = origins if np.isfinite(origins).all() else None
    return Epochs(values, table, rate_hz, first_s, marks, known)


def _structs(value: Any) -> list[dict[str, Any]]:
    items = value if isinstance(value, list | np.ndarray) else [value]
    return [item for item in items if isinstance(item, dict)]


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float | np.number) else np.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if np.isnan(number := _number(value)) else f"{number:.10g}"
