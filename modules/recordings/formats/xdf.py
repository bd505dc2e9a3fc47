"""XDF files: one stream of EEG, with the marker streams as its events."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.recordings.formats.channel_table import assemble, trigger_onsets
from modules.recordings.formats.through_mne import read_with
from modules.recordings.formats.xdf_file import MAGIC, Stream, load_streams
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording

_MARKER_KINDS = ("marker", "event", "trigger", "stim")
_RATE_TOLERANCE = 0.02
_JITTER_S = 0.05
"""Among uneven stamps, a step shorter than this is not taken for a loss."""
_ALWAYS_A_GAP_S = 1.0
_NEIGHBORS = 64
"""Stamps on each side of a step that tell a loss from samples that were only late."""


def is_xdf(head: bytes) -> bool:
    return head.startswith(MAGIC)


def read_xdf(path: Path, options: ReadOptions) -> Recording:
    return read_with(path, "XDF", lambda: _read(path, options))


def _read(path: Path, options: ReadOptions) -> Recording:
    streams, notes = load_streams(path)
    eeg = _choose(path, streams, options.stream, " ".join(notes))
    if not np.isfinite(eeg.stamps).all():
        raise ValueError("a time stamp is not a number")
    joins = _find_joins(eeg.stamps)
    rate_hz = _rate(path, eeg, _measured_rate(eeg.stamps, joins), options.rate_hz, notes)
    table = eeg.channels
    if options.stream and len({channel.kind for channel in table}) == 1:
        table = [channel._replace(kind="") for channel in table]  # The user says that it is EEG.
    recording = assemble(path, table, lambda i: eeg.values[:, i].astype(float), rate_hz, options)
    marks = [mark for stream in streams if stream is not eeg for mark in _marks(stream)]
    events = _place_marks(marks, eeg.stamps, rate_hz)
    if outside := len(marks) - len(events):
        notes.append(f"Marks left out, because they lie before or after the EEG: {outside}.")
    if marks and any(eeg.stamps[row] < eeg.stamps[row - 1] for row in joins):
        notes.append("The EEG's clock runs backwards in places, so marks may be misplaced.")
    events += [Event(BREAK, row / rate_hz, 0.0) for row in joins]
    return replace(
        recording, events=(*recording.events, *events), warnings=(*notes, *recording.warnings)
    )


def _choose(path: Path, streams: Sequence[Stream], wanted: str | None, damage: str) -> Stream:
    listed = f"Its streams are {some_of([str(s) for s in streams]) or 'none'}. {damage}".strip()
    usable = [s for s in streams if len(s.stamps) and s.channels and not s.is_text]
    if wanted is None:
        named = found = [stream for stream in usable if stream.kind.lower() in ("eeg", "exg")]
    else:
        named = [stream for stream in streams if stream.name.casefold() == wanted.casefold()]
        named = named or [stream for stream in streams if str(stream.number) == wanted]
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


def _find_joins(stamps: NDArray) -> list[int]:
    """The rows before which samples are missing: the clock jumps there, and does not come back."""
    steps = np.diff(stamps)
    if len(steps) < 2:
        return []
    middle = float(np.median(steps))
    # Samples stamped as they arrive, a chunk at a time, make many long steps that are no loss.
    long = float(np.quantile(np.abs(steps), 0.99, method="lower"))
    usual = 1.5 * long if long < 1.01 * middle else max(1.5 * long, _JITTER_S)
    usual = min(usual, max(_ALWAYS_A_GAP_S, middle * 1.5))
    period = float(steps[np.abs(steps) <= usual].mean())
    lag = stamps - period * np.arange(len(stamps))
    joins = []
    for row in (np.flatnonzero(np.abs(steps) > usual) + 1).tolist():
        before, after = lag[max(0, row - _NEIGHBORS) : row], lag[row : row + _NEIGHBORS]
        if abs(after.min() - before.min()) > abs(steps[row - 1] - period) / 2:
            joins.append(row)
    return joins


def _measured_rate(stamps: NDArray, joins: Sequence[int]) -> float:
    steps = np.delete(np.diff(stamps), [row - 1 for row in joins])
    return len(steps) / float(steps.sum()) if steps.sum() > 0 else 0.0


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


def _marks(stream: Stream) -> Iterator[tuple[str, float]]:
    """Each mark's name and time stamp. A stream of another sensor has none."""
    if stream.is_text:
        names = ["/".join(cell for cell in row if cell) for row in stream.values]
    elif not any(kind in stream.kind.lower() for kind in _MARKER_KINDS):
        return
    elif stream.rate_hz > 0:
        for column in stream.values.T:
            rows, codes = trigger_onsets(column)
            yield from zip(codes, stream.stamps[rows], strict=True)
        return
    else:
        names = ["/".join(f"{cell:.10g}" for cell in row) for row in stream.values]
    yield from ((name, at) for name, at in zip(names, stream.stamps, strict=True) if name)


def _place_marks(
    marks: Sequence[tuple[str, float]], stamps: NDArray, rate_hz: float
) -> list[Event]:
    """Marks go to the sample recorded at their time, so a drifting clock does not move them."""
    times, margin_s = np.maximum.accumulate(stamps), 1.5 / rate_hz
    inside = [mark for mark in marks if times[0] - margin_s <= mark[1] <= times[-1] + margin_s]
    onsets = np.interp([stamp for _, stamp in inside], times, np.arange(len(times))) / rate_hz
    return [Event(name, float(at), 0.0) for (name, _), at in zip(inside, onsets, strict=True)]
