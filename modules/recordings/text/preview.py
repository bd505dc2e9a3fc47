"""What the top of a file shows: how cells are written, its titles, headings and first rows."""

import csv
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from main.support.errors import InputError
from modules.recordings.text.lines import Block

MAX_COLUMNS = 1024
PREVIEW_LINES = 400
OPENVIBE_TIME = re.compile(r"time:(\d{1,7}(?:\.\d+)?) ?hz", re.IGNORECASE)
_DELIMITERS = "\t;,| "
_NUMBER = re.compile(
    r"[-+]?(\d[\d.,]*(e[-+]?\d+)?|[.,]\d+|nan|inf(inity)?)", re.IGNORECASE | re.ASCII
)
_SHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_LATER_NUMBER = re.compile(r'[,;\t] ?"?-?\d[\d.]*"?(?=[,;\t]|$)')
_INDEX_HEADING = re.compile(r"|unnamed: ?[\d.]+|index|level_0", re.IGNORECASE)
_EMOTIV_LABELS = re.compile(r"\blabels: ?(COUNTER [^,;\t\n]+)", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[\[(]?(.?v|m?s|sec|g|-|%|hz|°c|k?ohm|dps)?[\])]?", re.IGNORECASE)


@dataclass(frozen=True)
class Preview:
    path: Path
    delimiter: str
    titles: str
    """Every line above the data but the headings."""
    headings: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    """Of `rows`."""
    width: int
    """How many cells most rows have."""
    numeric: list[int]
    """The columns that mostly hold numbers."""
    numbered: list[int]
    """The columns that are headed only by a number, as pandas heads those of an array."""

    @property
    def index_columns(self) -> list[int]:
        """Those that pandas headed as its index."""
        pairs = enumerate(self.headings[: self.width])
        return [i for i, heading in pairs if _INDEX_HEADING.fullmatch(heading)]

    def column(self, index: int) -> list[str]:
        return [row[index] for row in self.rows if index < len(row)]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """The value of a cell with either decimal mark, or NaN."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return float("nan")


def split_cells(line: str, delimiter: str) -> list[str]:
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line.replace("\0", "?")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def filled_width(cells: list[str]) -> int:
    """How many cells there are without the empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(cells) if cell), default=0)


def holds_cells(line: str) -> bool:
    """False for a comment, and for a row that is empty or only a spreadsheet's padding."""
    text = line.lstrip(' \t,;|"\xa0\x1a')
    if text[:1] not in "%#":
        return True
    # A row may also start with a label such as #3, or with a spreadsheet's #N/A.
    return bool(_SHEET_ERROR.match(text)) or len(_LATER_NUMBER.findall(text)) > 1


def preview_file(path: Path, blocks: Iterable[Block]) -> Preview:
    lines = _first_lines(blocks)
    filled = {number: line for number, line in lines.items() if holds_cells(line)}
    tail = list(filled.values())[-20:]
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
    """Rows just above `start` that begin with a clock time as it does are data with few numbers."""
    first = rows[start]
    pattern = re.sub(r"\d+", "0", first[0])
    for number in reversed([number for number in rows if number < start and "0:0" in pattern]):
        if len(rows[number]) < len(first) - 1 or re.sub(r"\d+", "0", rows[number][0]) != pattern:
            break
        start = number
    return start


def _numbered_columns(row: list[str], below: list[str]) -> list[int]:
    """Where `row` only numbers the columns, if it does: all of them, or those that were kept."""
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


def _first_lines(blocks: Iterable[Block]) -> dict[int, str]:
    lines = {}
    for block in blocks:
        for number, line in enumerate(block.lines, block.first_line):
            if line.strip(' \t,;|"'):
                lines[number] = line
            if len(lines) == PREVIEW_LINES:
                return lines
    return lines


def _count_numbers(lines: list[str], delimiter: str) -> int:
    """Rows that the delimiter leaves whole count for little: `1,5` is more likely two cells."""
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
