"""XDF files, read by pyxdf: one stream of EEG, with the marker streams as its events."""

import io
import logging
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.formats.channel_table import Channel, assemble, trigger_onsets
from modules.recordings.formats.failures import DamageError
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stamps import Timing, judge_stamps, require_rate_agrees

_MAGIC = b"XDF:"
MAX_CHANNELS = 4096

_HEADER, _SAMPLES = 2, 3
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_CHANNEL_COUNT = re.compile(rb"<channel_count>\s*(\d{1,9})\s*<")

_RATE_TOLERANCE = 0.02
_RESET_S = 1.0
"""A clock whose offset jumps by more than this was reset."""
_LATE_S = 0.05
"""Stamps that are never later than this are taken as they are."""
_CATCHING_UP_S = 1.0

_MARKER_KINDS = ("marker", "event", "trigger", "stim")
_OTHER_CLOCK_S = 600.0
"""Marks that all lie this far from the EEG were not just sent before or after it."""


@dataclass(frozen=True, eq=False)
class XdfStream:
    """`values` are (samples, channels), and `stamps` seconds on the recorder's clock."""

    number: int
    name: str
    kind: str
    rate_hz: float
    """0 if the stream states none."""
    is_text: bool
    channels: list[Channel]
    values: Any
    stamps: NDArray

    def __str__(self) -> str:
        size = f"{len(self.stamps)} samples" if len(self.stamps) else "empty"
        return f"{self.number} '{self.name}' ({self.kind or 'no type'}, {size})"


def _load_streams(path: Path) -> tuple[list[XdfStream], list[str]]:
    """The streams, numbered from 1 and with their clocks synchronised, and warnings of damage."""
    import pyxdf

    whole, skipped = _whole_chunks(path.read_bytes())
    with _logged_errors() as errors:
        loaded, _ = pyxdf.load_xdf(whole, dejitter_timestamps=False)
    _refuse_unhandled_reset(path, loaded)
    notes = [f"The file is cut or damaged: {skipped} bytes could not be read."] if skipped else []
    notes += ["The file is damaged: a part of it could not be read."] if errors else []
    return [_stream(number, stream) for number, stream in enumerate(loaded, 1)], notes


def _refuse_unhandled_reset(path: Path, loaded: Sequence[dict[str, Any]]) -> None:
    """Refuse a clock that was reset, unless pyxdf has split it into segments, as 1.17 does."""
    for stream in loaded:
        is_reset = (np.abs(np.diff(stream["clock_values"])) > _RESET_S).any()
        if is_reset and "clock_segments" not in stream["info"]:
            raise InputError(
                f"A clock was reset while {path} was recorded, and the installed pyxdf would lose "
                "the marks after that. Upgrade it: pip install 'pyxdf>=1.17'"
            )


def _streams_called(streams: Sequence[XdfStream], wanted: str) -> list[XdfStream]:
    """Find the streams with the name `wanted`, or else the one with that number."""
    named = [stream for stream in streams if stream.name.casefold() == wanted.casefold()]
    return named or [stream for stream in streams if str(stream.number) == wanted]


def _whole_chunks(data: bytes) -> tuple[io.BytesIO, int]:
    """The file without its broken chunks, and their size.

    pyxdf trusts every count: a wrong one exhausts memory, and a cut sample is filled with the last.
    """
    whole, at = io.BytesIO(), len(_MAGIC)
    channel_counts: dict[bytes, int] = {}
    whole.write(_MAGIC)
    while at < len(data):
        length, start = _number(data, at)
        if length >= 2 and start + length <= len(data):
            if _is_sound(data[start : start + length], channel_counts):
                whole.write(data[at : start + length])
            at = start + length
        else:
            boundary = data.find(_BOUNDARY, at)
            at = len(data) if boundary < 0 else boundary + len(_BOUNDARY)
    skipped = len(data) - whole.tell()
    whole.seek(0)
    return whole, skipped


