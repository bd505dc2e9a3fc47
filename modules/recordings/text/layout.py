"""Which column of a text file holds what."""

import re
from dataclasses import dataclass

from modules.channels import OPENBCI_CHANNELS
from modules.recordings.text.preview import Preview, to_number

_STATED_RATE = re.compile(
    r"(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|\bsampling(?=:)|\bs?rate|\bfs)(?:[ _(]{1,2}hz\)?)?"
    r'[ \t"]{0,9}[=:,;\t][ \t",;]{0,9}(?:eeg_)?'
    r"(\d{1,7}(?:[.,]\d{1,2}(?!\d)|\.\d+)?)(?![.,]?\d) ?(k?)",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class ColumnLayout:
    format: str
    eeg: list[int]
    names: list[str]
    units: list[str | None]
    """Of each EEG column; None where the file does not say."""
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


def stated_rate(preview: Preview) -> float | None:
    """The rate in a line above the data, such as `%Sample Rate = 250 Hz`."""
    found = _STATED_RATE.search(preview.titles)
    return (to_number(found[1]) * (1000 if found[2] else 1) or None) if found else None


def board_names(count: int, is_cyton: bool, warnings: list[str]) -> list[str]:
    """Names for channels that the file only numbers."""
    if not is_cyton or count not in (8, 16):
        return [f"EXG{i + 1}" for i in range(count)]
    warnings.append(
        "The file names no electrodes, so OpenBCI's default wiring is assumed. "
        "If the cap was wired otherwise, give channel_names."
    )
    return list(OPENBCI_CHANNELS[:count])
