"""From a file's table of channels to EEG in microvolts, and the events of its triggers."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.channels import EEG_KINDS, is_eeg, is_interpolation_flag, is_trigger, match_channels
from modules.recordings.blocks import row_blocks
from modules.recordings.marks import hold_over_gaps
from modules.recordings.quality import require_microvolts, some_of
from modules.recordings.recording import Event, ReadOptions, Recording
from modules.units import MICROVOLTS_IN, plain_unit

_SUMMED_TRIGGERS = ("STI 014", "STI101")
"""Neuromag systems store each trigger line, and their sum under one of these names."""
_MOST_CHANGES_PER_SAMPLE = 0.5
_FEW_CHANGES = 100


class Channel(NamedTuple):
    """What a file says of one channel. `kind` and `unit` are empty where it says nothing."""

    name: str
    kind: str
    unit: str


def assemble(
    path: Path,
    table: Sequence[Channel],
    read: Callable[[list[int], slice], NDArray],
    count: int,
    rate_hz: float,
    options: ReadOptions,
) -> Recording:
    """Build a recording of `count` samples.

    `read(indexes, rows)` gives those of the `table`'s channels at those samples, each in its own
    unit, as (channels, samples).
    """

    @cache
    def column(index: int) -> NDArray:
        return read([index], slice(0, count))[0]

    triggers = _find_triggers(path, table, options.marker_column)
    data = [i for i, c in enumerate(table) if i not in triggers and not is_trigger(c.name, c.kind)]
    electrodes = [index for index in data if is_eeg(table[index].name, table[index].kind)]
    kept = [index for index in electrodes if not table[index].unit or plain_unit(table[index].unit)]
    if options.unit and not kept:
        kept = electrodes
    others = [_describe(table[index]) for index in sorted({*data} - {*kept})]
    if options.eeg_columns:
        kept = match_channels(options.eeg_columns, [c.name for c in table], str(path))
        triggers, others = [index for index in triggers if index not in kept], []
    if not kept:
        found = some_of([_describe(channel) for channel in table])
        raise InputError(
            f"{path} holds no EEG channel in a unit of voltage, only {found}. If EEG is stored "
            "under another unit, give the true one with unit (--set unit=uV)."
        )
    notes = [f"Left out, because they are not EEG: {some_of(others)}."] if others else []
    notes += _unit_notes([table[index] for index in kept], options.unit)
    units = [options.unit or plain_unit(table[index].unit) or "uV" for index in kept]
    scales = np.array([[MICROVOLTS_IN[unit]] for unit in units])
    samples = np.empty((count, len(kept)), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):
        for block in row_blocks(samples):
            samples[block] = (read(list(kept), block) * scales).T
    events: list[Event] = []
    zeros: list[Event] = []
    for index, channel in enumerate(table):
        if is_interpolation_flag(channel.name):
            events += hold_over_gaps(samples, column(index) > 0.5, rate_hz)
    onsets = {index: trigger_onsets(column(index)) for index in triggers}
    # Emotiv's line for hardware marks is in every file, and seldom used.
    triggers = [i for i in triggers if onsets[i][0] or "hardware" not in table[i].name.lower()]
    for index in triggers:
        rows, codes = onsets[index]
        if len(rows) > max(_FEW_CHANGES, len(samples) * _MOST_CHANGES_PER_SAMPLE):
            notes.append(f"{table[index].name} changes too often to be a trigger, and is ignored.")
            continue
        prefix = f"{table[index].name}/" if len(triggers) > 1 else ""
        events += [Event(prefix + c, row / rate_hz, 0) for row, c in zip(rows, codes, strict=True)]
        edges = np.flatnonzero(np.diff(np.abs(column(index)) <= 0.5, prepend=False, append=False))
        spans = (edges.reshape(-1, 2) / rate_hz).tolist() if rows else []
        zeros += [Event(f"{prefix}0", start_s, end_s - start_s) for start_s, end_s in spans]
    names = tuple(table[index].name for index in kept)
    recording = Recording(
        samples, names, rate_hz, tuple(events), path=path, warnings=tuple(notes), zeros=tuple(zeros)
    )
    if not options.unit:
        require_microvolts(recording, plain_unit(table[kept[0]].unit) or "uV")
    return recording


def trigger_onsets(values: NDArray) -> tuple[list[int], list[str]]:
    """The rows at which a trigger changes to a code other than 0, and those codes."""
    codes = np.rint(np.nan_to_num(values.astype(np.float64), posinf=0, neginf=0))
    # A line that is never 0 idles at some other value, so its first is not an event.
    before = codes[:1] if codes.all() else 0
    rows = np.flatnonzero((np.diff(codes, prepend=before) != 0) & (codes != 0))
    return rows.tolist(), [f"{code:.0f}" for code in codes[rows]]


def _find_triggers(path: Path, table: Sequence[Channel], wanted: str | None) -> list[int]:
    names = [channel.name for channel in table]
    if wanted is None:
        found = [i for i, channel in enumerate(table) if is_trigger(channel.name, channel.kind)]
        return [index for index in found if names[index] in _SUMMED_TRIGGERS][:1] or found
    for index, name in enumerate(names):
        if name.casefold() == wanted.casefold():
            return [index]
    raise InputError(f"{path} has no channel '{wanted}' (marker_column). {suggest(wanted, names)}")


def _describe(channel: Channel) -> str:
    detail = channel.unit if channel.kind.lower() in EEG_KINDS else channel.kind
    return f"{channel.name} ({detail})" if detail else channel.name


def _unit_notes(channels: Sequence[Channel], given: str | None) -> list[str]:
    if given is None:
        unitless = some_of([channel.name for channel in channels if not channel.unit])
        advice = "Microvolts are assumed; if that is wrong, give unit (--set unit=mV)."
        notes = [f"No unit is stated for {unitless}. {advice}"] if unitless else []
        if odd := [_describe(c) for c in channels if c.unit and not plain_unit(c.unit)]:
            notes.append(f"Taken for microvolts, though no voltage is stated: {some_of(odd)}.")
        return notes
    stated = sorted({c.unit for c in channels if c.unit and plain_unit(c.unit) != given})
    return [f"Read as {given}, as asked, though the file says {some_of(stated)}."] if stated else []
