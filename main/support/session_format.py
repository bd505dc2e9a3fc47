"""The names of a session's files and fields, for whoever writes, replays or reads them.

They are stored, and so never change. docs/reference/formats.md says what each holds.
"""

from typing import TypedDict

TASK, EEG, GAZE, TIMING = "task", "eeg", "gaze", "timing"
"""The tables. Each is a file: see `file_of`."""

TIME_NS = "time_ns"
"""When a record was made, on the wall clock: the one field that a replay does not repeat."""
TICK_SLOT, TICK_PAUSED = "tick_slot", "tick_paused"
"""In the table of ticks: the tick's place on the timer's grid, and whether it was paused."""
RAW_FIELD, FILTERED_FIELD = "eegbuffersignal", "databuffer"
SAMPLE_INDEX, SAMPLE_STALE = "sample_index", "sample_stale"
WAKE_US, TICK_US, START_US, STEP_US = "wake_us", "tick_us", "start_us", "step_us"

STREAMS, RECORDS, CHECKSUMS = "streams", "records", "crc32"
"""In session.json: each stream's `StreamPlace`, and each table's length and checksum."""


class StreamPlace(TypedDict):
    """The table and the fields that hold a stream. A table's first stream numbers its records."""

    file: str
    fields: list[str]


def file_of(table: str) -> str:
    return f"{table}.bin"


def step_field(table: str) -> str:
    """The field, in another table, that holds the number of `table`'s newest record."""
    return f"{table}_step"


def rows_field(stream: str) -> str:
    """The field that holds a stream which has a table of its own."""
    return f"{stream}_buffer"


TASK_STEP, EEG_STEP = step_field(TASK), step_field(EEG)
