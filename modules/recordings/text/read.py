"""Reading a recording from a text file."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.quality import PLAUSIBLE_SPAN_UV, require_microvolts
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.stamps import Timing
from modules.recordings.text.brainflow import (
    boards_at_rate,
    brainflow_layout,
    channel_lines,
    fitting_boards,
    transposed_blocks,
)
from modules.recordings.text.cells import MARKER_SEPARATOR, filled_width
from modules.recordings.text.events_file import events_beside
from modules.recordings.text.file import LineBlock, TextFile
from modules.recordings.text.headings import named_layout
from modules.recordings.text.layout import (
    ColumnLayout,
    is_openbci,
    names_every_column,
    openbci_layout,
    table_layout,
)
from modules.recordings.text.preview import Preview, preview_file
from modules.recordings.text.rows import Rows
from modules.recordings.text.timing import find_breaks, measure_times, settle_rate
from modules.units import plain_unit

_LEAST_EEG_UV = 0.5
_CYTON_RAIL_UV = 187_500.0
"""At the usual gain of 24. No file states the gain, but larger values show that it was lower."""
_CYTON_INPUTS, _DAISY_RADIO_HZ = 8, 125

_Blocks = Callable[[], Iterator[LineBlock]]


@np.errstate(all="ignore")  # Counters and times may hold NaN or infinity.
def read_text_recording(path: Path, options: ReadOptions) -> Recording:
    """Read one sample from each row of data. Lost samples are reported, and not filled in."""
    warnings: list[str] = []
    if path.suffix.lower() == ".easy" and not options.unit:
        options = replace(options, unit="nV")
        warnings.append("Neuroelectrics' .easy files hold nanovolts, so unit=nV is used.")
    file = TextFile(path, options.encoding)
    blocks: _Blocks = file.blocks
    if lines := channel_lines(file):
        blocks = partial(transposed_blocks, path, lines)
        warnings.append("Each line of the file was read as a channel, and each column as a sample.")
    layout, rows, timing = _read_table(preview_file(path, blocks()), blocks, options, warnings)
    rate_hz = settle_rate(path, layout, timing, rows.samples, options.rate_hz, warnings)
    held = rows.hold_over_losses(rate_hz)
    _check_unstated_unit(path, layout, rows.samples, warnings)
    gaps = find_breaks(rows.counts, rows.times, timing, layout, rate_hz, warnings)
    breaks = (Event(BREAK, row / rate_hz, 0.0) for row in gaps)
    listed = None
    if not options.marker_column and not rows.marks:
        listed = events_beside(path, rows.labels, rate_hz, options.encoding, warnings)
    events = (*(listed or _events(rows, rate_hz)), *breaks, *held)
    warnings += file.encoding_warnings([*layout.names, *(event.name for event in events)])
    if options.channel_names:
        warnings = [warning for warning in warnings if "channel_names" not in warning]
    said = tuple(dict.fromkeys(warnings))
    names, zeros = tuple(layout.names), rows.zeros(rate_hz)
    recording = Recording(rows.samples, names, rate_hz, events, layout.format, path, said)
    if not options.unit:
        # A board's unit is certain, and its loose electrodes can give any size.
        is_board = layout.format.startswith(("OpenBCI", "BrainFlow"))
        largest_uv = math.inf if is_board else PLAUSIBLE_SPAN_UV[1]
        require_microvolts(recording, plain_unit(layout.units[0] or "") or "uV", largest_uv)
    return _with_board_facts(replace(recording, zeros=zeros), layout)


def _with_board_facts(recording: Recording, layout: ColumnLayout) -> Recording:
    if not layout.cyton_inputs:
        return replace(recording, stand_in=layout.stand_in)
    peak_uv = max(recording.samples.max(), -recording.samples.min())
    # Only over the radio does a Daisy take turns with the Cyton; WiFi and the SD card get both.
    takes_turns = recording.rate_hz == _DAISY_RADIO_HZ
    inputs = zip(recording.channels, layout.cyton_inputs, strict=True)
    return replace(
        recording,
        rail_uv=_CYTON_RAIL_UV if peak_uv <= _CYTON_RAIL_UV + 1 else None,
        late_channels=tuple(name for name, i in inputs if takes_turns and i >= _CYTON_INPUTS),
    )


def _read_table(
    preview: Preview, blocks: _Blocks, options: ReadOptions, warnings: list[str]
) -> tuple[ColumnLayout, Rows, Timing | None]:
    def read(layout: ColumnLayout, notes: list[str]) -> tuple[ColumnLayout, Rows, Timing | None]:
        rows = Rows(preview, layout, preview.decimal_marks(layout.eeg, notes))
        rows.read(blocks(), notes)
        if not rows.count:
            place = f"{preview.path}:{layout.first_line}"
            raise InputError(f"{place}: there is no whole row of {max(layout.widths)} cells.")
        expected_hz = options.rate_hz or layout.rate_hz
        return layout, rows, measure_times(rows.times, layout.time_unit_s, expected_hz)

    def read_named() -> tuple[ColumnLayout, Rows, Timing | None]:
        """Read by the headings. Of several marker columns, take the first that holds marks."""
        layout, rows, timing = read(named_layout(preview, options, warnings), warnings)
        if rows.labels and layout.marker == filled_width(preview.headings):
            warnings.append("The last column has no heading, and was read as the marks.")
        if layout.marker is None or not (used := rows.used_spares):
            return layout, rows, timing
        passed_over = used[0]
        if not (rows.labels or rows.marks):
            del rows
            passed_over = used[1] if used[1:] else layout.marker
            spare = replace(layout, marker=used[0], marker_times=None, spare_markers=())
            layout, rows, timing = read(spare, warnings)
        taken, other = (preview.headings[i or 0] for i in (layout.marker, passed_over))
        warnings.append(
            f"Events come from the column {taken}, not {other}. Choose another with marker_column."
        )
        return layout, rows, timing

    if options.eeg_columns and options.board:
        raise InputError("Both board and eeg_columns say which columns hold EEG. Give only one.")
    unnamed = {*preview.numbered, *preview.index_columns}
    has_names = bool({*range(filled_width(preview.headings))} - unnamed)
    if is_openbci(preview) and "channel" not in " ".join(preview.headings).lower():
        if not options.eeg_columns:
            return read(openbci_layout(preview, options, warnings), warnings)
        has_names = False
    is_settled = options.eeg_columns or (names_every_column(preview, options) and not options.board)
    may_be_board = not is_settled and (preview.numbered or not has_names)
    if not (fits := fitting_boards(preview, options.board) if may_be_board else []):
        if has_names:
            return read_named()
        return read(table_layout(preview, options), warnings)
    # Boards with the same columns differ in their rate, which only the whole file shows.
    notes: list[str] = []
    first, rows, timing = read(brainflow_layout(preview, fits[:1], options, []), notes)
    fits = fits[:1] if options.board else boards_at_rate(preview, fits, timing, options.rate_hz)
    layout = brainflow_layout(preview, fits, options, warnings)
    if _sources(layout) == _sources(first):
        warnings += notes
        return layout, rows, timing
    del rows
    return read(layout, warnings)


def _sources(layout: ColumnLayout) -> tuple[object, ...]:
    return layout.eeg, layout.units, layout.counter, layout.time, layout.marker


def _events(rows: Rows, rate_hz: float) -> tuple[Event, ...]:
    """Turn a label on one row into an instant, and on consecutive rows into an event that lasts."""
    events = []
    for text, start, end in rows.labels:
        for part in filter(None, text.split(MARKER_SEPARATOR)):
            duration_s = (end - start) / rate_hz if end - start > 1 else 0.0
            events.append(Event(part, start / rate_hz, duration_s))
    last_s = (rows.count - 1) / rate_hz
    for name, row, delay_s, duration_s in rows.marks:
        onset_s = min(max(row / rate_hz + delay_s, 0.0), last_s)
        events.append(Event(name, onset_s, duration_s))
    return tuple(events)


def _check_unstated_unit(
    path: Path, layout: ColumnLayout, samples: NDArray[np.float32], warnings: list[str]
) -> None:
    """Take numbers with no unit for microvolts, but only if EEG could be that size."""
    unstated = [i for i, unit in enumerate(layout.units) if unit is None]
    if not unstated:
        return
    spread = samples[:: len(samples) // 5000 + 1, unstated].std(axis=0, dtype=np.float64)
    if spread.any() and (typical := np.median(spread[spread > 0])) < _LEAST_EEG_UV:
        raise InputError(
            f"{path} states no unit, and its values vary by {typical:.2g}, too little for "
            "microvolts. Give uV, mV or V with unit (--set unit=V)."
        )
    warnings.append(
        "The file states no unit, so microvolts are assumed. "
        "If that is wrong, give unit (--set unit=mV)."
    )
