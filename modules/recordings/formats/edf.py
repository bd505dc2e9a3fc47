"""EDF, BDF and GDF files, read through MNE."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from main.support.errors import InputError
from modules.recordings.blocks import count_by_channel
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import from_raw, named_with_suffix, subject_code
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stand_in_mark import EDF_EQUIPMENT
from modules.recordings.text.cells import to_number
from modules.units import microvolts_in

_FIXED_HEADER_BYTES = 256
_ANNOTATION_LABELS = ("EDF Annotations", "BDF Annotations")
_MICRO_SIGNS = (b"\xc2\xb5", b"\xce\xbc", b"\x83\xca", b"\xb5")
"""In UTF-8 (the sign and the Greek letter), Shift JIS and Latin-1."""
_GDF_UNITS = {1e-6: "uV", 1e-3: "mV"}
_DATED_VERSION = re.compile(rb"[ -~]{8}[^\n]{160}(\d\d\.\d\d\.\d\d){2}\d+ ")
"""Emotiv writes a date for the version, so the start's date and time must show the format."""
_CLIPPED_SAMPLES = 10

_TIMED_LIST = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14(.*)", re.S)
_ROUNDING_S = 0.0011
"""Some writers give a record's start only to the millisecond."""


class _Signal(NamedTuple):
    unit: str
    samples_per_record: int
    holds_marks: bool
    limits: tuple[float, float]
    """The physical minimum and maximum, in `unit`."""


def is_edf(head: bytes) -> bool:
    # A table of numbers padded with spaces may start the same way, but has lines.
    if b"\n" in head[:_FIXED_HEADER_BYTES] or is_gdf(head):
        return False
    return head.startswith(b"0       ") or bool(_DATED_VERSION.match(head))


def is_bdf(head: bytes) -> bool:
    return head.startswith(b"\xffBIOSEMI")


def is_gdf(head: bytes) -> bool:
    return bool(re.match(rb"GDF \d\.\d", head))


def read_gdf(path: Path, options: ReadOptions) -> Recording:
    with named_with_suffix(path, ".gdf") as named:
        raw = _open(named, "gdf", preload=True)
    gains = raw._raw_extras[0]["units"]
    return from_raw(raw, path, [_GDF_UNITS.get(gain, "") for gain in gains], gains, options)


def read_edf(path: Path, options: ReadOptions, kind: str = "edf") -> Recording:
    """Read an EDF file, or with `kind` set to bdf, its 24-bit form."""
    all_signals, header = _read_header(path)
    is_discontinuous = header[192:197] in (b"EDF+D", b"BDF+D")
    signals, notes = [signal for signal in all_signals if not signal.holds_marks], []
    if not signals:
        raise InputError(f"{path} holds only marks. Give the file that holds the EEG.")
    if is_resampled := len({signal.samples_per_record for signal in signals}) > 1:
        notes.append("The channels have different rates, and were resampled to the highest.")
    has_record_times = is_discontinuous and len(signals) < len(all_signals)
    if has_record_times:  # MNE places marks as if there were no pauses.
        warnings.filterwarnings("ignore", r"(Omitted|Limited) \d+ annotation")
    elif is_discontinuous:
        notes.append("The file says that it may have pauses, but not where they are.")
    with named_with_suffix(path, f".{kind}") as named:
        # Resampling a block at a time would leave a mark at each block's edge.
        raw = _open(named, kind, preload=is_resampled)
        if has_record_times:
            raw.set_annotations(None)
        # MNE scales the few spellings of a unit that it knows, and takes any other for volts.
        gains = raw._raw_extras[0]["units"]
        recording = from_raw(raw, path, [signal.unit for signal in signals], gains, options)
    if not np.isfinite(recording.samples).all():
        raise InputError(f"{path} is damaged: a channel's range is not a number. Export it again.")
    if has_record_times:
        marks, remarks = _marks_across_pauses(path, kind, all_signals, raw)
        recording, notes = replace(recording, events=(*marks, *recording.events)), notes + remarks
    if header[88:97] == b"Startdate":  # Before EDF+, the patient's field was free text.
        is_export = EDF_EQUIPMENT.encode() in header[88:168].split()
        recording = replace(recording, subject=subject_code(raw.info, is_export))
    by_name = dict(zip(raw.ch_names, signals, strict=True))
    rail_uv = _rail(recording, [by_name[name] for name in recording.channels], options.unit)
    return replace(recording, rail_uv=rail_uv, warnings=(*notes, *recording.warnings))


def _rail(recording: Recording, signals: list[_Signal], unit: str | None) -> float | None:
    """Return the physical range in microvolts, if it is the recorder's limit.

    Many programs fit the range to the data instead. A limit is the same on every channel and
    for both signs, and the EEG either stays well inside it or is clipped by it.
    """
    limits = np.array([np.multiply(s.limits, microvolts_in(unit or s.unit) or 1) for s in signals])
    rail_uv = float(np.abs(limits).max())
    if not rail_uv > 0 or not np.allclose(np.sort(limits), [-rail_uv, rail_uv], rtol=0.001):
        return None
    samples = recording.samples
    if max(samples.max(), -samples.min()) < rail_uv / 2:
        return rail_uv
    clipped = count_by_channel(samples, lambda block: np.abs(block) >= 0.999 * rail_uv)
    return rail_uv if clipped.max() >= _CLIPPED_SAMPLES else None


