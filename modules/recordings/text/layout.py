"""Which column of a text file holds what, and how that is found in files with no headings."""

import re
from dataclasses import dataclass

from main.support.errors import InputError, suggest
from modules.channels import OPENBCI_CHANNELS
from modules.recordings.recording import ReadOptions
from modules.recordings.text.cells import filled_width, to_number
from modules.recordings.text.preview import Preview

_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|\bsampling(?=:)|\bs?rate|\bfs)(?:[ _(]{1,2}hz\)?)?"
    r'[ \t"]{0,9}[=:,;\t][ \t",;]{0,9}(?:eeg_)?'
    r"(\d{1,7}(?:[.,]\d{1,2}(?!\d)|\.\d+)?)(?![.,]?\d) ?(k?)",
    re.IGNORECASE,
)

_RANGE_MARK = re.compile(r"\.\.|[-:\u2013]")
_MOST_RANGE_MARKS = 8

_ACCELEROMETER_AXES = 3

SYNTHETIC_BOARD = "synthetic board"


@dataclass(frozen=True)
class ColumnLayout:
    """The roles of a file's columns, which are counted from 0."""

    format: str
    eeg: list[int]
    names: list[str]
    units: list[str | None]
    """The unit of each EEG column; None where the file does not say."""
    widths: frozenset[int]
    """How many cells a row may have. With any other number, its cells may have shifted."""
    first_line: int
    rate_hz: float | None = None
    counter: int | None = None
    time: int | None = None
    time_unit_s: float | None = None
    marker: int | None = None
    marker_times: tuple[int, int] | None = None
    """OpenViBE's columns for the date and the duration of each code in the marker column."""
    spare_markers: tuple[int, ...] = ()
    """Other columns that are headed like a marker's."""
    has_lost_cells: bool = False
    """Whether an EEG cell is empty or NaN where a packet was lost, as a Muse's is."""
    has_event_rows: bool = False
    """Whether a mark takes a row of its own, with no sample in it, as Mind Monitor's do."""
    interpolated: int | None = None
    """Emotiv's column, which is not 0 where a lost sample was made up."""
    cyton_inputs: tuple[int, ...] = ()
    """If a Cyton recorded the file, the input of each EEG column, from 0."""
    stand_in: str = ""


def stated_rate(preview: Preview) -> float | None:
    """Find the rate in a line above the data, such as `%Sample Rate = 250 Hz`."""
    found = _STATED_RATE.search(preview.titles)
    return (to_number(found[1]) * (1000 if found[2] else 1) or None) if found else None


def board_names(count: int, is_cyton: bool, warnings: list[str]) -> list[str]:
    """Make up names for channels that the file only numbers."""
    if not is_cyton or count not in (8, 16):
        return [f"EXG{i + 1}" for i in range(count)]
    warnings.append(
        "The file names no electrodes, so OpenBCI's default wiring is assumed. "
        "If the cap was wired otherwise, give channel_names."
    )
    return list(OPENBCI_CHANNELS[:count])


def chosen_column(preview: Preview, names: list[str], choice: str, option: str) -> int:
    """Find a column by its heading, its number from 1, or `names`: the headings without units."""
    column = _find_column(preview, names, choice)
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
    """Find the columns that `eeg_columns` names, in its order."""
    columns: list[int] = []
    for choice in choices:
        found = _column_range(preview, names, choice)
        for column in found or [chosen_column(preview, names, choice, "eeg_columns")]:
            if column in columns or column == marker:
                what = "twice" if column in columns else "which is the marker_column"
                raise InputError(f"{preview.path}: eeg_columns names column {column + 1}, {what}.")
            columns.append(column)
    return columns


def _find_column(preview: Preview, names: list[str], choice: str) -> int | None:
    choice = choice.strip().casefold()
    for column, name in enumerate(names):
        is_named = choice in (name.casefold(), preview.headings[column].casefold())
        if is_named and column not in preview.numbered:
            return column
    count = max(preview.width, len(names))
    return int(choice) - 1 if choice in map(str, range(1, count + 1)) else None


