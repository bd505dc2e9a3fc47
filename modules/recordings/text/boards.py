"""Files with no headings, whose columns follow from the program and the board that wrote them."""

import re
from typing import NamedTuple

import numpy as np

from main.errors import InputError, suggest
from modules.recordings.recording import ReadOptions
from modules.recordings.text.cells import refuse_thousands
from modules.recordings.text.layout import Layout, board_names, numbered_marker, stated_rate
from modules.recordings.text.preview import Preview, filled_width, to_number


class Board(NamedTuple):
    """BrainFlow writes a counter, the EEG and other sensors, then the time and the marker."""

    channels: int
    columns: int
    rate_hz: float


BOARDS = {
    "CYTON_BOARD": Board(8, 24, 250),
    "CYTON_DAISY_BOARD": Board(16, 32, 125),
    "GANGLION_BOARD": Board(4, 15, 200),
    "SYNTHETIC_BOARD": Board(16, 32, 250),
    "GANGLION_WIFI_BOARD": Board(4, 25, 1600),
    "CYTON_WIFI_BOARD": Board(8, 24, 1000),
    "CYTON_DAISY_WIFI_BOARD": Board(16, 32, 1000),
}
_ACCELEROMETER_AXES = 3


def is_openbci(preview: Preview) -> bool:
    return bool(re.search(r"%\s?(openbci raw|obci )", preview.titles, re.IGNORECASE))


def openbci_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> Layout:
    """The GUI before version 5, the SD card converter, and later files that lack headings."""
    titles, rate_hz = preview.titles.lower(), stated_rate(preview)
    count = _openbci_channel_count(preview, rate_hz)
    first_line = preview.line_numbers[0]
    if "%board" in titles and all(to_number(cell) == 0 for cell in preview.rows[0][1:] if cell):
        first_line += 1  # Zeros stand in for the headings.
    widths = {preview.width}
    if "timestamp" not in titles and "%board" not in titles:
        widths |= {1 + count, 1 + count + _ACCELEROMETER_AXES}  # Only some rows have motion.
    is_cyton = "cyton" in titles or "%board" not in titles
    return Layout(
        "OpenBCI text",
        eeg=list(range(1, 1 + count)),
        names=board_names(count, is_cyton, warnings),
        units=[options.unit or "uV"] * count,
        widths=frozenset(widths),
        first_line=first_line,
        rate_hz=rate_hz,
        counter=0,
        marker=numbered_marker(preview, options.marker_column, None),
    )


def _openbci_channel_count(preview: Preview, rate_hz: float | None) -> int:
    room = next(i for i in range(1, preview.width + 2) if i not in preview.numeric) - 1
    if stated := re.search(r"number of channels ?= ?(\d{1,4})", preview.titles, re.IGNORECASE):
        candidates = [int(stated[1])]
    else:
        candidates = [4] if rate_hz == 200 else [16, 8, 4]
    for count in candidates:
        if 0 < count <= room:
            return count
    raise InputError(
        f"{preview.path}:{preview.line_numbers[0]}: there are {room} numbers after the counter, "
        f"too few for {candidates[-1]} channels. Use the file as OpenBCI's program saved it."
    )


def brainflow_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> Layout:
    width = max(map(filled_width, preview.rows[:3]))
    name = _chosen_board(preview, options.board, width) if options.board else _guess(preview, width)
    board = BOARDS[name]
    numbered = [to_number(cell) for cell in preview.rows[0][:width]] == list(range(width))
    marker = board.columns - 1 if width == board.columns else None
    return Layout(
        f"BrainFlow text ({name})",
        eeg=list(range(1, 1 + board.channels)),
        names=board_names(board.channels, "CYTON" in name, warnings),
        units=[options.unit or "uV"] * board.channels,
        widths=frozenset({width}),
        first_line=preview.line_numbers[0] + numbered,  # pandas numbers the columns in a row.
        rate_hz=board.rate_hz,
        counter=0,
        time=board.columns - 2,
        time_unit_s=1.0,
        marker=numbered_marker(preview, options.marker_column, marker),
    )


def _chosen_board(preview: Preview, choice: str, width: int) -> str:
    name = re.sub("[- ]", "_", choice.upper()).removesuffix("_BOARD") + "_BOARD"
    if name not in BOARDS:
        raise InputError(f"The board {choice!r} is not known. {suggest(choice, BOARDS)}")
    if not _fits(BOARDS[name], width):
        raise InputError(
            f"{preview.path} has {width} columns, but {name} writes {BOARDS[name].columns}. "
            "Give another board, or none."
        )
    return name


def _fits(board: Board, width: int) -> bool:
    return width in (board.columns, board.columns - 1)  # Early versions wrote no marker.


def _guess(preview: Preview, width: int) -> str:
    def typical(column: int) -> float:
        values = np.sort([to_number(cell) for cell in preview.column(column)[:9]] or [np.nan])
        return float(values[len(values) // 2])  # NaN sorts last, so a bad cell does not count.

    for name, board in BOARDS.items():
        if _fits(board, width) and typical(0) in range(256):
            if not 1e8 < typical(board.columns - 2) < 1e10:
                continue
            # A Cyton stores each packet's last byte, where the synthetic board has a gyroscope.
            if name != "CYTON_DAISY_BOARD" or 0xC0 <= typical(20) <= 0xCF:
                return name
    refuse_thousands(preview)
    raise InputError(
        f"{preview.path} has no headings, and its {width} columns match no BrainFlow board that "
        "is known. Add a line that names the columns, or give board (--set board=CYTON_BOARD), "
        "or, if every column is EEG, channel_names."
    )
