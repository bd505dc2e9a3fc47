"""A table of a BIDS data set that its owner edits too, with the JSON that describes its columns."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from main.support.atomic import replacing
from main.support.errors import InputError
from modules.recordings.export.bids_run import NO_VALUE, guarded_cell, json_bytes
from modules.recordings.formats.bids import read_json
from modules.recordings.text.cells import SidecarError
from modules.recordings.text.file import TextFile


class SharedTable:
    """A table whose cells stay text, so that those which an export does not set never change."""

    def __init__(self, file: Path, key: str) -> None:
        """Read `file`, if it exists. `key` is the heading of the column that names the rows."""
        self._file, self._sidecar = file, file.with_suffix(".json")
        lines = TextFile(file).lines() if file.exists() else []
        self._lines = [line.split("\t") for line in lines if line.strip()] or [[key]]
        self._headings = [_unquoted(cell) for cell in self._lines[0]]
        try:
            if key not in self._headings:
                raise SidecarError(f"{file.name} has no column '{key}' between tabs.")
            if not all(map(self._is_whole, self._lines)):
                raise SidecarError(f"{file.name} has a row that does not fit its headings.")
            self._described = read_json(self._sidecar) if self._sidecar.exists() else {}
        except SidecarError as error:
            raise InputError(f"Cannot add to {file.parent}: {error} Mend it.") from error
        self._key = self._headings.index(key)
        self._changed: set[Path] = set()
        self._pad()

    def get(self, row: str, column: str) -> str | None:
        """Return a cell, or None if it is missing or has no value."""
        line = self._line(row)
        if line is None or column not in self._headings:
            return None
        cell = _unquoted(line[self._headings.index(column)])
        return None if cell in ("", NO_VALUE) else cell

    def fill(self, row: str, column: str, value: object, about: Mapping[str, Any]) -> None:
        """Set a cell, unless it has a value."""
        if self.get(row, column) is None:
            self.set(row, column, value, about)

    def set(self, row: str, column: str, value: object, about: Mapping[str, Any]) -> None:
        """Set a cell. A new row or column is added, and `about` describes the column."""
        if column not in self._described:
            self._described[column] = dict(about)
            self._changed.add(self._sidecar)
        if column not in self._headings:
            self._headings.append(column)
            self._lines[0].append(column)
        if (line := self._line(row)) is None:
            self._lines.append(line := [*[NO_VALUE] * self._key, row])
        self._pad()
        index, cell = self._headings.index(column), table_cell(value)
        if line[index] != cell:
            line[index] = cell
            self._changed.add(self._file)

    def save(self) -> None:
        """Write whichever of the two files has changed."""
        text = "".join("\t".join(line) + "\n" for line in self._lines)
        contents = {self._sidecar: json_bytes(self._described), self._file: text.encode()}
        for path in (path for path in contents if path in self._changed):
            with replacing(path) as file:
                file.write(contents[path])

    def _line(self, row: str) -> list[str] | None:
        return next((line for line in self._lines[1:] if _unquoted(line[self._key]) == row), None)

    def _is_whole(self, line: list[str]) -> bool:
        """Tell whether a line is a row, and not a part of one with a tab or a break in quotes."""
        is_cut = any(cell.startswith('"') and cell.count('"') % 2 for cell in line)
        return len(line) <= len(self._headings) and not is_cut

    def _pad(self) -> None:
        for line in self._lines:
            if missing := len(self._headings) - len(line):
                line += [NO_VALUE] * missing
                self._changed.add(self._file)


def table_cell(value: object) -> str:
    """Spell a value for a table that people open in a spreadsheet."""
    if value is None or value == "":
        return NO_VALUE
    if isinstance(value, bool):
        return str(value).lower()
    return guarded_cell(value) if isinstance(value, str) else str(value)


def _unquoted(cell: str) -> str:
    return cell.strip().strip('"')
