"""Tables from no known program whose columns have no names, or only numbers."""

from main.errors import InputError
from modules.recordings.recording import ReadOptions
from modules.recordings.text import columns
from modules.recordings.text.cells import refuse_thousands
from modules.recordings.text.layout import Layout, stated_rate
from modules.recordings.text.preview import Preview, filled_width


def table_layout(preview: Preview, options: ReadOptions) -> Layout:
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
    return Layout(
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
