"""From a text file to a recording."""

import math
from pathlib import Path

import numpy as np

from main.errors import InputError
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.text import boards
from modules.recordings.text.cells import MARKER_SEPARATOR, decimal_marks
from modules.recordings.text.events_file import events_beside
from modules.recordings.text.headings import named_layout
from modules.recordings.text.layout import Layout, stated_rate
from modules.recordings.text.lines import from_code_page, read_blocks
from modules.recordings.text.preview import Preview, preview_file
from modules.recordings.text.rows import Rows
from modules.recordings.text.timing import find_losses, measure_times
from modules.recordings.text.units import check_unstated

_RATE_TOLERANCE = 0.1


@np.errstate(all="ignore")  # Counters and times may hold NaN or infinity.
def read_text_recording(path: Path, options: ReadOptions) -> Recording:
    """Read one sample from each row of data. Lost samples are reported, and not filled in."""
    warnings: list[str] = []
    preview = preview_file(path, read_blocks(path, options.encoding))
    layout = _find_layout(preview, options, warnings)
    rows = Rows(preview, layout, decimal_marks(preview, layout, warnings))
    rows.read(read_blocks(path, options.encoding), warnings)
    if not rows.count:
        raise InputError(
            f"{path}:{layout.first_line}: there is no whole row of {max(layout.widths)} cells."
        )
    rate_hz = _settle_rate(path, layout, rows, options.rate_hz, warnings)
    check_unstated(path, layout, rows.samples, warnings)
    if losses := find_losses(rows.counts, len(layout.eeg)):
        warnings.append(
            f"The counter shows {sum(losses.values()):.0f} lost sample(s) in {len(losses)} "
            f"gap(s), the first at {min(losses) / rate_hz:.2f} s. Nothing was filled in."
        )
    breaks = (Event(BREAK, row / rate_hz, 0.0) for row in losses)
    listed = None
    if not options.marker_column:
        listed = events_beside(path, rows.labels, rate_hz, options.encoding, warnings)
    events = (*(listed or _events(rows, rate_hz, warnings)), *breaks)
    if options.channel_names:
        warnings = [warning for warning in warnings if "channel_names" not in warning]
    said = tuple(dict.fromkeys(warnings))
    names, zeros = tuple(layout.names), rows.zeros(rate_hz)
    return Recording(rows.samples, names, rate_hz, events, layout.format, path, said, zeros=zeros)


def _find_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> Layout:
    is_openbci = boards.is_openbci(preview)
    if preview.headings and (not is_openbci or "channel" in " ".join(preview.headings).lower()):
        return named_layout(preview, options, warnings)
    if is_openbci:
        return boards.openbci_layout(preview, options, warnings)
    names, width = options.channel_names or (), preview.width
    if len(names) == width and not options.board:
        units, first_line = [options.unit] * width, preview.line_numbers[0]
        eeg, widths = list(range(width)), frozenset({width})
        return Layout("CSV", eeg, list(names), units, widths, first_line, stated_rate(preview))
    return boards.brainflow_layout(preview, options, warnings)


def _settle_rate(
    path: Path, layout: Layout, rows: Rows, given_hz: float | None, warnings: list[str]
) -> float:
    if given_hz is not None and not 0 < given_hz < math.inf:
        raise InputError(f"rate_hz must be above 0, not {given_hz}.")
    timing = measure_times(rows.times, layout.time_unit_s)
    rate_hz = given_hz or layout.rate_hz or (timing.rate_hz if timing else None)
    if rate_hz is None:
        cause = "has no time column"
        if layout.time is not None:
            cause = "its time column is too coarse, uneven or unclear in its unit to show one"
        raise InputError(
            f"{path} states no sampling rate, and {cause}. "
            "Give it with rate_hz (--set rate_hz=250)."
        )
    if layout.rate_hz and rate_hz != layout.rate_hz:
        warnings.append(f"The file's own rate is {layout.rate_hz:g} Hz; {rate_hz:g} Hz was given.")
    if timing and abs(timing.rate_hz / rate_hz - 1) > _RATE_TOLERANCE:
        warnings.append(
            f"The time stamps suggest {timing.rate_hz:g} Hz, but {rate_hz:g} Hz is used. "
            "If they are right, give rate_hz."
        )
    if timing and len(timing.jumps):
        warnings.append(
            f"The time stamps show {len(timing.jumps)} gap(s), the first at "
            f"{timing.jumps[0] / rate_hz:.2f} s. Samples may be lost; nothing was filled in."
        )
    return float(rate_hz)


def _events(rows: Rows, rate_hz: float, warnings: list[str]) -> tuple[Event, ...]:
    """A label on one row is an instant. On consecutive rows, it is one event that lasts."""
    events = []
    for text, start, end in rows.labels:
        for part in filter(None, text.split(MARKER_SEPARATOR)):
            duration_s = (end - start) / rate_hz if end - start > 1 else 0.0
            events.append(Event(from_code_page(part, warnings), start / rate_hz, duration_s))
    return tuple(events)
