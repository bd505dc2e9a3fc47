"""One connection to an EEG board, through BrainFlow. Its calls can block for seconds."""

import contextlib
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from brainflow import board_shim
from brainflow.exit_codes import BrainFlowError, BrainFlowExitCodes
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.acquisition.openbci.counter import COUNTER_PERIOD, RateMeter
from modules.acquisition.openbci.cyton_protocol import (
    CYTONS,
    REFERENCE_UV,
    gains_after,
    replies_due,
    setup_commands,
)
from modules.acquisition.openbci.packets import packet_times, row_counter
from modules.acquisition.openbci.ports import (
    PortLock,
    driver_name,
    find_dongle,
    is_virtual,
    port_identity,
    ports_present,
)
from modules.brainflow_boards import board_layout
from modules.channels import channel_key

_COUNTER_STEPS = {"cyton": 1, "cyton_daisy": 2, "cyton_wifi": 1, "synthetic": 1}
_REPEATS_AFTER_STREAMING = 3
_SWITCH_ON = "Switch the board to PC and the dongle to GPIO 6, and check the battery."
_OPENING_FAULTS = {
    BrainFlowExitCodes.PORT_ALREADY_OPEN_ERROR: "is in use. Close the program that has it.",
    BrainFlowExitCodes.ANOTHER_BOARD_IS_CREATED_ERROR: "is in use. Close the program that has it.",
    BrainFlowExitCodes.UNABLE_TO_OPEN_PORT_ERROR: (
        "cannot be opened. Close any program that has it, such as the OpenBCI GUI; "
        "on Linux, join the group that owns it (dialout or uucp)."
    ),
    BrainFlowExitCodes(3): "is not a serial port. Correct serial_port.",
}


_OWN_PARAMETERS = {"serial_port", "master_board"}


class BoardError(InputError):
    """The board cannot be reached or is not as asked. The message says what to do."""


@dataclass(frozen=True)
class BoardSettings:
    """The type, port and configuration of a board."""

    board: str = "cyton_daisy"
    serial_port: str | None = None
    """A Cyton's dongle is looked for if this is None."""
    channels: Sequence[str] | None = None
    """A name for each of the board's inputs, in order; by default BrainFlow's."""
    gains: int | Sequence[int] | None = None
    """One for all of a Cyton's channels, or one each; by default the board's 24."""
    commands: Sequence[str] = ()
    """Sent after the gains, on every connection."""
    options: dict[str, str | int] = field(default_factory=dict)
    """Other fields of `BrainFlowInputParams`, such as `mac_address`."""


