"""The top of a file: its separator, titles and headings, and how each column behaves there."""

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.text.cells import is_number, split_cells, time_value, to_number
from modules.recordings.text.file import LineBlock

MAX_COLUMNS = 1024
PREVIEW_LINES = 400
OPENVIBE_TIME = re.compile(r"time:(\d{1,7}(?:\.\d+)?) ?hz", re.IGNORECASE)
GROUPED_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \xa0\u202f]\d{3})+([.,]\d+)?")
UNGROUP_ADVICE = "Save the file again with no thousands separators."
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?([1-9]\d{0,2}[.,]\d{3}|\d{1,3})")
_DELIMITERS = "\t;,| "
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LATER_NUMBER = re.compile(r'[,;\t] ?"?-?\d[\d.]*"?(?=[,;\t]|$)')
_INDEX_HEADING = re.compile(r"|unnamed: ?[\d.]+|index|level_0", re.IGNORECASE)
_EMOTIV_LABELS = re.compile(r"\blabels: ?(COUNTER [^,;\t\n]+)", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[\[(]?(.?v|m?s|sec|g|-|%|hz|°c|k?ohm|dps)?[\])]?", re.IGNORECASE)


@dataclass(frozen=True)
class Preview:
    """The first lines of a file, split into cells."""

    path: Path
    delimiter: str
    titles: str
    """Every line above the data but the headings."""
    headings: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    """The number in the file of each of `rows`."""
    width: int
    """How many cells most rows have."""
    numeric: list[int]
    """The columns that mostly hold numbers."""
    numbered: list[int]
    """The columns that are headed only by a number, as pandas heads those of an array."""

    @property
    def index_columns(self) -> list[int]:
        """The columns that pandas headed as its index."""
        pairs = enumerate(self.headings[: self.width])
        return [i for i, heading in pairs if _INDEX_HEADING.fullmatch(heading)]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row)]

    def values(self, column: int) -> NDArray[np.float64]:
        """Return the finite numbers in a column."""
        values = np.array([to_number(cell) for cell in self.column(column)])
        return values[np.isfinite(values)]

    def is_counter(self, column: int) -> bool:
        """Tell whether a column holds whole numbers that go up by 1 or 2, and may wrap."""
        values = self.values(column)
        steps = np.diff(values)
        if not len(steps) or (values % 1).any():
            return False
        moves = steps[steps != 0]
        return len(moves) > len(steps) / 40 and bool(np.isin(moves, (1, 2)).mean() >= 0.7)

    def seldom_falls(self, column: int) -> bool:
        """Tell whether a column's numbers go down only now and then, as where a counter wraps."""
        values = self.values(column)
        return len(values) > 0 and bool((np.diff(values) < 0).sum() <= len(values) / 10)

    def only_rises(self, column: int) -> bool:
        """Tell whether a column behaves like a counter, which may wrap, or a clock."""
        steps = np.diff([to_number(cell) for cell in self.column(column)])
        return len(steps) > 8 and bool((steps > 0).any() and np.mean(steps >= 0) > 0.98)

    def unix_unit_s(self, column: int) -> float | None:
        """Tell the unit of a column of Unix times from their size. Any other column gives None."""
        values = self.values(column)
        typical = float(np.median(values)) if len(values) else 0.0
        return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e8 < typical * unit < 1e10), None)

    def time_unit_s(self, column: int) -> float | None:
        """Return the unit of a column of Unix times or of clock times, such as `12:00:53.3`."""
        if column in self.numeric:
            return self.unix_unit_s(column)
        cells = self.column(column)[:9]
        is_clock = any(":" in cell and np.isfinite(time_value(cell)) for cell in cells)
        return 1.0 if is_clock else None

    def clock_column(self, among: list[int]) -> int | None:
        """Find the first of these columns that holds Unix times or, failing that, clock times."""
        numbers = [i for i in among if i in self.numeric and self.seldom_falls(i)]
        texts = [i for i in among if i not in self.numeric]
        return next((i for i in (*numbers, *texts) if self.time_unit_s(i)), None)

    def decimal_marks(self, columns: list[int], warnings: list[str]) -> str:
        """Return the decimal mark of these columns, or both if they hold only whole numbers."""
        cells = [cell for i in columns for cell in self.column(i) if is_number(cell)]
        marked = [cell for cell in cells if "," in cell or "." in cell]
        commas = sum(cell.rfind(",") > cell.rfind(".") for cell in marked)
        if not marked:
            return "." if self.delimiter == "," else ".,"
        if (commas or self.delimiter == ";") and all(map(_AMBIGUOUS_NUMBER.fullmatch, cells)):
            doubt = f"{marked[0]!r} may have a decimal mark or a thousands separator."
            if len(marked) < len(cells):
                raise InputError(f"{self.path}: {doubt} {UNGROUP_ADVICE}")
            warnings.append(f"{doubt} It was read as a decimal mark.")
        return "," if 2 * commas > len(marked) else "."

    def refuse_thousands(self) -> None:
        """Raise if the first row has a number that can only be read as grouped in thousands."""
        for cell in self.rows[0]:
            if GROUPED_NUMBER.fullmatch(cell) and math.isnan(to_number(cell)):
                raise InputError(
                    f"{self.path}:{self.line_numbers[0]}: {cell[:40]!r} has a thousands "
                    f"separator. {UNGROUP_ADVICE}"
                )


def holds_cells(line: str) -> bool:
    """Tell a row of cells from a comment, an empty row, or a spreadsheet's padding."""
    text = line.lstrip(' \t,;|"\xa0\x1a')
    if text[:1] not in "%#":
        return True
    # A row may also start with a label such as #3, or with a spreadsheet's #N/A.
    return bool(_SHEET_ERROR.match(text)) or len(_LATER_NUMBER.findall(text)) > 1


