"""Opening a board through BrainFlow."""

from typing import Any

from brainflow import board_shim

from main.support.errors import InputError, suggest
from modules.brainflow_boards import BoardLayout, board_layout

__all__ = ["BoardLayout", "board_layout", "input_params", "new_shim"]

_OWN_PARAMETERS = {"serial_port", "master_board"}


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
