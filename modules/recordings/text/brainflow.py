"""BrainFlow's files, which name neither their columns nor the board that wrote them."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from main.support.errors import InputError
from modules.recordings.quality import some_of
from modules.recordings.recording import ReadOptions
from modules.recordings.stamps import ARRIVAL_RATE_RANGE, Timing
from modules.recordings.text.cells import filled_width, to_number
from modules.recordings.text.file import LineBlock, TextFile, check_lengths
from modules.recordings.text.layout import SYNTHETIC_BOARD, ColumnLayout, board_names, chosen_column
from modules.recordings.text.preview import Preview

if TYPE_CHECKING:
    from modules.brainflow_boards import BoardLayout

_USUAL = (
    *("cyton", "cyton_daisy", "ganglion", "synthetic"),
    *("ganglion_wifi", "cyton_wifi", "cyton_daisy_wifi"),
)
"""Where one of these fits, it is taken before any other board."""
_OTHER_RATE_TOLERANCE = 0.01
_MOST_INDEXES = 2
_FOOTER_ROW, _FOOTERS = 20, range(0xC0, 0xD0)

_LEAST_SAMPLES = 150
_MOST_LINES = 140
"""The largest board has 131 rows."""
_MOST_CHARS = 256 << 20
_ROWS_AT_ONCE = 2048
_HEAD_CHARS = 16_384


class BoardFit(NamedTuple):
    """A board whose rows match the file's columns from `start` up to `stop`."""

    board: "BoardLayout"
    start: int
    stop: int

    @property
    def title(self) -> str:
        return f"{self.board.name.upper()}_BOARD"


def fitting_boards(preview: Preview, choice: str | None) -> list[BoardFit]:
    """List the boards that fit the number of columns, counter and clock, likeliest first."""
    stop = max(map(filled_width, preview.rows[:3]))
    stop = preview.numbered[-1] + 1 if preview.numbered else stop
    if not choice and 1.0 not in (preview.unix_unit_s(stop - n) for n in (1, 2)):
        return []
    # BrainFlow loads a native library, which no other file needs.
    from modules.brainflow_boards import board_layout, eeg_boards

    boards = [board_layout(choice.replace(" ", "_"))] if choice else eeg_boards()
    starts = [preview.numbered[0]] if preview.numbered else []
    for start in range(_MOST_INDEXES + 1):  # pandas puts its index first, with or without heading.
        starts += [start] * (not starts or start > starts[0])
        if not preview.is_counter(start):
            break
    sized = [
        BoardFit(board, start, stop)
        for start in starts
        for board in boards
        # Early versions wrote no marker.
        if board.row_count - (stop - start) in ((0, 1) if choice or board.name in _USUAL else (0,))
    ]
    fits = [fit for fit in sized if _agrees(preview, fit, is_chosen=bool(choice))]
    if choice and not fits:
        name = BoardFit(boards[0], 0, 0).title
        cause = f"has {stop} columns, but {name} writes {boards[0].row_count}"
        if sized:
            cause = f"does not have its counter, EEG and time stamps where {name} writes them"
        raise InputError(f"{preview.path} {cause}. Give another board, or none.")
    return sorted(fits, key=lambda fit: _rank(preview, fit))


def _agrees(preview: Preview, fit: BoardFit, is_chosen: bool) -> bool:
    board, time = fit.board, fit.start + fit.board.time_row
    if time >= fit.stop or not preview.seldom_falls(time):
        return False
    if not is_chosen and preview.unix_unit_s(time) != 1:
        return False
    if len(preview.rows) > 8 and preview.is_counter(fit.start + board.eeg_rows[0]):
        return False
    if board.counter_row is None:
        return True
    counter = fit.start + board.counter_row
    if is_chosen or len(preview.rows) <= 8:
        return preview.seldom_falls(counter)
    if board.name not in _USUAL and not any(map(to_number, preview.column(counter))):
        return True  # Some drivers leave the counter at 0.
    is_byte = sum(to_number(cell) > 255 for cell in preview.column(counter)) < 2
    return preview.is_counter(counter) and (is_byte or board.name not in _USUAL)


def _rank(preview: Preview, fit: BoardFit) -> tuple[bool, bool, int]:
    name = fit.board.name
    if name not in _USUAL:
        return True, True, 0
    return False, "daisy" in name and not _has_footer(preview, fit), _USUAL.index(name)


def _has_footer(preview: Preview, fit: BoardFit) -> bool:
    """Look for each Cyton packet's last byte, where the synthetic board has a gyroscope."""
    cells = preview.column(fit.start + _FOOTER_ROW)[:9]
    return 2 * sum(to_number(cell) in _FOOTERS for cell in cells) > len(cells)


