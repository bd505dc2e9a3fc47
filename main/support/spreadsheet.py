"""Keeping a spreadsheet from running a CSV cell's text as a formula."""

import re

# Apostrophes in front count too, so that the guard can always be undone.
_FORMULA = re.compile(r"'*(\s*[-=+@]|[\t\r])")


def guard_cell(text: str) -> str:
    """Put an apostrophe in front of `text` if a spreadsheet could take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_cell(cell: str) -> str:
    """The text from which `guard_cell` made `cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
