"""Epochs, the pieces cut around cues, laid end to end as one recording with a break at each join.

Epochs may overlap. Shared samples are kept once, or training would be tested on what it learnt.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from modules.channels import is_eeg
from modules.recordings.formats.channel_table import Channel, assemble
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording

_PROBE = 8
"""This many equal steps from sample to sample are no coincidence."""
_CANDIDATES = 4
_ALIKE = 0.5
"""The correlation above which two stretches are the same EEG, filtered or resampled apart."""

_Overlap = tuple[int, int, int]
"""An epoch, a later one, and the sample of the first at which the second starts."""


@dataclass(frozen=True)
class Epochs:
    """What a file says of its epochs."""

    values: NDArray
    """(epochs, channels, samples), in each channel's unit."""
    table: Sequence[Channel]
    rate_hz: float
    first_s: float
    """The time of an epoch's first sample, counted from its cue."""
    marks: Sequence[Sequence[Event]]
    """Those of each epoch, timed from its cue."""
    origins: NDArray | None
    """Where each cue lay in the recording that they were cut from, in samples."""


def is_span(mark: Event) -> bool:
    """Tell whether `mark` describes a stretch of the signal, as a bad span does, and is no cue."""
    return mark.duration_s > 0 and (mark.is_bad or mark.is_remark)


def join_epochs(path: Path, epochs: Epochs, options: ReadOptions) -> Recording:
    """Lay epochs end to end. Each cue becomes a mark that lasts to the end of its epoch."""
    count, _, length = epochs.values.shape
    rate_hz, zero = epochs.rate_hz, round(-epochs.first_s * epochs.rate_hz)
    cue = zero if 0 <= zero < length - 1 else 0
    starts, stops = [0] * count, [length] * count
    for earlier, later, shift in _overlaps(epochs):
        cut = min(shift + cue, length)  # What follows a cue belongs to that cue's epoch.
        stops[earlier] = min(stops[earlier], cut)
        starts[later] = max(starts[later], cut - shift)
    kept = np.zeros((count, length), bool)
    events, row = [], 0
    for index, (start, stop) in enumerate(zip(starts, stops, strict=True)):
        if start >= stop:
            continue
        kept[index, start:stop] = True
        events += [Event(BREAK, row / rate_hz, 0.0)] if row else []
        for name, onset_s, duration_s in epochs.marks[index]:
            spans = is_span(Event(name, onset_s, duration_s))
            is_cue = abs(onset_s * rate_hz) < 1 and not spans
            at = cue if is_cue else zero + onset_s * rate_hz
            if spans and at < start < at + duration_s * rate_hz:
                at, duration_s = start, duration_s - (start - at) / rate_hz
            if start <= at < stop:
                left_s = (stop - at) / rate_hz
                lasts_s = left_s if is_cue else min(duration_s, left_s)
                events.append(Event(name, (row + at - start) / rate_hz, lasts_s))
        row += stop - start
    epoch_of, sample_of = np.nonzero(kept)

    def read(indexes: list[int], rows: slice) -> NDArray:
        return epochs.values[epoch_of[rows], np.array(indexes)[:, None], sample_of[rows]]

    recording = assemble(path, epochs.table, read, len(epoch_of), rate_hz, options)
    notes = [f"The file holds {count} epochs of {length / rate_hz:g} s, laid end to end here."]
    if shared := kept.size - row:
        notes.append(f"The epochs overlap. {shared} repeated samples were left out.")
    if options.marker_column:  # A trigger channel repeats the cues, so it is one or the other.
        events = [*(event for event in events if event.name == BREAK), *recording.events]
    else:
        events += [event for event in recording.events if event.is_bad]
    notes += recording.warnings
    return replace(recording, events=tuple(events), warnings=tuple(notes), epoched=True)


def _overlaps(epochs: Epochs) -> Iterator[_Overlap]:
    """Find overlaps by the steps between samples, which removing a baseline does not change."""
    count, _, length = epochs.values.shape
    mixed = np.zeros((count, length))
    for index, channel in enumerate(epochs.table):
        if is_eeg(channel.name, channel.kind):
            # Unequal weights, since the plain sum is 0 under an average reference.
            mixed += np.nan_to_num(epochs.values[:, index], posinf=0, neginf=0) / (index + 1)
    steps = np.diff(mixed)
    if epochs.origins is not None:
        yield from _stated_overlaps(steps, epochs.origins)
    if length > _PROBE:
        yield from _repeats(steps, 1e-3 * steps.std() + 5e-7 * np.abs(mixed).max())


def _stated_overlaps(steps: NDArray, origins: NDArray) -> Iterator[_Overlap]:
    """Find the overlaps that `origins` imply and the samples confirm: origins may be made up."""
    for earlier, later in pairwise(np.argsort(origins, kind="stable").tolist()):
        shift = round(float(origins[later] - origins[earlier]))
        if shift <= steps.shape[1]:
            tail = steps[earlier, shift:]
            head = steps[later, : len(tail)]
            alike = tail @ head > _ALIKE * np.linalg.norm(tail) * np.linalg.norm(head)
            if alike or len(tail) < _PROBE:
                yield earlier, later, shift


def _repeats(steps: NDArray, tolerance: float) -> Iterator[_Overlap]:
    """Find epochs that start inside another, whatever their order and whatever the file says."""
    width = steps.shape[1] - _PROBE + 1
    firsts = steps[:, :width].ravel()
    order = np.argsort(firsts)
    ranked = firsts[order]
    for later, probe in enumerate(steps[:, :_PROBE]):
        if np.ptp(probe) <= 10 * tolerance:
            continue  # A flat stretch matches every other.
        low, high = ranked.searchsorted([probe[0] - tolerance, probe[0] + tolerance])
        hosts, shifts = np.divmod(order[low:high], width)
        fits = np.where(shifts > 0, hosts != later, hosts < later)
        for place in range(1, _PROBE):
            hosts, shifts = hosts[fits], shifts[fits]
            fits = np.abs(steps[hosts, shifts + place] - probe[place]) <= tolerance
        hosts, shifts = hosts[fits], shifts[fits]
        for nearest in np.lexsort((-hosts, shifts))[:_CANDIDATES]:
            tail = steps[hosts[nearest], shifts[nearest] :]
            if np.abs(tail - steps[later, : len(tail)]).max() <= tolerance:
                yield int(hosts[nearest]), later, int(shifts[nearest])