def _column_range(preview: Preview, names: list[str], choice: str) -> range | None:
    if _find_column(preview, names, choice) is not None:
        return None  # A heading such as C3-A2 is no range.
    for mark in list(_RANGE_MARK.finditer(choice))[:_MOST_RANGE_MARKS]:
        first = _find_column(preview, names, choice[: mark.start()])
        last = _find_column(preview, names, choice[mark.end() :])
        if first is not None and last is not None and first <= last:
            return range(first, last + 1)
    return None


def table_layout(preview: Preview, options: ReadOptions) -> ColumnLayout:
    """Lay out a table that has no headings and comes from no known program."""
    choice, width = options.marker_column, preview.width
    marker = chosen_column(preview, [], choice, "marker_column") if choice else None
    if options.eeg_columns:
        eeg = chosen_eeg(preview, [], options.eeg_columns, marker)
    else:
        eeg = _all_but_the_index(preview, options, marker)
    rest = [i for i in range(width) if i not in (*eeg, marker, *preview.index_columns)]
    counter = next((i for i in rest[:2] if preview.is_counter(i)), None)
    time = preview.clock_column(rest)
    if time is None:
        time = next((i for i in rest if i != counter and preview.only_rises(i)), None)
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
        time_unit_s=None if time is None else preview.time_unit_s(time),
        marker=marker,
    )


def names_every_column(preview: Preview, options: ReadOptions) -> bool:
    """Tell whether `channel_names` says that there is nothing but EEG."""
    return not preview.numbered and len(options.channel_names or ()) == preview.width


def _all_but_the_index(preview: Preview, options: ReadOptions, marker: int | None) -> list[int]:
    if names_every_column(preview, options) and marker is None:
        return list(range(preview.width))
    filled = max(map(filled_width, preview.rows))
    eeg = [i for i in preview.numbered or range(filled) if i != marker and i < preview.width]
    if len(eeg) > 1 and preview.is_counter(eeg[0]) and not preview.numbered:
        eeg = eeg[1:]
    is_plain = not any(
        i not in preview.numeric or preview.only_rises(i) or preview.is_counter(i) for i in eeg
    )
    if eeg and is_plain and (preview.numbered or len(options.channel_names or ()) == len(eeg)):
        return eeg
    preview.refuse_thousands()
    raise InputError(
        f"{preview.path} has no headings that name its {preview.width} columns, and they match no "
        "BrainFlow board. Say which hold EEG, counting from 1 (--set eeg_columns=2-9), or add a "
        "line that names the columns."
    )


def is_openbci(preview: Preview) -> bool:
    return bool(re.search(r"%\s?(openbci raw|obci )", preview.titles, re.IGNORECASE))


def openbci_layout(preview: Preview, options: ReadOptions, warnings: list[str]) -> ColumnLayout:
    """Lay out a file of OpenBCI's that has no headings: the early GUI's, or the SD card's."""
    titles, rate_hz = preview.titles.lower(), stated_rate(preview)
    count = _openbci_channel_count(preview, rate_hz)
    first_line = preview.line_numbers[0]
    if "%board" in titles and all(to_number(cell) == 0 for cell in preview.rows[0][1:] if cell):
        first_line += 1  # Zeros stand in for the headings.
    widths = {preview.width}
    if "timestamp" not in titles and "%board" not in titles:
        widths |= {1 + count, 1 + count + _ACCELEROMETER_AXES}  # Only some rows have motion.
    is_cyton = "cyton" in titles or "%board" not in titles
    time = preview.clock_column(list(range(1 + count, preview.width)))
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
        time_unit_s=None if time is None else preview.time_unit_s(time),
        marker=chosen_column(preview, [], choice, "marker_column") if choice else None,
        cyton_inputs=tuple(range(count)) if is_cyton and count > 4 else (),
        stand_in=SYNTHETIC_BOARD if "synthetic" in titles else "",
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
