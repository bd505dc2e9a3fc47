"""XDF files: one stream of EEG, with the marker streams as its events."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.formats.channel_table import assemble, trigger_onsets
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import read_with
from modules.recordings.formats.xdf_file import MAGIC, Stream, load_streams, streams_called
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stamps import Timing, judge_stamps

_RATE_TOLERANCE = 0.02
_LATE_S = 0.05
"""Stamps that are never later than this are taken as they are."""
_CATCHING_UP_S = 1.0

_MARKER_KINDS = ("marker", "event", "trigger", "stim")
_OTHER_CLOCK_S = 600.0
"""Marks that all lie this far from the EEG were not just sent before or after it."""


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


def gather_marks(
    path: Path,
    streams: Sequence[Stream],
    eeg: Stream,
    times: NDArray,
    recording: Recording,
    options: ReadOptions,
) -> tuple[list[Event], list[str]]:
    """The events of the marker streams and of `recording`'s trigger channel, and warnings.

    `times` says when each sample of `eeg` was recorded, and never falls.
    """
    chosen = _choose_marker_streams(path, streams, eeg, options.marker_stream)
    events, notes = {}, []
    if recording.events and (eeg in chosen or options.marker_column):
        events[eeg] = list(recording.events)
    for stream in (stream for stream in chosen if stream is not eeg):
        offset_s = options.marker_offset_s or 0.0
        marks = [(name, float(stamp) + offset_s) for name, stamp in _marks(stream)]
        if placed := _place(marks, times, recording.rate_hz):
            events[stream] = placed
        if len(placed) < len(marks):
            notes.append(_unplaced(stream, [at for _, at in marks], len(placed), times, offset_s))
    if len(events) < 2:
        return [event for found in events.values() for event in found], notes
    joined, note = _join(events)
    return joined, [*notes, note]


def _choose_marker_streams(
    path: Path, streams: Sequence[Stream], eeg: Stream, wanted: str | None
) -> Sequence[Stream]:
    if wanted is None:
        return streams
    usable = [stream for stream in streams if stream is eeg or _holds_marks(stream)]
    found = [stream for stream in streams_called(streams, wanted) if stream in usable]
    if len(found) != 1:
        problem = f"{len(found)} marker streams named" if found else "no marker stream"
        raise InputError(
            f"{path} has {problem} {wanted} (marker_stream). Give the number of one of "
            f"{some_of([str(stream) for stream in usable])}."
        )
    return found


def _holds_marks(stream: Stream) -> bool:
    return stream.is_text or any(kind in stream.kind.lower() for kind in _MARKER_KINDS)


def _marks(stream: Stream) -> Iterator[tuple[str, float]]:
    """Each mark's name and time stamp. A stream of another sensor has none."""
    if not _holds_marks(stream):
        return
    if stream.is_text:
        names = ["/".join(cell for cell in row if cell) for row in stream.values]
    elif stream.rate_hz > 0:
        for column in stream.values.T:
            rows, codes = trigger_onsets(column)
            yield from zip(codes, stream.stamps[rows], strict=True)
        return
    else:
        names = ["/".join(f"{cell:.10g}" for cell in row) for row in stream.values]
    yield from ((name, at) for name, at in zip(names, stream.stamps, strict=True) if name)


def _place(marks: Sequence[tuple[str, float]], times: NDArray, rate_hz: float) -> list[Event]:
    """Marks go to the sample recorded at their time, so a drifting clock does not move them."""
    margin_s = 1.5 / rate_hz
    inside = [mark for mark in marks if times[0] - margin_s <= mark[1] <= times[-1] + margin_s]
    onsets = np.interp([stamp for _, stamp in inside], times, np.arange(len(times))) / rate_hz
    return [Event(name, float(at), 0.0) for (name, _), at in zip(inside, onsets, strict=True)]


def _unplaced(
    stream: Stream, stamps: list[float], placed: int, times: NDArray, offset_s: float
) -> str:
    apart_s = max(times[0] - max(stamps), min(stamps) - times[-1])
    if placed or not apart_s > _OTHER_CLOCK_S:
        return (
            f"Marks of '{stream.name}' left out, because they lie before or after the EEG: "
            f"{len(stamps) - placed}."
        )
    return (
        f"The EEG and the marker stream '{stream.name}' are on different clocks, {apart_s:.3g} s "
        f"apart, so its {len(stamps)} marks are left out. Give the seconds to add to their times "
        f"with marker_offset_s: {times[0] - min(stamps) + offset_s:.3f} would put the first mark "
        "at the first sample, so add to that how long after the start it really came."
    )


def _join(events: dict[Stream, list[Event]]) -> tuple[list[Event], str]:
    """Streams that use the same mark have their names put before all their marks."""
    names = {stream: {event.name for event in found} for stream, found in events.items()}
    users = Counter(name for used in names.values() for name in used)
    titles = Counter(stream.name for stream in events)
    joined, examples = [], []
    for stream, found in events.items():
        if any(users[name] > 1 for name in names[stream]):
            title = stream.name if stream.name and titles[stream.name] == 1 else stream.number
            found = [event._replace(name=f"{title}/{event.name}") for event in found]
            examples.append(found[0].name)
        joined += found
    listed = some_of([f"{s.number} '{s.name}' ({len(found)})" for s, found in events.items()])
    note = (
        f"Marks come from {len(events)} marker streams: {listed}. Choose one with marker_stream "
        f"(--set marker_stream={next(iter(events)).number})."
    )
    if examples:
        note += f" They share marks, which are therefore named as in {examples[0]}."
    return joined, note
