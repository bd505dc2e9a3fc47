"""Loading BrainFlow, and asking it about boards."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from brainflow import board_shim
from brainflow.exit_codes import BrainFlowError

from main.errors import InputError, suggest

# Before Python 3.12 BrainFlow finds its library through pkg_resources, which setuptools 81 lacks.
board_shim.files = lambda _: Path(board_shim.__file__).parent

_NOT_DEVICES = {"no", "playback_file", "streaming"}
_OWN_PARAMETERS = {"serial_port", "master_board"}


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


def board_layout(board: str) -> BoardLayout:
    """`board` is one of BrainFlow's `BoardIds`, in any case, with or without `_BOARD`."""
    known = {_plain(member.name): member.value for member in board_shim.BoardIds}
    known = {name: number for name, number in known.items() if name not in _NOT_DEVICES}
    name = _plain(board)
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
    )


def input_params(options: dict[str, str | int]) -> Any:
    """A `BrainFlowInputParams` with these fields set."""
    params = board_shim.BrainFlowInputParams()
    fields = vars(params).keys() - _OWN_PARAMETERS
    for name, value in options.items():
        if name not in fields:
            raise InputError(f"BrainFlow has no option '{name}'. {suggest(name, fields)}")
        try:
            setattr(params, name, type(getattr(params, name))(value))
        except ValueError:
            raise InputError(f"The option '{name}' takes a whole number, not '{value}'.") from None
    return params


def new_shim(board_id: int, params: Any) -> Any:
    return _Shim(board_id, params)


class _Shim(board_shim.BoardShim):
    def __del__(self) -> None:
        """BrainFlow's own would release any later session that has the same parameters."""


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "_").removesuffix("_board")
