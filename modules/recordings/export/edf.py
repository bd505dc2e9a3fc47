"""EDF+, whose samples have 16 bits and come in records of one length."""

import math
import re
from datetime import timezone
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from modules.recordings.export.common import Written, one_line, plain_ascii, with_fitting_names
from modules.recordings.recording import Event, Recording
from modules.recordings.stand_in_mark import EDF_WORD

PADDING = "BAD_ACQ_SKIP"
"""MNE's name for samples that only fill a file's last record."""
COARSE_UV = 0.5
_STEPS = 2**16 - 1
_LABEL_LENGTH, _NUMBER_LENGTH = 16, 8
_ANNOTATION_BYTES = 512
_LARGEST_UV = 9_999_998
_MAX_SHORT_RECORDS = 100_000
_STAND_IN_LENGTH = 35
"""What the date and the other words leave of the recording field's 80 characters."""
_YEARS = range(1985, 2085)


def write_edf(recording: Recording, folder: Path, subject: str | None) -> Written:
    edfio = import_extra("edfio", "export")
    recording, notes = with_fitting_names(
        recording, channel=_label, event=_annotation, longest=_LABEL_LENGTH
    )
    ranges = _ranges(recording)
    count = len(recording.samples)
    per_record, record_s = _record_size(count, recording.rate_hz)
    rate_hz, padding = per_record / record_s, -count % per_record
    signals = [
        edfio.EdfSignal(
            np.pad(column.astype(np.float64), (0, padding), "edge"),
            rate_hz,
            label=name,
            physical_dimension="uV",
            physical_range=ranges[name],
        )
        for name, column in zip(recording.channels, recording.samples.T, strict=True)
    ]
    stretch = recording.rate_hz / rate_hz
    events = [Event(name, at * stretch, lasts * stretch) for name, at, lasts in recording.events]
    if stretch != 1:
        notes += (f"EDF cannot state {recording.rate_hz} Hz. The file says {rate_hz} Hz.",)
    if padding:
        events.append(Event(PADDING, count / rate_hz, padding / rate_hz))
        notes += (f"{padding:,} copies of the last sample fill EDF's last record ({PADDING}).",)
    file = folder / "eeg.edf"
    edfio.Edf(
        signals,
        data_record_duration=record_s,
        annotations=[edfio.EdfAnnotation(at, lasts, name) for name, at, lasts in events],
        **_identification(edfio, recording, subject),
    ).write(file)
    steps_uv = {name: (high - low) / _STEPS for name, (low, high) in ranges.items()}
    return Written(file, max(steps_uv.values()), (*notes, *_coarse(steps_uv)))


def _label(name: str) -> str:
    return plain_ascii(name).replace("EDF Annotations", "EDF_Annotations")


def _annotation(name: str) -> str:
    """Every record is as long as the one with most text. To MNE, @@ begins a channel's name."""
    text = re.sub("@(?=@)", "@ ", one_line(name))
    return text.encode()[:_ANNOTATION_BYTES].decode(errors="ignore").rstrip()


def _ranges(recording: Recording) -> dict[str, tuple[int, int]]:
    """A range for each channel, so that an electrode's offset costs no resolution."""
    lows: NDArray = recording.samples.min(axis=0)
    highs: NDArray = recording.samples.max(axis=0)
    ranges = {}
    for name, low, high in zip(recording.channels, lows.tolist(), highs.tolist(), strict=True):
        if not -_LARGEST_UV <= low <= high <= _LARGEST_UV:
            raise InputError(
                f"EDF cannot hold the channel {name}: it has values that are not numbers, or "
                "are beyond 10 V. Export to fif, bids or csv."
            )
        ranges[name] = (math.floor(low), max(math.ceil(high), math.floor(low) + 1))
    return ranges


def _record_size(count: int, rate_hz: float) -> tuple[int, float]:
    """Samples and seconds in a record: the longest up to 1 s that needs no padding, if any."""
    for samples in range(min(count, int(rate_hz)), count // _MAX_SHORT_RECORDS, -1):
        seconds = samples / rate_hz
        fits_header = len(str(seconds)) <= _NUMBER_LENGTH and "e" not in str(seconds)
        if count % samples == 0 and fits_header and samples / seconds == rate_hz:
            return samples, seconds
    # Dividing by a power of two is exact, so the rate and the length agree to the last bit.
    lengths = [2.0**power for power in range(7)]
    seconds = min(lengths, key=lambda length: abs(round(rate_hz * length) / length - rate_hz))
    return max(1, round(rate_hz * seconds)), seconds


def _identification(edfio: Any, recording: Recording, subject: str | None) -> dict[str, Any]:
    started = recording.started and recording.started.astimezone(timezone.utc)
    started = started if started and started.year in _YEARS else None
    stand_in = plain_ascii(recording.stand_in).replace(" ", "_") or "unnamed"
    return {
        "patient": edfio.Patient(code=subject or "X"),
        "recording": edfio.Recording(
            startdate=started and started.date(),
            additional=[EDF_WORD, stand_in[:_STAND_IN_LENGTH]] if recording.stand_in else [],
        ),
        "starttime": started and started.time().replace(microsecond=0),
    }


def _coarse(steps_uv: dict[str, float]) -> list[str]:
    coarse = [f"{name} ({step:.2g} uV)" for name, step in steps_uv.items() if step > COARSE_UV]
    if not coarse:
        return []
    return [
        f"EDF's 16 bits leave coarse steps in channels that span a wide range: "
        f"{', '.join(coarse)}. Export to fif, bids or csv to keep the detail."
    ]
