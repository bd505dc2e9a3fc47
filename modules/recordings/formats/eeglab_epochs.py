"""EEGLAB's epoched data sets. MNE's reader would run an epoch's events together into one name."""

from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.recordings.formats.channel_table import Channel
from modules.recordings.formats.epochs import Epochs
from modules.recordings.formats.failures import DamageError
from modules.recordings.recording import Event

_OTHER_KINDS = ("eog", "heog", "veog", "ecg", "ekg", "emg", "misc", "stim", "trig", "resp", "gsr")
"""A channel's type is free text in EEGLAB, so only these are believed."""


def epochs_of(path: Path, fields: dict[str, Any]) -> Epochs:
    """`fields` are those of the data set, as SciPy simplifies them."""
    channels, length, count = (int(fields[name]) for name in ("nbchan", "pnts", "trials"))
    rate_hz, first_s = float(fields["srate"]), float(fields["xmin"])
    stored = _samples(path, fields["data"])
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


def _samples(path: Path, data: Any) -> NDArray:
    if not isinstance(data, str):
        return np.asarray(data)
    name = PureWindowsPath(data).name
    for file in (path.parent / name, path.with_suffix(".fdt")):
        if file.suffix.lower() == ".fdt" and file.is_file():
            return np.fromfile(file, "<f4")
    raise InputError(f"{path} keeps its samples in '{name}', and no such .fdt file is beside it.")


def _structs(value: Any) -> list[dict[str, Any]]:
    items = value if isinstance(value, list | np.ndarray) else [value]
    return [item for item in items if isinstance(item, dict)]


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float | np.number) else np.nan


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    return "" if np.isnan(number := _number(value)) else f"{number:.10g}"
