"""BCI2000's .dat files: a text header, then each sample's channels and its packed states.

MNE reads them only in its newest versions, and then without gains, offsets or channel names.
"""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.recordings.formats.channel_table import Channel, assemble
from modules.recordings.formats.failures import DamageError
from modules.recordings.recording import Event, ReadOptions, Recording

_FIRST_LINE = re.compile(
    rb"(?:BCI2000V= *\S+ +)?HeaderLen= *(\d{1,9}) +SourceCh= *(\d{1,5}) +"
    rb"StatevectorLen(?:gth)?= *(\d{1,6})(?: +DataFormat= *(\w+))?",
    re.I,
)
_STATE = re.compile(r"^(\S+) +(\d{1,2}) +\S+ +(\d{1,6}) +(\d{1,6})[ \r]*$", re.M)
_QUANTITY = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?)(\D*)")
_NUMBER_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_HERTZ = {"": 1.0, "Hz": 1.0, "kHz": 1e3}
_MICROVOLTS = {"": 1.0, "muV": 1.0, "uV": 1.0, "µV": 1.0, "nV": 1e-3, "mV": 1e3, "V": 1e6}
_CUE_STATES = ("StimulusCode", "TargetCode")


def is_bci2000(head: bytes) -> bool:
    return head.startswith((b"BCI2000V=", b"HeaderLen="))


def read_bci2000(path: Path, options: ReadOptions) -> Recording:
    data = path.read_bytes()
    if not (first := _FIRST_LINE.match(data)):
        raise DamageError("its first line does not give its sizes")
    header_bytes, count, state_bytes = (int(size) for size in first.groups()[:3])
    number_type = (first[4] or b"int16").decode().lower()
    if number_type not in _NUMBER_TYPES:
        raise InputError(f"{path} stores {number_type}, and not int16, int32 or float32.")
    if not count or header_bytes > len(data):
        raise DamageError("its header is cut short, or gives no channels")
    header = data[:header_bytes].decode("latin-1")
    sample = np.dtype(
        [("signal", _NUMBER_TYPES[number_type], (count,)), ("states", "u1", (state_bytes,))]
    )
    length, spare = divmod(len(data) - header_bytes, sample.itemsize)
    if not length:
        raise InputError(f"{path} holds no samples.")
    rows = np.frombuffer(data, sample, length, header_bytes)
    notes = ["The file is cut short: it ends within a sample."] if spare else []
    rate_hz = _quantity(next(iter(_words(header, "SamplingRate")), ""), _HERTZ)
    if not rate_hz or rate_hz < 0:
        raise DamageError("its header gives no sampling rate")
    gains = _per_channel(header, "SourceChGain", count, _MICROVOLTS)
    offsets = _per_channel(header, "SourceChOffset", count, {"": 1.0})
    names = [unquote(name, "latin-1") for name in _list(header, "ChannelNames")[:count]]
    names += [""] * (count - len(names))
    table = [
        Channel(name if name.strip("%") else f"Ch{place}", "", "uV" if gains else "")
        for place, name in enumerate(names, 1)
    ]

    def read(indexes: list[int], part: slice) -> NDArray:
        values = rows["signal"][part, indexes].astype(float)
        values -= np.take(offsets, indexes) if offsets else 0
        return (values * (np.take(gains, indexes) if gains else 1)).T

    states = {m[1]: (int(m[2]), int(m[3]) * 8 + int(m[4])) for m in _STATE.finditer(header)}
    wanted = _wanted_states(path, list(states), names, options.marker_column)
    if wanted and options.marker_column:
        options = replace(options, marker_column=None)
    recording = assemble(path, table, read, len(rows), rate_hz, options)
    cues = {name: _spans(_state(rows["states"], *states[name]), rate_hz) for name in wanted}
    used = [name for name in cues if cues[name]]
    if len(used) > 1:
        notes.append(f"Marks come from {' and '.join(used)}. Choose one with marker_column.")
        cues = {s: [e._replace(name=f"{s}/{e.name}") for e in cues[s]] for s in used}
    events = (*recording.events, *(event for name in used for event in cues[name]))
    return replace(recording, events=events, warnings=(*notes, *recording.warnings))


def _words(header: str, parameter: str) -> list[str]:
    found = re.search(rf"[ \t]{parameter}=([^\r\n]*)", header, re.I)
    return found[1].partition("//")[0].split() if found else []


def _list(header: str, parameter: str) -> list[str]:
    """Read a list, which starts with its length or labels in braces, and may end in a default."""
    words = _words(header, parameter)
    if labeled := re.match(r"[{\[]([^}\]]*)[}\]](.*)", " ".join(words)):
        return labeled[2].split()[: len(labeled[1].split())]
    return words[1 : 1 + int(words[0])] if words and words[0].isdecimal() else []


def _quantity(word: str, units: dict[str, float]) -> float | None:
    found = _QUANTITY.fullmatch(unquote(word[:100], "latin-1"))
    return float(found[1]) * units[found[2]] if found and found[2] in units else None


def _per_channel(header: str, parameter: str, count: int, units: dict[str, float]) -> list[float]:
    """Read a number for each channel, or none if the file does not state them."""
    words = _list(header, parameter)[:count]
    if set(words) <= {"auto"}:
        return []
    values = [value for word in words if (value := _quantity(word, units)) is not None]
    if len(values) < count:
        raise DamageError(f"its {parameter} does not give a number for each of {count} channels")
    return values


def _wanted_states(
    path: Path, states: list[str], channels: list[str], choice: str | None
) -> list[str]:
    if choice is None:
        return [name for name in _CUE_STATES if name in states]
    found = [name for name in states if name.casefold() == choice.casefold()]
    if not found and choice.casefold() not in map(str.casefold, channels):
        raise InputError(
            f"{path} has no state '{choice}' (marker_column). {suggest(choice, states)}"
        )
    return found


def _state(vectors: NDArray, bits: int, first_bit: int) -> NDArray:
    """Unpack one state at each sample. `vectors` are (samples, bytes), lowest bit first."""
    if bits > 64 or first_bit + bits > 8 * vectors.shape[1]:
        raise DamageError("a state lies outside the state vector")
    values = np.zeros(len(vectors), np.uint64)
    for place in range(bits):
        byte, bit = divmod(first_bit + place, 8)
        values |= ((vectors[:, byte] >> bit) & 1).astype(np.uint64) << np.uint64(place)
    return values


def _spans(codes: NDArray, rate_hz: float) -> list[Event]:
    """Make an event of each stretch in which a state holds a code other than 0."""
    edges = [0, *(np.flatnonzero(codes[1:] != codes[:-1]) + 1).tolist(), len(codes)]
    return [
        Event(str(codes[start]), start / rate_hz, (stop - start) / rate_hz)
        for start, stop in pairwise(edges)
        if codes[start]
    ]