def boards_at_rate(
    preview: Preview, fits: list[BoardFit], timing: Timing | None, given_hz: float | None
) -> list[BoardFit]:
    """Pick the board whose rate agrees with the stamps, or several that differ only in name."""
    measured = timing if timing and timing.doubt < 0.25 else None
    for fit in fits:
        ratio = measured.rate_hz / fit.board.rate_hz if measured else 1.0
        doubt = measured.doubt if measured else 0.0
        low, high = ARRIVAL_RATE_RANGE
        if fit.board.name in _USUAL and low - doubt <= ratio <= high + doubt:
            return [fit]
    if given_hz and fits[0].board.name in _USUAL:
        return fits[:1]  # A board can be set to another rate.
    if measured:
        tolerance = _OTHER_RATE_TOLERANCE + measured.doubt
        paced = [f for f in fits if abs(measured.rate_hz / f.board.rate_hz - 1) <= tolerance]
        if (
            len({(f.start, f.board.eeg_rows, f.board.rate_hz, f.board.uv_per_unit) for f in paced})
            == 1
        ):
            return paced
        if not paced:
            raise InputError(
                f"{preview.path} has the columns of {fits[0].title}, which records at "
                f"{fits[0].board.rate_hz:g} Hz, but its time stamps give "
                f"{measured.rate_hz:.4g} Hz. Give board and rate_hz, or name the columns with "
                "eeg_columns."
            )
        fits = paced
    raise InputError(
        f"{preview.path} has no headings, and could come from {some_of([f.title for f in fits])}. "
        f"Give board (--set board={fits[0].title}), or name the columns with eeg_columns."
    )


def brainflow_layout(
    preview: Preview, fits: list[BoardFit], options: ReadOptions, warnings: list[str]
) -> ColumnLayout:
    """Lay out a file as a board writes it. `fits` are boards with the same EEG columns and rate."""
    board, start, stop = fits[0]
    count, names = len(board.eeg_rows), list(board.channels)
    if board.name in _USUAL:
        names = board_names(count, "cyton" in board.name, warnings)
    elif not options.board:
        warnings.append(
            f"The columns and time stamps fit {some_of([fit.title for fit in fits])}. "
            "If another device made the file, give board or eeg_columns."
        )
        if len({fit.board.channels for fit in fits}) > 1:
            names = board_names(count, False, warnings)
    marker = start + board.marker_row if start + board.marker_row < stop else None
    if options.marker_column:
        headings = preview.headings
        marker = chosen_column(preview, headings, options.marker_column, "marker_column")
    elif added := [name for name in preview.headings[stop:] if name]:
        warnings.append(f"Not read: {some_of(added)}. If one holds the marks, give marker_column.")
    counter = None if board.counter_row is None else start + board.counter_row
    if counter is not None and board.name not in _USUAL:
        steps = np.diff([to_number(cell) for cell in preview.column(counter)])
        counter = counter if (steps == 1).sum() > 0.9 * len(steps) else None  # Some count packets.
    is_synthetic = board.name == "synthetic" and not _has_footer(preview, fits[0])
    return ColumnLayout(
        f"BrainFlow text ({fits[0].title})" if len(fits) == 1 else "BrainFlow text",
        eeg=[start + row for row in board.eeg_rows],
        names=names,
        units=[options.unit or ("uV" if board.uv_per_unit == 1 else "V")] * count,
        widths=frozenset({max(stop, filled_width(preview.headings))}),
        first_line=preview.line_numbers[0],
        rate_hz=board.rate_hz,
        counter=counter,
        time=start + board.time_row,
        time_unit_s=preview.unix_unit_s(start + board.time_row),
        marker=marker,
        cyton_inputs=tuple(range(count)) if "cyton" in board.name else (),
        stand_in=SYNTHETIC_BOARD if is_synthetic else "",
    )


def channel_lines(file: TextFile) -> list[str] | None:
    """Return the lines if each is a channel: they are few and long, and one holds Unix times."""
    pieces: list[str] = []
    size = line_count = 0
    for text in file.pieces():
        pieces.append(text)
        size, line_count = size + len(text), line_count + text.count("\n")
        if line_count > 2 * _MOST_LINES or size > _MOST_CHARS:
            return None
        if size - len(text) < _HEAD_CHARS <= size and not _is_long("".join(pieces)):
            return None
    whole = "".join(pieces).lstrip("\N{BYTE ORDER MARK}")
    pieces.clear()
    lines = [line for line in whole.split("\n") if line.strip()]
    if not 1 < len(lines) <= _MOST_LINES or not all(map(_is_long, lines)):
        return None
    delimiter = _delimiter(lines[0])
    if not any(_holds_times(line, delimiter) for line in lines):
        return None
    if len({line.count(delimiter) for line in lines}) > 1:
        raise InputError(
            f"{file.path} has a line for each channel, but its lines differ in length. "
            "It may be cut short; copy or save it again."
        )
    return lines


def transposed_blocks(path: Path, lines: list[str]) -> Iterator[LineBlock]:
    """Yield the same cells with one sample a line."""
    delimiter = _delimiter(lines[0])
    rows = map(delimiter.join, zip(*(_cells(line, delimiter) for line in lines), strict=True))
    number = 1
    while block := list(islice(rows, _ROWS_AT_ONCE)):
        check_lengths(path, number, block)
        yield LineBlock(number, block, ended=True)
        number += len(block)


def _cells(line: str, delimiter: str) -> Iterator[str]:
    start = 0
    while (end := line.find(delimiter, start + _HEAD_CHARS)) >= 0:
        yield from line[start:end].split(delimiter)
        start = end + 1
    yield from line[start:].split(delimiter)


def _delimiter(line: str) -> str:
    return next((mark for mark in "\t;," if mark in line[:_HEAD_CHARS]), " ")


def _is_long(text: str) -> bool:
    line = text[:_HEAD_CHARS].partition("\n")[0]
    return line.count(_delimiter(line)) >= _LEAST_SAMPLES


def _holds_times(line: str, delimiter: str) -> bool:
    cells = line[:_HEAD_CHARS].split(delimiter)[1:_LEAST_SAMPLES]
    return all(1e8 < to_number(cell) < 1e10 for cell in cells)
