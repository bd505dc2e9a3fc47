"""Finding columns: those that the user names, and those that behave like a counter or a clock."""

import re

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.recordings.text.cells import time_value
from modules.recordings.text.preview import Preview, to_number

_RANGE_MARK = re.compile(r"\.\.|[-:\u2013]")
_MOST_RANGE_MARKS = 8


def chosen_column(preview: Preview, names: list[str], choice: str, option: str) -> int:
    """`choice` is a heading, one of `names` (the headings without units), or a number from 1."""
    column = _find(preview, names, choice)
    if column is not None:
        return column
    numbers = f"number from 1 to {max(preview.width, len(names))}"
    if not names:
        raise InputError(f"{preview.path} has no headings, so {option} must be a {numbers}.")
    raise InputError(
        f"{preview.path} has no column {choice!r} for {option}. Give a heading, or a {numbers}. "
        f"{suggest(choice, names)}"
    )


def chosen_eeg(
    preview: Preview, names: list[str], choices: tuple[str, ...], marker: int | None
) -> list[int]:
    """The columns that `eeg_columns` names, in its order."""
    columns: list[int] = []
    for choice in choices:
        found = _span(preview, names, choice)
        for column in found or [chosen_column(preview, names, choice, "eeg_columns")]:
            if column in columns or column == marker:
                what = "twice" if column in columns else "which is the marker_column"
                raise InputError(f"{preview.path}: eeg_columns names column {column + 1}, {what}.")
            columns.append(column)
    return columns


def _find(preview: Preview, names: list[str], choice: str) -> int | None:
    choice = choice.strip().casefold()
    for column, name in enumerate(names):
        is_named = choice in (name.casefold(), preview.headings[column].casefold())
        if is_named and column not in preview.numbered:
            return column
    count = max(preview.width, len(names))
    return int(choice) - 1 if choice in map(str, range(1, count + 1)) else None


def _span(preview: Preview, names: list[str], choice: str) -> range | None:
    if _find(preview, names, choice) is not None:
        return None  # A heading such as C3-A2 is no range.
    for mark in list(_RANGE_MARK.finditer(choice))[:_MOST_RANGE_MARKS]:
        first = _find(preview, names, choice[: mark.start()])
        last = _find(preview, names, choice[mark.end() :])
        if first is not None and last is not None and first <= last:
            return range(first, last + 1)
    return None


def _numbers(preview: Preview, column: int) -> NDArray[np.float64]:
    values = np.array([to_number(cell) for cell in preview.column(column)])
    return values[np.isfinite(values)]


def counts(preview: Preview, column: int) -> bool:
    """Whether a column counts rows or packets: whole numbers that go up by 1 or 2, and may wrap."""
    values = _numbers(preview, column)
    steps = np.diff(values)
    if not len(steps) or (values % 1).any():
        return False
    moves = steps[steps != 0]
    return len(moves) > len(steps) / 40 and bool(np.isin(moves, (1, 2)).mean() >= 0.7)


def never_falls(preview: Preview, column: int) -> bool:
    """Whether a column holds numbers that go down only now and then, as where a counter wraps."""
    values = _numbers(preview, column)
    return len(values) > 0 and bool((np.diff(values) < 0).sum() <= len(values) / 10)


def only_rises(preview: Preview, column: int) -> bool:
    """Whether a column behaves like a counter, which may wrap, or a clock."""
    steps = np.diff([to_number(cell) for cell in preview.column(column)])
    return len(steps) > 8 and bool((steps > 0).any() and np.mean(steps >= 0) > 0.98)


def unix_unit_s(preview: Preview, column: int) -> float | None:
    """The unit of a column of Unix times, which shows in their size. None for any other column."""
    values = _numbers(preview, column)
    typical = float(np.median(values)) if len(values) else 0.0
    return next((unit for unit in (1.0, 1e-3, 1e-6, 1e-9) if 1e8 < typical * unit < 1e10), None)


def time_unit_s(preview: Preview, column: int) -> float | None:
    """The unit of a column of Unix times or of clock times, such as `12:00:53.3`."""
    if column in preview.numeric:
        return unix_unit_s(preview, column)
    cells = preview.column(column)[:9]
    is_clock = any(":" in cell and np.isfinite(time_value(cell)) for cell in cells)
    return 1.0 if is_clock else None


def clock_column(preview: Preview, among: list[int]) -> int | None:
    """The first of these columns that holds Unix times or, failing that, clock times."""
    numbers = [i for i in among if i in preview.numeric and never_falls(preview, i)]
    texts = [i for i in among if i not in preview.numeric]
    return next((i for i in (*numbers, *texts) if time_unit_s(preview, i)), None)
