"""Whether a file's last row is whole, or was cut when the program that wrote it stopped."""

import re
from statistics import median_low

from modules.recordings.text.layout import ColumnLayout
from modules.recordings.text.preview import filled_width, is_number, split_cells


def is_whole(
    line: str, ended: bool, recent: list[str], delimiter: str, layout: ColumnLayout
) -> bool:
    """`ended` says if a line ending follows `line`, and `recent` holds the rows before it."""
    cells, last = split_cells(line, delimiter), max(layout.eeg)
    if len(cells) < min(layout.widths) or filled_width(cells) <= last:
        return False
    if ended:
        return True
    if line.count('"') % 2 or not any(
        filled_width(cells) <= n <= len(cells) for n in layout.widths
    ):
        return len(cells) > max(layout.widths)  # Too long is a fault, and not a cut.
    if len(cells) > last + 1 or line.endswith('"') or not recent:
        return True
    before = [split_cells(row, delimiter)[last] for row in recent]
    return is_number(cells[last]) and _is_as_precise(cells[last], before)


def _is_as_precise(cell: str, before: list[str]) -> bool:
    """Whether a number has as many digits as is usual in its column."""
    usual = median_low(map(_shape, before))
    if any(_shape(other)[0] for other in before) and not _shape(cell)[0]:
        return False  # Its exponent may be what was cut.
    if usual[:2] == (0, 0):
        return _shape(cell) >= usual
    return _shape(cell)[0] >= usual[0] and (usual[0] > 0 or _shape(cell)[1] >= usual[1])


def _shape(cell: str) -> tuple[int, int, int]:
    """How many digits a number has in its exponent, its fraction and its whole part."""
    digits, _, exponent = cell.lower().partition("e")
    whole, fraction, *_ = [*re.split("[.,]", digits), ""]
    return len(exponent.lstrip("+-")), len(fraction), len(whole.lstrip("+-"))
