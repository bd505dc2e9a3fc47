"""The rows of a file, parsed by pandas a block at a time to save memory."""

import re
from collections.abc import Iterable
from itertools import compress, pairwise, zip_longest
from statistics import median_low
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.marks import hold_over_gaps
from modules.recordings.recording import Event
from modules.recordings.text.cells import (
    cell_counts,
    filled_width,
    is_number,
    label,
    parse_lines,
    split_cells,
    time_value,
    to_number,
)
from modules.recordings.text.file import LineBlock
from modules.recordings.text.layout import ColumnLayout
from modules.recordings.text.preview import GROUPED_NUMBER, UNGROUP_ADVICE, Preview, holds_cells
from modules.units import microvolts_in

_SUMMARY = re.compile(r'[ "]*(total|sum|mean|average)\b', re.IGNORECASE)
_LARGEST_VALUE = 1e30


class TextMark(NamedTuple):
    """An event that is not simply the label of a row."""

    name: str
    row: int
    delay_s: float = 0.0
    duration_s: float = 0.0


class Rows:
    """The EEG, counter, times and markers of a file, gathered by `read`."""

    def __init__(self, preview: Preview, layout: ColumnLayout, decimal_marks: str) -> None:
        self._preview, self._layout, self._decimal_marks = preview, layout, decimal_marks
        self._scales = _microvolt_scales(preview, layout)
        # A bytearray grows in place, whereas joining arrays would need the memory twice.
        self._eeg, self._counts, self._times = bytearray(), bytearray(), bytearray()
        self.count = 0
        self.marks: list[TextMark] = []
        self._spare_labels: dict[int, set[str]] = {i: set() for i in layout.spare_markers}
        self._label_changes: list[tuple[int, str]] = []
        """Each row whose label differs from the one before, and that label, which may be 0."""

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
        return [run for run in self._runs() if run[0] != "0"]

    def _runs(self) -> list[tuple[str, int, int]]:
        runs = pairwise([*self._label_changes, (self.count, "")])
        return [(text, start, stop) for (start, text), (stop, _) in runs if text]

    @property
    def used_spares(self) -> list[int]:
        """The spare marker columns in which something changes."""
        return [column for column, labels in self._spare_labels.items() if len(labels) > 1]

    def hold_over_losses(self, rate_hz: float) -> list[Event]:
        """Give each lost or made-up row the values before it, and mark each run of them."""
        if not self._layout.has_lost_cells and self._layout.interpolated is None:
            return []
        samples = self.samples
        lost = np.asarray(np.isnan(samples).any(axis=1))
        if lost.all():
            raise InputError(
                f"{self._preview.path} has no row with a number for every channel. "
                "Name the channels that were recorded with eeg_columns."
            )
        return hold_over_gaps(samples, lost, rate_hz)

    def zeros(self, rate_hz: float) -> tuple[Event, ...]:
        """Return each run of rows whose marker is 0. An empty cell does not count as 0."""
        runs = [(start, end) for text, start, end in self._runs() if text == "0"]
        return tuple(Event("0", start / rate_hz, (end - start) / rate_hz) for start, end in runs)

    def read(self, blocks: Iterable[LineBlock], warnings: list[str]) -> None:
        """Add the rows of data in `blocks`, without a last one that is cut short or is a total."""
        numbers: list[int] = []
        lines: list[str] = []
        recent: list[str] = []
        ended = True
        for block in blocks:
            is_data = self._data_lines(block, warnings)
            if not any(is_data):
                continue
            numbers += compress(range(block.first_line, block.first_line + len(is_data)), is_data)
            lines += compress(block.lines, is_data)
            ended = block.ended
            self._add(numbers[:-1], lines[:-1])  # The file's last row may be cut, so it waits.
            recent = (recent + lines[-101:-1])[-100:]
            numbers, lines = numbers[-1:], lines[-1:]
        if lines and _SUMMARY.match(lines[0]) and self._layout.marker != 0:
            warnings.append(f"The last line ({numbers[0]}) sums up the others, and was left out.")
        elif lines and self._is_whole(lines[0], ended, recent):
            self._add(numbers, lines)
        elif lines:
            warnings.append(f"The last line ({numbers[0]}) seems cut short, and was left out.")

    def _data_lines(self, block: LineBlock, warnings: list[str]) -> list[bool]:
        """Tell for each line whether it is a row of data."""
        above = max(0, self._layout.first_line - block.first_line)
        lines = block.lines[above:]
        heading = self._preview.delimiter.join(self._preview.headings)
        if self._preview.numbered and heading in lines:
            warnings.append("The row of column numbers recurs, so tables were joined end to end.")
            lines = ["" if line == heading else line for line in lines]
        if min(lines, default="") >= "-" and max(lines) < ":":  # Every line starts like a number.
            return [False] * above + [True] * len(lines)
        return [False] * above + list(map(holds_cells, lines))

    def _add(self, numbers: list[int], lines: list[str]) -> None:
        if not lines:
            return
        layout = self._layout
        self._check_widths(numbers, lines)
        table = self._parse(numbers, lines)
        if layout.has_event_rows:
            table = self._without_event_rows(table)
        if table.empty:
            return
        eeg = np.stack([self._eeg_values(table[column]) for column in layout.eeg], axis=1)
        for row, channel in np.argwhere(~(np.abs(eeg) < _LARGEST_VALUE)).tolist():
            index = table.index[row]
            self._require_lost_cell(numbers[index], lines[index], channel)
        if layout.interpolated is not None:
            eeg[_time_values(table[layout.interpolated]) > 0] = np.nan
        self._eeg += (eeg * self._scales).astype(np.float32).tobytes()
        if layout.counter is not None:
            self._counts += _time_values(table[layout.counter]).astype(np.float32).tobytes()
        if layout.time is not None:
            self._times += _time_values(table[layout.time]).tobytes()
        if layout.marker_times:
            self._add_dated_marks(table, layout.marker_times)
        elif layout.marker is not None:
            self._add_labels(_texts(table[layout.marker]))
        for column, labels in self._spare_labels.items():
            if len(labels) < 2:
                labels.update(label(cell.strip()) for cell in set(_texts(table[column])))
        self.count += len(table)

    def _check_widths(self, numbers: list[int], lines: list[str]) -> None:
        """Refuse a row whose cells may have shifted, which pandas would pad or cut silently."""
        delimiter, widths = self._preview.delimiter, self._layout.widths
        padding = delimiter * (self._preview.width - max(widths))
        if cell_counts([line.removesuffix(padding) for line in lines], delimiter) <= widths:
            return
        for number, line in zip(numbers, lines, strict=True):
            if not self._fits(cells := split_cells(line, delimiter)):
                raise InputError(
                    f"{self._preview.path}:{number}: this row has {len(cells)} cells, where "
                    f"{max(widths)} are expected. Mend or remove it; a cell that holds the "
                    "separator needs quotes."
                )

    def _fits(self, cells: list[str]) -> bool:
        return any(filled_width(cells) <= width <= len(cells) for width in self._layout.widths)

    def _parse(self, numbers: list[int], lines: list[str]) -> Any:
        """Return a DataFrame of the columns in use, by their numbers. Empty cells are NaN."""
        layout, delimiter = self._layout, self._preview.delimiter
        texts = {layout.marker, *layout.spare_markers, *(layout.marker_times or ())}
        numeric = {*layout.eeg, layout.counter, layout.time, layout.interpolated}
        used = [i for i in numeric | texts if i is not None]
        names = range(max(used) + 1)
        try:
            table = parse_lines(
                [delimiter.join(map(str, names)), *lines],
                delimiter,
                usecols=used,
                index_col=False,
                dtype={str(i): object for i in texts if i is not None},
                decimal=self._decimal_marks[0],
                na_values=[""],
            )
            if len(table) == len(lines):
                return table.rename(columns=int)
        except ValueError:
            pass
        unclosed = (n for n, line in zip(numbers, lines, strict=True) if line.count('"') % 2)
        raise InputError(
            f"{self._preview.path}:{next(unclosed, numbers[0])}: a quote is not closed, or a cell "
            "holds a line break. Mend or remove the row."
        )

    def _without_event_rows(self, table: Any) -> Any:
        """Remove the rows that hold no sample. Each of them marks the sample after it."""
        is_event = table[self._layout.eeg].isna().all(axis=1)
        if self._layout.marker is not None:
            cells = table.loc[is_event, self._layout.marker].fillna("")
            for earlier_events, (row, cell) in enumerate(cells.items()):
                if name := label(cell.strip()):
                    self.marks.append(TextMark(name, self.count + row - earlier_events))
        return table[~is_event]

    def _eeg_values(self, column: Any) -> NDArray[np.float64]:
        if column.dtype.kind in "iuf":
            return column.to_numpy(np.float64)
        # pandas leaves the whole column as text if one cell is not a plain number.
        return np.array([self._eeg_value(str(cell)) for cell in _texts(column)])

    def _eeg_value(self, cell: str) -> float:
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        has_other_mark = any(mark in cell for mark in ".," if mark not in self._decimal_marks)
        return to_number(cell) if is_number(cell) and not has_other_mark else np.nan

    def _require_lost_cell(self, number: int, line: str, channel: int) -> None:
        """Refuse an EEG cell that gave no usable number, unless it marks a lost packet."""
        layout = self._layout
        cell = split_cells(line, self._preview.delimiter)[layout.eeg[channel]]
        if layout.has_lost_cells and cell.lower() in ("", "nan"):
            return
        cause = "which is not a usable number. Mend or remove the row."
        if GROUPED_NUMBER.fullmatch(cell):
            cause = f"which seems to have a thousands separator. {UNGROUP_ADVICE}"
        elif is_number(cell) and abs(to_number(cell)) < _LARGEST_VALUE:
            cause = "whose decimal mark differs from the other rows'. Use one throughout."
        place = f"{self._preview.path}:{number}"
        raise InputError(f"{place}: {layout.names[channel]} is {cell[:40]!r}, {cause}")

    def _add_dated_marks(self, table: Any, time_columns: tuple[int, int]) -> None:
        """Add OpenViBE's events. Colons join the codes, dates and durations that share a row."""
        columns = [_texts(table[i]) for i in (self._layout.marker, *time_columns)]
        has_times = self._layout.time is not None
        for row in np.flatnonzero(columns[0] != "").tolist():
            row_s = self.times[self.count + row] if has_times else np.nan
            parts = zip_longest(*(column[row].split(":") for column in columns), fillvalue="")
            for code, date, duration in parts:
                delay_s, duration_s = float(to_number(date) - row_s), to_number(duration)
                if name := label(code.strip()):
                    delay_s = delay_s if np.isfinite(delay_s) else 0.0
                    duration_s = duration_s if duration_s > 0 else 0.0
                    self.marks.append(TextMark(name, self.count + row, delay_s, duration_s))

    def _add_labels(self, cells: NDArray) -> None:
        changes = self._label_changes
        for row in [0, *(np.flatnonzero(cells[1:] != cells[:-1]) + 1).tolist()]:
            name = "0" if to_number(cells[row]) == 0 else label(cells[row].strip())
            if not changes or name != changes[-1][1]:
                changes.append((self.count + row, name))

    def _is_whole(self, line: str, ended: bool, recent: list[str]) -> bool:
        """Tell whether the last row is whole, or was cut when the program that wrote it stopped.

        `ended` says if a line ending follows `line`, and `recent` holds the rows before it.
        """
        delimiter, widths = self._preview.delimiter, self._layout.widths
        cells, last = split_cells(line, delimiter), max(self._layout.eeg)
        if len(cells) < min(widths) or filled_width(cells) <= last:
            return False
        if ended:
            return True
        if line.count('"') % 2 or not self._fits(cells):
            return len(cells) > max(widths)  # Too long is a fault, and not a cut.
        if len(cells) > last + 1 or line.endswith('"') or not recent:
            return True
        before = [split_cells(row, delimiter)[last] for row in recent]
        return is_number(cells[last]) and _is_as_precise(cells[last], before)


