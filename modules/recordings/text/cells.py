"""Single cells: numbers with either decimal mark, clock times, and labels."""

import math
import re
from datetime import date

from main.support.errors import InputError
from main.support.spreadsheet import unguard_cell
from modules.recordings.text.layout import ColumnLayout
from modules.recordings.text.preview import Preview, is_number, to_number

MARKER_SEPARATOR = "|"
"""Between the events that share a row."""

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \xa0\u202f]\d{3})+([.,]\d+)?")
_THREE_PLACES = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"[-+]?\d{1,3}")
_CLOCK = re.compile(r"(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)")
_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_UNGROUP = "Save the file again with no thousands separators."


def decimal_marks(preview: Preview, layout: ColumnLayout, warnings: list[str]) -> str:
    """The mark that the first rows use, or both if they hold only whole numbers."""
    cells = [cell for i in layout.eeg for cell in preview.column(i) if is_number(cell)]
    marked = [cell for cell in cells if "," in cell or "." in cell]
    commas = sum(cell.rfind(",") > cell.rfind(".") for cell in marked)
    if not marked:
        return "." if preview.delimiter == "," else ".,"
    could_group = commas or preview.delimiter == ";"
    if could_group and all(_THREE_PLACES.fullmatch(c) or _WHOLE.fullmatch(c) for c in cells):
        doubt = f"{marked[0]!r} may have a decimal mark or a thousands separator."
        if len(marked) < len(cells):
            raise InputError(f"{preview.path}: {doubt} {_UNGROUP}")
        warnings.append(f"{doubt} It was read as a decimal mark.")
    return "," if 2 * commas > len(marked) else "."


def refuse_thousands(preview: Preview) -> None:
    """Raise if the first row has a number that can only be read as grouped in thousands."""
    for cell in preview.rows[0]:
        if _GROUPED.fullmatch(cell) and math.isnan(to_number(cell)):
            place = f"{preview.path}:{preview.line_numbers[0]}"
            raise InputError(f"{place}: {cell[:40]!r} has a thousands separator. {_UNGROUP}")


def eeg_value(cell: str, marks: str) -> float:
    """Raises ValueError, with the end of a sentence about the cell."""
    cell = cell.replace("\u2212", "-")
    foreign = any(mark in cell for mark in ".," if mark not in marks)
    value = to_number(cell) if is_number(cell) and not foreign else math.nan
    if abs(value) < 1e30:
        return value
    if _GROUPED.fullmatch(cell):
        raise ValueError(f"which seems to have a thousands separator. {_UNGROUP}")
    if foreign and math.isfinite(to_number(cell)):
        raise ValueError("whose decimal mark differs from the other rows'. Use one throughout.")
    raise ValueError("which is not a usable number. Mend or remove the row.")


def time_value(cell: str) -> float:
    """A number as it stands, a clock time (with any ISO date) in seconds, or NaN."""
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
    """A marker cell's event name: `2.000` is `2`, and zero or NaN is no event."""
    value = to_number(cell)
    if cell.lower() == "nan" or value == 0:
        return ""
    if is_number(cell) and math.isfinite(value):
        return f"{value:.15g}"
    return MARKER_SEPARATOR.join(map(unguard_cell, cell.split(MARKER_SEPARATOR)))
