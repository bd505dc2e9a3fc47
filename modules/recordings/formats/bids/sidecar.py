"""BIDS's tables and JSON files, also as a spreadsheet or Windows saves them again."""

import csv
import json
from itertools import dropwhile
from pathlib import Path
from typing import Any

from main.errors import InputError
from modules.recordings.formats.bids.layout import why_absent
from modules.recordings.text.lines import from_code_page, read_blocks

MAX_BYTES = 64 << 20
_NO_VALUE = ("", "n/a", "nan")


class SidecarError(Exception):
    """A sentence on why a sidecar cannot be used. The recording opens without it."""


def read_table(file: Path, key: str, notes: list[str]) -> list[dict[str, str]]:
    """The cells that have a value, by `heading_key`. `key` is a heading that must exist."""
    filled = (from_code_page(line, notes) for line in _lines(file) if line.strip(' \t,;"'))
    lines = list(dropwhile(lambda line: key not in _headings(line), filled))
    if not lines:
        raise SidecarError(f"{file.name} has no column '{key}'.")
    headings, delimiter = _headings(lines[0]), _delimiter(lines[0])
    rows = []
    for line in lines[1:]:
        cells = _cells(line, delimiter)
        if any(cells[len(headings) :]):
            raise SidecarError(f"{file.name} has a row with more cells than there are headings.")
        pairs = zip(headings, cells, strict=False)
        rows.append({heading: cell for heading, cell in pairs if cell.lower() not in _NO_VALUE})
    return rows


def heading_key(heading: str) -> str:
    """`Trial Type` as `trial_type`."""
    return "_".join(heading.lower().split())


def read_json(file: Path) -> dict[str, Any]:
    try:
        content = json.loads("\n".join(_lines(file)))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise SidecarError(f"{file.name} is not a valid JSON object.")
    return content


def _lines(file: Path) -> list[str]:
    try:
        if reason := why_absent(file):
            raise SidecarError(f"{file.name} {reason}")
        if not file.is_file() or file.stat().st_size > MAX_BYTES:
            raise SidecarError(f"{file.name} is not a file of at most {MAX_BYTES >> 20} MB.")
        return [line for block in read_blocks(file, None) for line in block.lines]
    except (InputError, OSError) as error:
        raise SidecarError(f"{file.name} cannot be read as lines of text.") from error


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;,|" if mark in line), " ")


def _headings(line: str) -> list[str]:
    return [heading_key(cell) for cell in _cells(line, _delimiter(line))]


def _cells(line: str, delimiter: str) -> list[str]:
    """Each line is split alone, so that a stray quote cannot swallow the rows after it."""
    line = line.replace("\0", "?")
    if delimiter == " ":
        return line.split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]