def _microvolt_scales(preview: Preview, layout: ColumnLayout) -> NDArray[np.float64]:
    """Return the microvolts in one of each EEG column's units, or 1 where no unit is stated."""
    scales = [microvolts_in(unit or "uV") for unit in layout.units]
    if None in scales:
        index = scales.index(None)
        raise InputError(
            f"{preview.path}: the unit of {layout.names[index]}, {layout.units[index]!r}, is not "
            "known. Give uV, mV, V or nV with unit (--set unit=uV)."
        )
    return np.array(scales, np.float64)


def _texts(column: Any) -> NDArray:
    return column.to_numpy(object, na_value="")


def _time_values(column: Any) -> NDArray[np.float64]:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64)
    return np.array([time_value(str(cell)) for cell in _texts(column)])


class _Digits(NamedTuple):
    """How many digits each part of a number has."""

    exponent: int
    fraction: int
    whole: int


def _count_digits(cell: str) -> _Digits:
    digits, _, exponent = cell.lower().partition("e")
    whole, fraction, *_ = [*re.split("[.,]", digits), ""]
    return _Digits(len(exponent.lstrip("+-")), len(fraction), len(whole.lstrip("+-")))


def _is_as_precise(cell: str, before: list[str]) -> bool:
    """Tell whether a number has as many digits as is usual in its column."""
    own, others = _count_digits(cell), list(map(_count_digits, before))
    if any(other.exponent for other in others) and not own.exponent:
        return False  # Its exponent may be what was cut.
    usual = median_low(others)
    if usual.exponent:
        return own.exponent >= usual.exponent
    return own.fraction >= usual.fraction if usual.fraction else own >= usual
