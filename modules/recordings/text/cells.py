"""Cells of a table: splitting lines into them, and reading numbers, clock times and labels."""

import csv
import io
import math
import re
from datetime import date
from itertools import dropwhile, repeat
from typing import Any

from main.support.spreadsheet import unguard_cell
from modules.recordings.text.file import TextFile

MARKER_SEPARATOR = "|"
"""Between the events that share a row."""

_NUMBER = re.compile(
    r"[-+]?(\d[\d.,]*(e[-+]?\d+)?|[.,]\d+|nan|inf(inity)?)", re.IGNORECASE | re.ASCII
)
_CLOCK = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


class SidecarError(Exception):
    """Why a file beside a recording cannot be used."""


def parse_lines(lines: list[str], delimiter: str, **options: Any) -> Any:
    """Parse lines into a pandas DataFrame. `options` are those of `pandas.read_csv`."""
    import pandas

    # pandas ends a cell at a zero byte, which would shorten a damaged number unnoticed.
    text = "\n".join(lines).replace("\0", "?")
    return pandas.read_csv(
        io.BytesIO(text.encode(errors="replace")),
        sep=delimiter,
        skipinitialspace=True,
        keep_default_na=False,
        low_memory=False,
        **options,
    )


def read_table(file: TextFile, key: str) -> list[dict[str, str]]:
    """Read a small table of text, such as a list of events, from the line with the heading `key`.

    Each row maps a `heading_key` to its cell.
    """
    filled = (line for line in file.lines() if line.strip(' \t,;"'))
    lines = list(dropwhile(lambda line: key not in _headings(line), filled))
    if not lines:
        raise SidecarError(f"{file.path.name} has no column '{key}'.")
    headings, delimiter = _headings(lines[0]), _delimiter(lines[0])
    lines = [_escape_stray_quotes(line.rstrip(f"{delimiter} "), delimiter) for line in lines]
    try:
        table = parse_lines(lines, delimiter, names=range(len(headings)), dtype=str)
    except ValueError as error:
        raise SidecarError(
            f"{file.path.name} has a row with more cells than there are headings."
        ) from error
    rows = table.fillna("").map(str.strip).to_numpy()[1:]
    return [dict(zip(headings, row, strict=True)) for row in rows]


def _escape_stray_quotes(line: str, delimiter: str) -> str:
    """Make a line's quotes plain text if they do not enclose cells, so that no rows are joined."""
    try:
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.replace('"', '""').split(delimiter)
        return delimiter.join(f'"{cell}"' if cell else "" for cell in cells)
    return line


def heading_key(heading: str) -> str:
    """Spell a heading such as `Trial Type` as `trial_type`."""
    return "_".join(heading.lower().split())


def _headings(line: str) -> list[str]:
    return [heading_key(cell) for cell in split_cells(line, _delimiter(line))]


def _delimiter(headings: str) -> str:
    return next((mark for mark in "\t;,|" if mark in headings), " ")


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split one line, which need not be a row of the table: it may be a title, or be damaged."""
    line = line.strip() if delimiter == " " else line
    cells = next(csv.reader([line.replace("\0", "?")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def cell_counts(lines: list[str], delimiter: str) -> set[int]:
    """Return the numbers of cells that occur among many lines, faster than `split_cells` would."""
    if delimiter != " " and '"' not in "".join(lines):
        return {count + 1 for count in set(map(str.count, lines, repeat(delimiter)))}
    stripped = (line.strip(" ") for line in lines)
    try:
        return set(map(len, csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:  # A quote that is never closed, or a zero byte.
        return {len(split_cells(line, delimiter)) for line in lines}


def filled_width(cells: list[str]) -> int:
    """Count the cells, without the empty ones at the end."""
    width = len(cells)
    while width and not cells[width - 1]:
        width -= 1
    return width


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def to_number(cell: str) -> float:
    """Return the value of a cell with either decimal mark, or NaN."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


def time_value(cell: str) -> float:
    """Return a number as it stands, a clock time (with any ISO date) in seconds, or NaN."""
    clock = _CLOCK.search(cell)
    if not clock:
        return to_number(cell)
    seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + to_number(clock[3])
    try:
        day = _DATE.search(cell)
        return seconds + (86_400 * (date.fromisoformat(day[0]).toordinal() - 730_000) if day else 0)
    except ValueError:
        return math.nan


def label(cell: str) -> str:
    """Return the event name in a marker cell: `2.000` is `2`, and zero or NaN is no event."""
    value = to_number(cell)
    if cell.lower() == "nan" or value == 0:
        return ""
    if is_number(cell) and math.isfinite(value):
        return f"{value:.15g}"
    return MARKER_SEPARATOR.join(map(unguard_cell, cell.split(MARKER_SEPARATOR)))
