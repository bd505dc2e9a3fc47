"""Keeping a spreadsheet from running a CSV cell's text as a formula."""

import re
from typing import Any

# Apostrophes in front count too, so that the guard can always be undone.
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")
# Where commas are decimal points, a spreadsheet splits a CSV file at semicolons instead.
_PIECE = re.compile(r"[^;\r\n]+")


def guard_cell(text: str) -> str:
    """Put an apostrophe in front of `text` if a spreadsheet could take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def guard_value(value: Any) -> Any:
    """Guard a text wherever a spreadsheet could begin a cell in it. Numbers stay as they are."""
    if not isinstance(value, str):
        return value
    return _PIECE.sub(lambda piece: guard_cell(piece[0]), value)


def unguard_cell(cell: str) -> str:
    """The text from which `guard_cell` made `cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
