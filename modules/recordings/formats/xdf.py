"""XDF files: one stream of EEG, with the marker streams as its events."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.recordings.formats.channel_table import assemble
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import read_with
from modules.recordings.formats.xdf_file import MAGIC, Stream, load_streams, streams_called
from modules.recordings.formats.xdf_marks import gather_marks
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stamps import Timing, judge_stamps

_RATE_TOLERANCE = 0.02
_LATE_S = 0.05
"""Stamps that are never later than this are taken as they are."""
_CATCHING_UP_S = 1.0


def is_xdf(head: bytes) -> bool:
    return head.startswith(MAGIC)


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    return read_with(path, "XDF", lambda: _read(path, options))


def _read(path: Path, options: ReadOptions) -> Recording:
    streams, notes = load_streams(path)
    eeg = _choose(path, streams, options.stream, " ".join(notes))
    if not np.isfinite(eeg.stamps).all():
        raise DamageError("a time stamp is not a number")
    timing = judge_stamps(eeg.stamps)
    joins = timing.gaps if timing else []
    rate_hz = _rate(path, eeg, timing.rate_hz if timing else 0.0, options.rate_hz, notes)
    table = eeg.channels
    if options.stream and len({channel.kind for channel in table}) == 1:
        table = [channel._replace(kind="") for channel in table]  # The user says that it is EEG.
    recording = assemble(path, table, lambda i: eeg.values[:, i].astype(float), rate_hz, options)
    times = _sampling_times(eeg.stamps, timing)
    events, remarks = gather_marks(path, streams, eeg, times, recording, options)
    if (events or remarks) and any(eeg.stamps[row] < eeg.stamps[row - 1] for row in joins):
        notes.append("The EEG's clock runs backwards in places, so marks may be misplaced.")
    events += [Event(BREAK, row / rate_hz, 0.0) for row in joins]
    return replace(
        recording, events=tuple(events), warnings=(*notes, *remarks, *recording.warnings)
    )


def _choose(path: Path, streams: Sequence[Stream], wanted: str | None, damage: str) -> Stream:
    listed = f"Its streams are {some_of([str(s) for s in streams]) or 'none'}. {damage}".strip()
    usable = [s for s in streams if len(s.stamps) and s.channels and not s.is_text]
    if wanted is None:
        named = found = [stream for stream in usable if stream.kind.lower() in ("eeg", "exg")]
    else:
        named = streams_called(streams, wanted)
        found = [stream for stream in named if stream in usable]
    if len(found) == 1:
        return found[0]
    if found:
        problem = f"has {len(found)} streams that could be the EEG"
    elif wanted is None:
        problem = "has no EEG stream with samples in it"
    else:
        problem = f"has no numbers in stream {wanted}" if named else f"has no stream {wanted}"
    advice = ""
    if choices := found or usable:
        advice = f" Name the one that holds EEG with stream (--set stream={choices[0].number})."
    raise InputError(f"{path} {problem}. {listed}{advice}")


def _sampling_times(stamps: NDArray, timing: Timing | None) -> NDArray:
    """When each sample was recorded. The prompt samples after a late chunk show how late it was."""
    from scipy.ndimage import minimum_filter1d

    if timing and not timing.even:
        delays = stamps - np.arange(len(stamps)) / timing.rate_hz
        rows = int(min(len(stamps), _CATCHING_UP_S * timing.rate_hz)) + 1
        lateness = delays - minimum_filter1d(delays, rows, mode="nearest", origin=-(rows // 2))
        if _LATE_S < lateness.max() < 2 * _CATCHING_UP_S:
            stamps = stamps - lateness
    return np.maximum.accumulate(stamps)


def _rate(path: Path, eeg: Stream, measured: float, given: float | None, notes: list[str]) -> float:
    rate_hz = given or eeg.rate_hz
    if not rate_hz > 0:
        raise InputError(
            f"{path}: the stream '{eeg.name}' states no rate. Give it with rate_hz "
            f"(--set rate_hz={measured or 250:.4g}{', by its time stamps' if measured else ''})."
        )
    if eeg.rate_hz > 0 and rate_hz != eeg.rate_hz:
        notes.append(f"Read at {rate_hz:g} Hz, as asked, though the file says {eeg.rate_hz:g} Hz.")
    if measured and abs(measured / rate_hz - 1) > _RATE_TOLERANCE:
        notes.append(
            f"The rate is taken as {rate_hz:g} Hz, but the time stamps give {measured:.4g} Hz. If "
            f"they are right, give it with rate_hz (--set rate_hz={measured:.4g})."
        )
    return rate_hz
