"""Loading BrainFlow, and asking it about boards."""

from contextlib import suppress
from dataclasses import dataclass

from brainflow import board_shim
from brainflow.exit_codes import BrainFlowError

from main.support.brainflow_library import mend_brainflow
from main.support.errors import InputError, suggest

mend_brainflow()

_NOT_DEVICES = {"no", "playback_file", "streaming"}


@dataclass(frozen=True)
class BoardLayout:
    """Where a board's data lies in the rows that BrainFlow returns."""

    name: str
    board_id: int
    rate_hz: float
    channels: tuple[str, ...]
    eeg_rows: tuple[int, ...]
    counter_row: int | None
    time_row: int
    uv_per_unit: float
    """BrainFlow promises microvolts, but passes on the volts of ANT Neuro's own library."""
    marker_row: int
    row_count: int


def board_layout(board: str) -> BoardLayout:
    """Look up one of BrainFlow's `BoardIds`, in any case, with or without `_BOARD`."""
    known = {_plain(member.name): member.value for member in board_shim.BoardIds}
    known = {name: number for name, number in known.items() if name not in _NOT_DEVICES}
    name = _plain(board)
    if name == "playback_file":
        raise InputError(
            "BrainFlow's playback board would pass a recording off as live EEG. Use a 'playback' "
            "node, or 'synaptick board --input FILE'."
        )
    if name not in known:
        raise InputError(f"BrainFlow has no board '{board}'. {suggest(name, known)}")
    board_shim.BoardShim.disable_board_logger()
    try:
        described = board_shim.BoardShim.get_board_descr(known[name])
    except BrainFlowError:
        described = {}
    rows = tuple(described.get("eeg_channels", ()))
    if not rows or "sampling_rate" not in described:
        raise InputError(f"BrainFlow lists no EEG for the board '{name}'. Choose another.")
    names = tuple(described.get("eeg_names", "").split(","))
    if len(set(names) - {""}) != len(rows):
        names = tuple(f"Ch{number + 1}" for number in range(len(rows)))
    return BoardLayout(
        name,
        known[name],
        float(described["sampling_rate"]),
        names,
        rows,
        described.get("package_num_channel"),
        described["timestamp_channel"],
        1e6 if name.startswith("ant_neuro") else 1.0,
        described["marker_channel"],
        described["num_rows"],
    )


def eeg_boards() -> list[BoardLayout]:
    """List every board for which BrainFlow describes EEG."""
    layouts = []
    for member in board_shim.BoardIds:
        with suppress(InputError):
            layouts.append(board_layout(member.name))
    return layouts


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_").removesuffix("_board")