def _number(data: bytes, at: int) -> tuple[int, int]:
    """The variable-length integer at `at`, or -1, and where it ends."""
    if at >= len(data) or data[at] not in (1, 4, 8):
        return -1, at
    end = at + 1 + data[at]
    return int.from_bytes(data[at + 1 : end], "little"), end


def _is_sound(chunk: bytes, channel_counts: dict[bytes, int]) -> bool:
    tag, stream = int.from_bytes(chunk[:2], "little"), chunk[2:6]
    if tag == _HEADER:
        stated = _CHANNEL_COUNT.search(chunk)
        if not stated or int(stated[1]) > MAX_CHANNELS:
            raise DamageError(f"a stream must state its channels, at most {MAX_CHANNELS}")
        channel_counts[stream] = int(stated[1])
    if tag == _SAMPLES:
        count, _ = _number(chunk, 6)
        return stream in channel_counts and 0 <= count * (1 + channel_counts[stream]) <= len(chunk)
    return 1 <= tag <= 6


@contextmanager
def _logged_errors() -> Iterator[list[str]]:
    """Collect pyxdf's errors, and keep its remarks about clocks off the terminal."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def _stream(number: int, loaded: dict[str, Any]) -> XdfStream:
    info = loaded["info"]
    count = int(_text(info, "channel_count"))
    listed = _children(info, "desc", "channels", "channel")
    described = listed if len(listed) == count else [None] * count
    channels = [
        Channel(_text(node, "label") or f"Ch{place}", _text(node, "type"), _text(node, "unit"))
        for place, node in enumerate(described, 1)
    ]
    return XdfStream(
        number,
        _text(info, "name"),
        _text(info, "type"),
        float(_text(info, "nominal_srate")),
        _text(info, "channel_format") == "string",
        channels,
        loaded["time_series"],
        loaded["time_stamps"],
    )


def _children(node: Any, *tags: str) -> list[Any]:
    nodes = [node]
    for tag in tags:
        nodes = [child for n in nodes if isinstance(n, dict) for child in n.get(tag, ())]
    return nodes


def _text(node: Any, tag: str) -> str:
    return next((child.strip() for child in _children(node, tag) if isinstance(child, str)), "")


def is_xdf(head: bytes) -> bool:
    return head.startswith(_MAGIC)


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    streams, notes = _load_streams(path)
    eeg = _choose_eeg(path, streams, options.stream, " ".join(notes))
    if not np.isfinite(eeg.stamps).all():
        raise DamageError("a time stamp is not a number")
    timing = judge_stamps(eeg.stamps)
    joins = timing.gaps if timing else []
    rate_hz = _rate(path, eeg, timing.rate_hz if timing else 0.0, options.rate_hz, notes)
    if not options.rate_hz:
        require_rate_agrees(path, rate_hz, timing)
    table = eeg.channels
    if options.stream and len({channel.kind for channel in table}) == 1:
        table = [channel._replace(kind="") for channel in table]  # The user says that it is EEG.

    def read(indexes: list[int], rows: slice) -> NDArray:
        return eeg.values[rows, indexes].T.astype(float)

    recording = assemble(path, table, read, len(eeg.values), rate_hz, options)
    gaps = [event for event in recording.events if event.is_bad]
    recording = replace(recording, events=tuple(e for e in recording.events if not e.is_bad))
    times = _sampling_times(eeg.stamps, timing)
    repeated = [(eeg.stamps[row], times[row - 1]) for row in joins]
    events, remarks = _gather_marks(path, streams, eeg, times, repeated, recording, options)
    events += gaps + [Event(BREAK, row / rate_hz, 0.0) for row in joins]
    return replace(
        recording, events=tuple(events), warnings=(*notes, *remarks, *recording.warnings)
    )


def _choose_eeg(
    path: Path, streams: Sequence[XdfStream], wanted: str | None, damage: str
) -> XdfStream:
    listed = f"Its streams are {some_of([str(s) for s in streams]) or 'none'}. {damage}".strip()
    usable = [s for s in streams if len(s.stamps) and s.channels and not s.is_text]
    if wanted is None:
        named = found = [stream for stream in usable if stream.kind.lower() in ("eeg", "exg")]
    else:
        named = _streams_called(streams, wanted)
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
    """Estimate when each sample was recorded. Prompt samples show how late a chunk came."""
    from scipy.ndimage import minimum_filter1d

    if timing and not timing.even:
        delays = stamps - np.arange(len(stamps)) / timing.rate_hz
        rows = int(min(len(stamps), _CATCHING_UP_S * timing.rate_hz)) + 1
        lateness = delays - minimum_filter1d(delays, rows, mode="nearest", origin=-(rows // 2))
        if _LATE_S < lateness.max() < 2 * _CATCHING_UP_S:
            stamps = stamps - lateness
    return np.maximum.accumulate(stamps)


def _rate(
    path: Path, eeg: XdfStream, measured: float, given: float | None, notes: list[str]
) -> float:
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


def _gather_marks(
    path: Path,
    streams: Sequence[XdfStream],
    eeg: XdfStream,
    times: NDArray,
    repeated: Sequence[tuple[float, float]],
    recording: Recording,
    options: ReadOptions,
) -> tuple[list[Event], list[str]]:
    """The events of the marker streams and of `recording`'s trigger channel, and warnings.

    `times` says when each sample of `eeg` was recorded, and never falls. Each of `repeated` is
    the first and last time that the clock showed twice, if it was set back at that join.
    """
    chosen = _choose_marker_streams(path, streams, eeg, options.marker_stream)
    events, notes = {}, []
    if recording.events and (eeg in chosen or options.marker_column):
        events[eeg] = list(recording.events)
    for stream in (stream for stream in chosen if stream is not eeg):
        offset_s = options.marker_offset_s or 0.0
        marks = [(name, float(stamp) + offset_s) for name, stamp in _marks(stream)]
        sure = [m for m in marks if not any(first <= m[1] <= last for first, last in repeated)]
        if len(sure) < len(marks):
            notes.append(
                f"Marks of '{stream.name}' left out, because the EEG's clock was set back and "
                f"showed their times twice: {len(marks) - len(sure)}."
            )
        marks = sure
        if placed := _place(marks, times, recording.rate_hz):
            events[stream] = placed
        if len(placed) < len(marks):
            notes.append(_unplaced(stream, [at for _, at in marks], len(placed), times, offset_s))
    if len(events) < 2:
        return [event for found in events.values() for event in found], notes
    joined, note = _join(events)
    return joined, [*notes, note]


def _choose_marker_streams(
    path: Path, streams: Sequence[XdfStream], eeg: XdfStream, wanted: str | None
) -> Sequence[XdfStream]:
    if wanted is None:
        return streams
    usable = [stream for stream in streams if stream is eeg or _holds_marks(stream)]
    found = [stream for stream in _streams_called(streams, wanted) if stream in usable]
    if len(found) != 1:
        problem = f"{len(found)} marker streams named" if found else "no marker stream"
        raise InputError(
            f"{path} has {problem} {wanted} (marker_stream). Give the number of one of "
            f"{some_of([str(stream) for stream in usable])}."
        )
    return found


def _holds_marks(stream: XdfStream) -> bool:
    return stream.is_text or any(kind in stream.kind.lower() for kind in _MARKER_KINDS)


def _marks(stream: XdfStream) -> Iterator[tuple[str, float]]:
    """Yield each mark's name and time stamp. A stream of another sensor has none."""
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
    """Put each mark at the sample recorded at its time, so that clock drift cannot move it."""
    margin_s = 1.5 / rate_hz
    inside = [mark for mark in marks if times[0] - margin_s <= mark[1] <= times[-1] + margin_s]
    onsets = np.interp([stamp for _, stamp in inside], times, np.arange(len(times))) / rate_hz
    return [Event(name, float(at), 0.0) for (name, _), at in zip(inside, onsets, strict=True)]


def _unplaced(
    stream: XdfStream, stamps: list[float], placed: int, times: NDArray, offset_s: float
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


def _join(events: dict[XdfStream, list[Event]]) -> tuple[list[Event], str]:
    """Merge the marks. Streams that share a mark get their name put before all of theirs."""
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
