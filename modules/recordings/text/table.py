"""Files whose columns have no names: OpenBCI's, and tables from no known program."""

import re

from main.support.errors import InputError
from modules.recordings.recording import ReadOptions
from modules.recordings.text import columns
from modules.recordings.text.cells import refuse_thousands
from modules.recordings.text.columns import chosen_column, clock_column, time_unit_s
from modules.recordings.text.layout import ColumnLayout, board_names, stated_rate
from modules.recordings.text.preview import Preview, filled_width, to_number

_ACCELEROMETER_AXES = 3


def table_layout(preview: Preview, options: ReadOptions) -> ColumnLayout:
    choice, width = options.marker_column, preview.width
    marker = columns.chosen_column(preview, [], choice, "marker_column") if choice else None
    if options.eeg_columns:
        eeg = columns.chosen_eeg(preview, [], options.eeg_columns, marker)
    else:
        eeg = _all_but_the_index(preview, options, marker)
    rest = [i for i in range(width) if i not in (*eeg, marker, *preview.index_columns)]
    counter = next((i for i in rest[:2] if columns.counts(preview, i)), None)
    time = columns.clock_column(preview, rest)
    if time is None:
        time = next((i for i in rest if i != counter and columns.only_rises(preview, i)), None)
    widths = {width}
    if marker is not None:  # Rows with no mark may stop short of it.
        widths |= {len(row) for row in preview.rows if max(eeg) < len(row) in (marker, marker + 1)}
    return ColumnLayout(
        "CSV",
        eeg=eeg,
        names=[f"Ch{number}" for number in range(1, len(eeg) + 1)],
        units=[options.unit] * len(eeg),
        widths=frozenset(widths),
        first_line=preview.line_numbers[0],
        rate_hz=stated_rate(preview),
        counter=counter,
        time=time,
        time_unit_s=None if time is None else columns.time_unit_s(preview, time),
        marker=marker,
    )


def names_every_column(preview: Preview, options: ReadOptions) -> bool:
    """Whether `channel_names` says that there is nothing but EEG."""
    return not preview.numbered and len(options.channel_names or ()) == preview.width


def _all_but_the_index(preview: Preview, options: ReadOptions, marker: int | None) -> list[int]:
    if names_every_column(preview, options) and marker is None:
        return list(range(preview.width))
    filled = max(map(filled_width, preview.rows))
    eeg = [i for i in preview.numbered or range(filled) if i != marker and i < preview.width]
    if len(eeg) > 1 and columns.counts(preview, eeg[0]) and not preview.numbered:
        eeg = eeg[1:]
    is_plain = not any(
        i not in preview.numeric or columns.only_rises(preview, i) or columns.counts(preview, i)
        for i in eeg
    )
    if eeg and is_plain and (preview.numbered or len(options.channel_names or ()) == len(eeg)):
        return eeg
    refuse_thousands(preview)
    raise InputError(
        f"{preview.path} has no headings that name its {preview.width} columns, and they match no "
        "BrainFlow board. Say which hold EEG, counting from 1 (--set eeg_columns=2-9), or add a "
        "line that names the columns."
    )


def is_openbci(preview: Preview) -> bool:
    return bool(re.search(r"%\s?(openbci raw|obci )", preview.titles, re.IGNORECASE))


def openbci_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> ColumnLayout:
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
    return ColumnLayout(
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
