"""The rows of a file, parsed a block at a time so that memory stays near the result's size."""

import re
from collections.abc import Iterable
from itertools import compress, pairwise, zip_longest
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.recording import GAP, Event
from modules.recordings.text.cells import eeg_value, label, time_value
from modules.recordings.text.last_line import is_whole
from modules.recordings.text.layout import ColumnLayout
from modules.recordings.text.lines import Block
from modules.recordings.text.preview import (
    Preview,
    filled_width,
    holds_cells,
    split_cells,
    to_number,
)
from modules.recordings.text.units import column_scales

_SUMMARY = re.compile(r'[ "]*(total|sum|mean|average)\b', re.IGNORECASE)


class TextMark(NamedTuple):
    """An event that is not simply the label of a row."""

    name: str
    row: int
    delay_s: float = 0.0
    duration_s: float = 0.0


class Rows:
    """Gathers the EEG, counter, times and markers.

    NumPy parses a regular block. Any other is parsed cell by cell, which can name the fault.
    """

    def __init__(self, preview: Preview, layout: ColumnLayout, decimal_marks: str) -> None:
        self._preview, self._layout, self._marks = preview, layout, decimal_marks
        self._scales = column_scales(preview.path, layout)
        self._eeg, self._counts, self._times = bytearray(), bytearray(), bytearray()
        self._width = max(*layout.widths, preview.width, (layout.marker or 0) + 1)
        self._width = max(self._width, max(layout.eeg) + 1)
        self._row_type = self._make_row_type()
        self.count = 0
        self.marks: list[TextMark] = []
        self._spare_labels: dict[int, set[str]] = {i: set() for i in layout.spare_markers}
        self._label_changes: list[tuple[int, str]] = []
        """Each row whose label differs from the one before, and that label."""
        self._zero_edges: list[int] = []
        """The rows at which the marker becomes 0 and ceases to be, in turn."""

    @property
    def samples(self) -> NDArray[np.float32]:
        return np.frombuffer(self._eeg, np.float32).reshape(-1, len(self._layout.eeg))

    @property
    def counts(self) -> NDArray[np.float32]:
        return np.frombuffer(self._counts, np.float32)

    @property
    def times(self) -> NDArray[np.float64]:
        return np.frombuffer(self._times, np.float64)

    @property
    def labels(self) -> list[tuple[str, int, int]]:
        """Each run of rows with one label: its text, first row and end."""
        runs = pairwise([*self._label_changes, (self.count, "")])
        return [(text, start, stop) for (start, text), (stop, _) in runs if text]

    @property
    def used_spares(self) -> list[int]:
        """The spare marker columns in which something changes."""
        return [column for column, labels in self._spare_labels.items() if len(labels) > 1]

    def hold_over_losses(self, rate_hz: float) -> list[Event]:
        """Give each row with a lost cell the values before it, and mark each run of them."""
        if not self._layout.has_lost_cells:
            return []
        samples = self.samples
        lost = np.isnan(samples).any(axis=1)
        if lost.all():
            raise InputError(
                f"{self._preview.path} has no row with a number for every channel. "
                "Name the channels that were recorded with eeg_columns."
            )
        runs = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).tolist()
        for start, end in runs:
            samples[start:end] = samples[start - 1 if start else end]
        return [Event(GAP, start / rate_hz, (end - start) / rate_hz) for start, end in runs]

    def zeros(self, rate_hz: float) -> tuple[Event, ...]:
        """Each run of rows whose marker is 0. An empty cell is not."""
        edges = [*self._zero_edges, self.count]
        runs = zip(edges[::2], edges[1::2], strict=False)
        return tuple(Event("0", start / rate_hz, (end - start) / rate_hz) for start, end in runs)

    def read(self, blocks: Iterable[Block], warnings: list[str]) -> None:
        numbers: list[int] = []
        lines: list[str] = []
        recent: list[str] = []
        ended = True
        heading = self._preview.delimiter.join(self._preview.headings)
        for block in blocks:
            skip = max(0, self._layout.first_line - block.first_line)
            wanted = [False] * skip + _hold_cells(block.lines[skip:])
            if self._preview.numbered and heading in block.lines[skip:]:
                wanted = [
                    w and line != heading for w, line in zip(wanted, block.lines, strict=False)
                ]
                warnings.append(
                    "The row of column numbers recurs, so tables were joined end to end."
                )
            if not any(wanted):
                continue
            numbers += compress(range(block.first_line, block.first_line + len(wanted)), wanted)
            lines += compress(block.lines, wanted)
            if self._layout.has_event_rows:
                numbers, lines = self._take_event_rows(numbers, lines)
            ended = block.ended or numbers[-1:] < [block.first_line]
            self._add(numbers[:-1], lines[:-1])  # The file's last row may be cut, so it waits.
            recent = (recent + lines[:-1])[-100:]
            numbers, lines = numbers[-1:], lines[-1:]
        if lines and _SUMMARY.match(lines[0]) and self._layout.marker != 0:
            warnings.append(f"The last line ({numbers[0]}) sums up the others, and was left out.")
        elif lines and is_whole(lines[0], ended, recent, self._preview.delimiter, self._layout):
            self._add(numbers, lines)
        elif lines:
            warnings.append(f"The last line ({numbers[0]}) seems cut short, and was left out.")

    def _take_event_rows(self, numbers: list[int], lines: list[str]) -> tuple[list[int], list[str]]:
        """The rows that hold samples. Each of the others marks the sample after it."""
        eeg, marker, delimiter = self._layout.eeg, self._layout.marker, self._preview.delimiter
        kept, taken = [True] * len(lines), 0
        for place, line in enumerate(lines):
            if delimiter * 2 not in line and "/" not in line:
                continue
            cells = split_cells(line, delimiter)
            if len(cells) > max(eeg) and not any(cells[i] for i in eeg):
                if marker is not None and marker < len(cells) and (name := label(cells[marker])):
                    self.marks.append(TextMark(name, self.count + place - taken))
                kept[place], taken = False, taken + 1
        return list(compress(numbers, kept)), list(compress(lines, kept))

    def _make_row_type(self) -> np.dtype:
        """A field for every column, so that NumPy checks how many cells each row has."""
        layout, kinds = self._layout, ["U1"] * self._width
        for column in (layout.counter, layout.time):
            if column is not None:
                kinds[column] = "f8" if column in self._preview.numeric else "O"
        for column in (layout.marker, *layout.spare_markers):
            if column is not None:
                kinds[column] = "O"
        for column in layout.eeg:
            kinds[column] = "f8"
        return np.dtype([(str(i), kind) for i, kind in enumerate(kinds)])

    def _add(self, numbers: list[int], lines: list[str]) -> None:
        if not lines:
            return
        table = self._parse_regular(lines)
        if table is None:
            rows = [self._parse_row(*numbered) for numbered in zip(numbers, lines, strict=True)]
            table = np.array(rows, self._row_type)
        layout = self._layout
        eeg = np.stack([table[str(i)] for i in layout.eeg], axis=1) * self._scales
        self._eeg += eeg.astype(np.float32).tobytes()
        if layout.counter is not None:
            self._counts += _as_numbers(table[str(layout.counter)]).astype(np.float32).tobytes()
        if layout.time is not None:
            self._times += _as_numbers(table[str(layout.time)]).tobytes()
        if layout.marker is not None and layout.marker_times:
            for row in np.flatnonzero(table[str(layout.marker)] != "").tolist():
                self._add_dated(self.count + row, lines[row], layout.marker, *layout.marker_times)
        elif layout.marker is not None:
            self._add_labels(table[str(layout.marker)], lines, layout.marker)
        for column, labels in self._spare_labels.items():
            if len(labels) < 2:
                labels.update(label(str(cell).strip()) for cell in set(table[str(column)]))
        self.count += len(lines)

    def _parse_regular(self, lines: list[str]) -> NDArray | None:
        delimiter = self._preview.delimiter
        if self._marks == "," and delimiter == ",":  # Every decimal comma is inside quotes.
            text = "\n".join(lines).replace(".", "?").split('"')
            text[1::2] = [quoted.replace(",", ".") for quoted in text[1::2]]
            lines = '"'.join(text).split("\n")
        elif self._marks == ",":  # A point may separate thousands, so it must not parse.
            lines = [line.replace(".", "?").replace(",", ".") for line in lines]
        if len(self._layout.widths) > 1 and delimiter != " ":
            pads = {n - 1: delimiter * (self._width - n) for n in self._layout.widths}
            lines = [line + pads.get(line.count(delimiter), "") for line in lines]
        try:
            separator = delimiter.strip(" ") or None
            table = np.loadtxt(
                lines, self._row_type, comments=None, delimiter=separator, quotechar='"', ndmin=1
            )
        except ValueError:
            return None
        usable = all(np.abs(table[str(i)]).max() < 1e30 for i in self._layout.eeg)
        spare = range(max(self._layout.widths), self._width)
        overflows = any(np.isin(table[str(i)], ["", " "], invert=True).any() for i in spare)
        return table if usable and not overflows and len(table) == len(lines) else None

    def _parse_row(self, number: int, line: str) -> tuple[object, ...]:
        layout, place = self._layout, f"{self._preview.path}:{number}"
        cells = split_cells(line, self._preview.delimiter)
        if not any(filled_width(cells) <= width <= len(cells) for width in layout.widths):
            raise InputError(
                f"{place}: this row has {len(cells)} cells, where {max(layout.widths)} are "
                "expected. Mend or remove it; a cell that holds the separator needs quotes."
            )
        cells += [""] * self._width
        row: list[object] = [*cells[: self._width]]
        for column in {layout.counter, layout.time} - {layout.marker}:
            if column is not None and column in self._preview.numeric:
                row[column] = time_value(str(row[column]))
        for name, column in zip(layout.names, layout.eeg, strict=True):
            is_lost = layout.has_lost_cells and cells[column].lower() in ("", "nan")
            try:
                row[column] = np.nan if is_lost else eeg_value(cells[column], self._marks)
            except ValueError as error:
                raise InputError(f"{place}: {name} is {cells[column][:40]!r}, {error}") from None
        return tuple(row)

    def _add_dated(self, row: int, line: str, *columns: int) -> None:
        """OpenViBE joins with colons the codes, dates and durations of events that share a row."""
        cells = split_cells(line, self._preview.delimiter) + [""] * self._width
        row_s = time_value(cells[self._layout.time or 0])
        parts = zip_longest(*(cells[i].split(":") for i in columns), fillvalue="")
        for code, date, duration in parts:
            delay_s, duration_s = to_number(date) - row_s, to_number(duration)
            if name := label(code.strip()):
                delay_s = delay_s if abs(delay_s) < np.inf else 0.0
                self.marks.append(
                    TextMark(name, row, delay_s, duration_s if duration_s > 0 else 0.0)
                )

    def _add_labels(self, column: NDArray, lines: list[str], index: int) -> None:
        changes = self._label_changes
        for row in [0, *(np.flatnonzero(column[1:] != column[:-1]) + 1).tolist()]:
            cells = split_cells(lines[row], self._preview.delimiter)  # With its own commas.
            name = label(cells[index]) if index < len(cells) else ""
            if name != (changes[-1][1] if changes else ""):
                changes.append((self.count + row, name))
            is_zero = not name and index < len(cells) and to_number(cells[index]) == 0
            if is_zero != len(self._zero_edges) % 2:
                self._zero_edges.append(self.count + row)


def _hold_cells(lines: list[str]) -> list[bool]:
    if min(lines, default="") >= "-" and max(lines) < ":":  # Every line starts like a number.
        return [True] * len(lines)
    return list(map(holds_cells, lines))


def _as_numbers(column: NDArray) -> NDArray[np.float64]:
    if column.dtype == object:
        return np.array([time_value(str(cell).replace("?", ".")) for cell in column])
    return column