def preview_file(path: Path, blocks: Iterable[LineBlock]) -> Preview:
    """Find the separator, the headings and the first rows of data."""
    lines = _first_lines(blocks)
    filled = {number: line for number, line in lines.items() if holds_cells(line)}
    tail = list(filled.values())[-20:]
    # The sniffer that pandas uses sees one line, and takes a decimal comma for the separator.
    delimiter = max(_DELIMITERS, key=lambda mark: _count_numbers(tail, mark))
    rows = {number: split_cells(line, delimiter) for number, line in filled.items()}
    if max(map(len, rows.values()), default=0) > MAX_COLUMNS:
        raise InputError(
            f"{path} has more columns than the limit of {MAX_COLUMNS}. "
            "Save the recording with one sample a line and one channel a column."
        )
    numeric = _numeric_columns(list(rows.values()))
    starts = [n for n, row in rows.items() if _mostly_numbers(row, numeric)]
    if not starts:
        raise InputError(
            f"{path} is not a recording in a format that can be read: "
            f"it is text, with no rows of numbers in its first {PREVIEW_LINES} lines."
        )
    start, numbered = _first_stamped(rows, starts[0]), []
    above = {number: line for number, line in lines.items() if number < start}
    if labels := _EMOTIV_LABELS.search("\n".join(above.values())):
        headings = labels[1].split()[:MAX_COLUMNS]  # Emotiv's older programs list them in a title.
    else:
        headings = _take_headings(path, above, delimiter, numeric)
    if (
        not headings
        and start == starts[0]
        and starts[1:]
        and (numbered := _numbered_columns(rows[start], rows[starts[1]]))
    ):
        headings, start = rows[start], start + 1
    data = {number: row for number, row in rows.items() if number >= start}
    width = Counter(map(len, data.values())).most_common(1)[0][0]
    titles = "\n".join(above.values())
    return Preview(
        path, delimiter, titles, headings, [*data.values()], [*data], width, numeric, numbered
    )


def _first_stamped(rows: dict[int, list[str]], start: int) -> int:
    """Move `start` up over rows that have few numbers, but begin with a clock time as it does."""
    first = rows[start]
    pattern = re.sub(r"\d+", "0", first[0])
    for number in reversed([number for number in rows if number < start and "0:0" in pattern]):
        if len(rows[number]) < len(first) - 1 or re.sub(r"\d+", "0", rows[number][0]) != pattern:
            break
        start = number
    return start


def _numbered_columns(row: list[str], below: list[str]) -> list[int]:
    """Find the columns that `row` only numbers, as pandas does. A row of data gives none."""
    columns = [i for i, cell in enumerate(row) if is_number(cell) and not cell.isalpha()]
    values = [to_number(row[i]) for i in columns]
    if not values or not all(value.is_integer() and 0 <= value <= MAX_COLUMNS for value in values):
        return []
    steps = {after - before for before, after in pairwise(values)}
    under = [below[i] for i in columns if i < len(below)]
    has_corner = _INDEX_HEADING.fullmatch(row[0]) and is_number(below[0])
    is_plainer = all(row[i].isdigit() for i in columns) and not any(map(str.isdigit, under))
    if steps <= {1} and values[0] <= 1:
        return columns if has_corner or len(columns) > 3 or (steps and is_plainer) else []
    is_rising = min(steps, default=0) > 0
    return columns if is_rising and (has_corner or (is_plainer and len(columns) > 3)) else []


def _first_lines(blocks: Iterable[LineBlock]) -> dict[int, str]:
    lines = {}
    for block in blocks:
        for number, line in enumerate(block.lines, block.first_line):
            if line.strip(' \t,;|"'):
                lines[number] = line
            if len(lines) == PREVIEW_LINES:
                return lines
    return lines


def _count_numbers(lines: list[str], delimiter: str) -> int:
    """Count the numbers that `delimiter` gives. Split rows count double: `1,5` is two cells."""
    rows = [split_cells(line, delimiter) for line in lines]
    if delimiter == " " and any(mark in line for line in lines[-2:] for mark in (", ", ";", "\t")):
        return 0
    return sum(sum(map(is_number, row)) * min(len(row), 2) for row in rows)


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    found = [[i for i, cell in enumerate(row) if is_number(cell)] for row in rows]
    found = [columns for columns in found if columns]
    counts = Counter(i for columns in found for i in columns)
    return sorted(i for i, count in counts.items() if 2 * count >= len(found))


def _mostly_numbers(row: list[str], numeric: list[int]) -> bool:
    return 2 * sum(is_number(row[i]) for i in numeric if i < len(row)) > len(numeric)


def _take_headings(
    path: Path, above: dict[int, str], delimiter: str, numeric: list[int]
) -> list[str]:
    """Remove the line of headings from `above`, with a line of units if one follows it."""
    units: list[str] = []
    for number in reversed(list(above)):
        cells = split_cells(above[number].lstrip("#% "), delimiter)
        is_comment = not holds_cells(above[number])
        if not is_comment and cells and is_number(cells[0]):
            raise InputError(f"{path}:{number}: this row is incomplete. Mend or remove it.")
        if not units and any(cells) and all(map(_UNIT_CELL.fullmatch, cells)):
            units = [cell.strip("[]()-") for cell in cells]
            continue
        named = sum(bool(cells[i]) for i in numeric if i < len(cells))
        if cells and OPENVIBE_TIME.fullmatch(cells[0]):
            named = len(numeric)  # Its channels may have no names.
        if 2 * named <= len(numeric) or (is_comment and "=" in above[number]):
            continue
        del above[number]
        units += [""] * len(cells)
        return [f"{c} ({unit})" if unit else c for c, unit in zip(cells, units, strict=False)]
    return []
