"""OpenBCI's files with no headings, whose columns follow from the program that wrote them."""

import re

from main.errors import InputError
from modules.recordings.recording import ReadOptions
from modules.recordings.text.columns import chosen_column, clock_column, time_unit_s
from modules.recordings.text.layout import Layout, board_names, stated_rate
from modules.recordings.text.preview import Preview, to_number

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
    time = clock_column(preview, list(range(1 + count, preview.width)))
    time = time if len(widths) == 1 else None
    choice = options.marker_column
    return Layout(
        "OpenBCI text",
        eeg=list(range(1, 1 + count)),
        names=board_names(count, is_cyton, warnings),
        units=[options.unit or "uV"] * count,
        widths=frozenset(widths),
        first_line=first_line,
        rate_hz=rate_hz,
        counter=0,
        time=time,
        time_unit_s=None if time is None else time_unit_s(preview, time),
        marker=chosen_column(preview, [], choice, "marker_column") if choice else None,
    )


def _openbci_channel_count(preview: Preview, rate_hz: float | None) -> int:
    room = min({*range(1, preview.width + 1)} - {*preview.numeric} | {preview.width}) - 1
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