class BoardConnection:
    """A board. Making one checks the settings and touches no device; use it from one thread."""

    def __init__(self, settings: BoardSettings) -> None:
        self.settings = settings
        self._layout = board_layout(settings.board)
        self._params = input_params(settings.options)
        self.name = self._layout.name
        self.rate_hz = self._layout.rate_hz
        self.is_cyton = self.name in CYTONS
        self._row_counter = row_counter(self.name)
        self.counter_step = 1 if self._row_counter else _COUNTER_STEPS.get(self.name)
        """How far the counter that `read` returns moves a row. None if that is not known."""
        self.counter_period = self._row_counter.period if self._row_counter else COUNTER_PERIOD
        self.channels = self._checked_channels()
        self.commands = setup_commands(
            self.name, len(self.channels), settings.gains, settings.commands
        )
        """Sent on every connection. Each takes a second."""
        self.rate_meter = RateMeter(self.rate_hz, self.counter_step, self.counter_period)
        self._lock = PortLock()
        self.port = settings.serial_port or ""
        """The serial port; one that was looked for is known from `open` on."""
        self._shim: Any = None
        self._identity: object = None
        self._streaming = self._unread_packets = False
        self._invalid_rows = 0

    @property
    def gains(self) -> tuple[int, ...] | None:
        """Each channel's gain once the commands are sent. None if the board is no Cyton."""
        if not self.name.startswith("cyton"):
            return None
        return gains_after(self.commands, len(self.channels))

    @property
    def stand_in(self) -> str:
        """What makes the EEG, if it is not a person. Otherwise empty."""
        if self.name == "synthetic":
            return "synthetic board"
        return "virtual board" if is_virtual(self.port) else ""

    @property
    def rails_uv(self) -> tuple[float, ...] | None:
        """Each channel's full scale in microvolts; None if that is not known."""
        return None if self.gains is None else tuple(REFERENCE_UV / g for g in self.gains)

    def open(self, should_stop: Callable[[], bool] = lambda: False) -> None:
        """Lock the port, connect, check the Daisy, and send gains and commands.

        Each command takes a second, so `should_stop` is asked before it. True is a BoardError.
        """
        self.disconnect()
        self.find_port()
        was_ours = self._lock.is_held
        if self.port and not self._lock.acquire(self.port):
            raise BoardError(
                f"{self.port} is in use by a session, a check or another program. "
                "Its board was left alone. End that first."
            )
        try:
            self._connect(should_stop)
        except BaseException:
            self.disconnect()
            if not was_ours:
                self._lock.release()
            raise

    def _connect(self, should_stop: Callable[[], bool]) -> None:
        self._params.serial_port = self.port
        shim = _Shim(self._layout.board_id, self._params)
        try:
            shim.prepare_session()
        except BrainFlowError as error:
            raise BoardError(self._opening_fault(error)) from error
        self._shim = shim
        if self.is_cyton:
            self._check_daisy()
        for text in self.commands:
            if should_stop():
                raise BoardError("Setting the board up was stopped.")
            self.command(text)

    def start(self) -> None:
        try:
            self._shim.start_stream()
        except BrainFlowError as error:
            raise BoardError(f"The board would not start ({error}). Reconnect it.") from error
        self._streaming = True
        self._row_counter = row_counter(self.name)
        self.rate_meter = RateMeter(self.rate_hz, self.counter_step, self.counter_period)
        # A Daisy's first row is an average with a sample that was never taken.
        self._invalid_rows = int(self.counter_step == 2)

    def stop(self) -> None:
        """Stop the stream. Rows that have arrived can still be read."""
        if self._streaming:
            self._streaming, self._unread_packets = False, True
            with contextlib.suppress(BrainFlowError):  # Unplugged: the driver's thread has ended.
                self._shim.stop_stream()

    def command(self, text: str) -> str:
        """Send `text` and return the reply, which is empty while streaming.

        A refusal ends the connection, for BrainFlow rescales to a gain that was refused.
        """
        reply = self._exchange(text)
        if self._unread_packets and not self._streaming:
            self._unread_packets = False
            # The stream's last packets hide a reply, and in bursts they can hide the next too.
            for _ in range(_REPEATS_AFTER_STREAMING):
                if not reply.endswith("$$$"):
                    reply = self._exchange(text)
        awaited = replies_due(text)
        unconfirmed = self.is_cyton and not self._streaming and reply.count("$$$") < awaited
        if "Failure" in reply or unconfirmed:
            self.disconnect()
            said = reply[max(0, reply.find("Failure")) :].split("$$$")[0].strip()
            what = f"refused '{text}' ({said})" if "Failure" in reply else f"ignored '{text}'"
            raise BoardError(
                f"The board {what}, so its microvolts cannot be trusted. Check gains and "
                "commands, bring the board nearer the dongle, and switch it off and on."
            )
        return reply

    def read(self) -> tuple[NDArray[np.float64], NDArray[np.int64], NDArray[np.float64]]:
        """The new rows: EEG (n, channels) in microvolts, counter (n,), and Unix time (n,).

        The time is the host's when it parsed the row, so it comes in bursts.
        """
        data, layout = self._shim.get_board_data(), self._layout
        if self._invalid_rows and data.shape[1]:
            data, self._invalid_rows = data[:, self._invalid_rows :], 0
        times = data[layout.time_row]
        counter = np.zeros_like(times) if layout.counter_row is None else data[layout.counter_row]
        counter = counter.astype(np.int64)
        if self._row_counter:
            counter, times = self._row_counter.count(counter), packet_times(counter, times)
        self.rate_meter.add(counter, times)
        return data[list(layout.eeg_rows)].T * layout.uv_per_unit, counter, times

    def is_unplugged(self) -> bool:
        """Whether the port that was opened has gone. BrainFlow itself never says."""
        return bool(self.port) and port_identity(self.port) != self._identity

    def close(self) -> None:
        """Release the board, the driver's thread and the port. Harmless if it is not open."""
        self.disconnect()
        self._lock.release()

    def disconnect(self) -> None:
        """Release the board, but keep the port locked for the next `open`."""
        if self._shim is not None:
            self.stop()
            shim, self._shim, self._unread_packets = self._shim, None, False
            with contextlib.suppress(BrainFlowError):
                shim.release_session()

    def find_port(self) -> None:
        """Settle on `port`, or raise an InputError if it is not there. Nothing is opened."""
        if self.settings.serial_port is not None and not self.settings.serial_port.strip():
            raise BoardError("serial_port is empty. Name the port, or leave it out to search.")
        if self._lock.is_held and not self.is_unplugged():
            return
        self._lock.release()  # A device that is held open would come back under another name.
        if self.settings.serial_port is not None:
            self.port = driver_name(self.settings.serial_port)
        elif self.is_cyton:
            self.port = find_dongle()
        if self.port:
            self._identity = port_identity(self.port)
            if self._identity is None:
                raise BoardError(
                    f"There is no port {self.port}. Plug the dongle in, or correct serial_port."
                    + ports_present()
                )

    def _opening_fault(self, error: BrainFlowError) -> str:
        if self.port and error.exit_code in _OPENING_FAULTS:
            return f"{self.port} {_OPENING_FAULTS[error.exit_code]}"
        if self.is_cyton:
            return f"No board answers on {self.port}. {_SWITCH_ON}"
        return (
            f"BrainFlow could not connect to the board '{self.name}' ({error}). "
            "Switch it on, and check serial_port and options."
        )

    def _check_daisy(self) -> None:
        """Check the channel count, or BrainFlow would silently mix up channels 1-8 and 9-16."""
        count = re.search(r"(16|8)\s*\$\$\$", self._exchange("C"))
        if count is None:
            raise BoardError(f"The board on {self.port} stopped answering. {_SWITCH_ON}")
        if count[1] == "8" and self.name == "cyton_daisy":
            raise BoardError(
                f"The Cyton on {self.port} has no Daisy. Switch it off and seat the Daisy, "
                "or set board to cyton for 8 channels."
            )
        if count[1] == "16" and self.name == "cyton" and "c" not in self.commands:
            raise BoardError(
                f"The Cyton on {self.port} has a Daisy. Set board to cyton_daisy, "
                "or add the command c to use only 8 channels."
            )

    def _exchange(self, text: str) -> str:
        try:
            return str(self._shim.config_board(text))
        except UnicodeDecodeError:
            return ""
        except BrainFlowError as error:
            raise BoardError(
                f"'{text}' could not be sent to the board ({error}). "
                "Check the command and the connection."
            ) from error

    def _checked_channels(self) -> tuple[str, ...]:
        if self.settings.channels is None:
            return self._layout.channels
        names, inputs = tuple(self.settings.channels), len(self._layout.channels)
        if len(names) != inputs:
            raise InputError(
                f"channels has {len(names)} names, but the board '{self.name}' has {inputs} "
                "inputs. Name each one, in order."
            )
        if len({channel_key(name) for name in names} - {""}) != inputs:
            raise InputError("channels has an empty or repeated name. Give each input its own.")
        return names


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


class _Shim(board_shim.BoardShim):
    def __del__(self) -> None:
        """Do nothing. BrainFlow would release a later session with the same parameters."""