def _marks_across_pauses(
    path: Path, kind: str, signals: list[_Signal], raw: Any
) -> tuple[list[Event], list[str]]:
    width = 3 if kind == "bdf" else 2
    edges = [0, *accumulate(signal.samples_per_record * width for signal in signals)]
    fields = [slice(edges[i], edges[i + 1]) for i, s in enumerate(signals) if s.holds_marks]
    records, rate_hz = int(raw._raw_extras[0]["n_records"]), float(raw.info["sfreq"])
    first_byte = _FIXED_HEADER_BYTES * (1 + len(signals))
    starts, marks = read_marks(path, first_byte, edges[-1], fields, records)
    return close_gaps(starts, marks, int(raw.n_times) / records / rate_hz, rate_hz)


def _read_header(path: Path) -> tuple[list[_Signal], bytes]:
    """Read what MNE omits of each signal, and the fixed part of the header."""
    with path.open("rb") as file:
        fixed = file.read(_FIXED_HEADER_BYTES)
        count = int(fixed[252:].strip(b" \0") or 0)
        table = file.read(max(count, 0) * 256)
    if count < 1 or len(table) < count * 256:
        raise DamageError("its header is cut short")

    def column(offset: int, width: int) -> list[bytes]:
        starts = range(offset * count, (offset + width) * count, width)
        return [table[start : start + width].strip(b" \0") for start in starts]

    fields = (column(0, 16), column(96, 8), column(104, 8), column(112, 8), column(216, 8))
    signals = [
        _Signal(
            _plain_unit(unit),
            int(length),
            label.decode("latin-1") in _ANNOTATION_LABELS,
            (to_number(low.decode("latin-1")), to_number(high.decode("latin-1"))),
        )
        for label, unit, low, high, length in zip(*fields, strict=True)
    ]
    return signals, fixed


def _plain_unit(unit: bytes) -> str:
    for sign in _MICRO_SIGNS:
        unit = unit.replace(sign, b"u")
    return unit.decode("latin-1")


def _open(path: Path, kind: str, preload: bool) -> Any:
    import mne

    read = getattr(mne.io, f"read_raw_{kind}")
    try:
        return read(path, preload=preload, verbose="warning")
    except Exception as error:
        if not isinstance(error.__cause__, UnicodeDecodeError):
            raise
        # The standard asks for marks in UTF-8, but older recorders write Latin-1.
        return read(path, preload=preload, encoding="latin1", verbose="warning")


def read_marks(
    path: Path, first_byte: int, record_bytes: int, fields: Sequence[slice], records: int
) -> tuple[list[float], list[Event]]:
    """Read the records' starts and the marks, by the file's clock. `fields` hold annotations."""
    starts, marks = [], []
    with path.open("rb") as file:
        file.seek(first_byte)
        for number in range(1, records + 1):
            record = file.read(record_bytes)
            parts = (part for field in fields for part in record[field].split(b"\0") if part)
            lists = [found for part in parts if (found := _TIMED_LIST.match(part))]
            if not lists:
                raise DamageError(f"its data record {number} does not say when it starts")
            starts.append(float(lists[0][1]))
            for onset, duration, texts in (found.groups() for found in lists):
                names = (_decode(text) for text in texts.split(b"\x14") if text)
                marks += [Event(name, float(onset), float(duration or 0)) for name in names]
    return starts, marks


def close_gaps(
    record_starts: Sequence[float], marks: Sequence[Event], record_s: float, rate_hz: float
) -> tuple[list[Event], list[str]]:
    """The marks once the records are joined, with a break at each pause; and warnings."""
    slack_s = max(0.5 / rate_hz, _ROUNDING_S)
    pauses = np.diff(record_starts) - record_s
    joins = np.flatnonzero(np.abs(pauses) > slack_s) + 1
    starts = np.maximum.accumulate(record_starts)

    def place(time_s: float) -> tuple[float, bool]:
        record = max(0, int(starts.searchsorted(time_s + slack_s, side="right")) - 1)
        within = float(time_s - starts[record])
        was_recorded = -slack_s <= within < record_s + slack_s * (record == len(starts) - 1)
        return record * record_s + min(max(within, 0.0), record_s), was_recorded

    # Where the clock was set back, a time fits two records.
    set_back = joins[pauses[joins - 1] < 0].tolist()
    repeated = [(record_starts[i], starts[i - 1] + record_s) for i in set_back]
    events, notes = [], []
    for name, onset_s, duration_s in marks:
        if any(first_s <= onset_s < last_s for first_s, last_s in repeated):
            continue
        (first, was_recorded), (last, _) = place(onset_s), place(onset_s + duration_s)
        if was_recorded or last > first:
            events.append(Event(name, first, last - first))
    if unplaced := len(marks) - len(events):
        cause = "no EEG was recorded at their time"
        if repeated:
            cause += ", or the file's clock showed it twice"
        notes.append(f"Marks left out, because {cause}: {unplaced}.")
    return [*(Event(BREAK, record * record_s, 0.0) for record in joins.tolist()), *events], notes


def _decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
