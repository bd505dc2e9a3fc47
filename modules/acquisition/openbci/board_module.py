"""An OpenBCI board, or any other that BrainFlow knows, as a source of EEG."""

import math
import time
from typing import Any

from main.api import InputError, Source, StreamOut, StreamSpec, Tick, ValueOut, param
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.openbci.counter import wrong_rate_advice
from modules.acquisition.openbci.cyton_protocol import PACKET_CHANNELS
from modules.acquisition.openbci.link import BoardLink
from modules.channels import SAMPLE_CLOCK_CHANNELS
from modules.labels import Link
from modules.recordings.session.sample_clock import WRONG_RATE_KEY

_AHEAD_S = 2.0
_QUIET_COMMANDS = 3
_RATE_TRIAL_S = 10.0
"""A wrong rate this early ends the session. Later it may be a passing fault, and is recorded."""


class Board(Source):
    """Read EEG from a board through BrainFlow, and reconnect if it is lost."""

    board: str = param("cyton_daisy", "BrainFlow's name for the board, such as cyton or synthetic.")
    serial_port: str | None = param(None, "The dongle's port; by default a Cyton's is looked for.")
    channels: list[str] | None = param(
        None, "The electrode on each input, in the order of the pins. Default: the board's own."
    )
    gains: int | list[int] | None = param(None, "A Cyton's gain, or one a channel; by default 24.")
    commands: list[str] = param([], "Raw commands for the board, sent on every connection.")
    options: dict[str, str | int] = param({}, "Other BrainFlow settings, such as mac_address.")
    reconnect_after_s: float = param(5.0, "Silence after which to reconnect.", unit="s", ge=1)

    eeg = StreamOut("Raw EEG, in microvolts. Nothing stands in for a lost sample.")
    sample_clock = StreamOut("Each row's true sample number, and 1 if channels 9-16 are stale.")
    link_status = ValueOut(1, "int8", "0 streaming, 1 connecting, 2 silent, 3 unplugged.")

    @property
    def is_stand_in(self) -> bool:
        try:
            return bool(BoardConnection(BoardSettings(self.board, self.serial_port)).stand_in)
        except InputError:
            return False  # `prepare` reports it.

    def prepare(self) -> None:
        self._settings = BoardSettings(
            self.board, self.serial_port, self.channels, self.gains, self.commands, self.options
        )
        board = BoardConnection(self._settings)
        self.sample_clock.declare(StreamSpec(SAMPLE_CLOCK_CHANNELS, board.rate_hz, "int64"))
        self.facts["board"] = board.name
        info: dict[str, Any] = {}
        if board.stand_in:
            self.facts["stand_in"] = info["stand_in"] = board.stand_in
            self.link_status.declare(stand_in=board.stand_in)
        if board.gains and board.rails_uv:
            self.facts |= {"gains": list(board.gains), "rails_uv": list(board.rails_uv)}
            info["rail_uv"] = max(board.rails_uv)
        if board.name == "cyton_daisy":  # Only the radio sends the Daisy's inputs a sample late.
            info["late_channels"] = list(board.channels[PACKET_CHANNELS:])
        self.eeg.declare(StreamSpec(board.channels, board.rate_hz, unit="uV", info=info))

    def setup(self) -> None:
        board = BoardConnection(self._settings)
        self._link = BoardLink(board, self.log, self.reconnect_after_s)
        if len(board.commands) > _QUIET_COMMANDS:
            self.log.info("Setting the board up will take about %d s", len(board.commands))
        self._link.connect()
        self.log.info("Connected to %s %s", board.name, board.port)
        self.link_status.array[0] = Link.CONNECTING
        # A backlog is spread over several ticks, so that it cannot overrun the readers' ring.
        self._most_rows = round(board.rate_hz * max(1.0, 2 * self.context.dt))
        self._connected_at = time.perf_counter()

    def step(self, tick: Tick) -> None:
        eeg, clock = self._link.take(self._most_rows)
        self.context.control.note_arrival(int(1e9 * self._link.arrived_at))
        self.eeg.write(eeg)
        self.sample_clock.write(clock)
        self.link_status.numbers[0] = self._link.status
        if tick.time < _RATE_TRIAL_S and (measured_hz := self._link.faults.wrong_hz):
            self.facts[WRONG_RATE_KEY] = round(measured_hz, 1)
            raise InputError(wrong_rate_advice(measured_hz, self.eeg.spec.rate_hz))
        if tick.time > time.perf_counter() - self._connected_at + _AHEAD_S:
            advice = "The session is running faster than the board can. Leave out --fast."
            self._link.faults.warn("fast", advice, every_s=math.inf)

    def teardown(self) -> None:
        self._link.close()
        faults = self._link.faults
        if faults.wrong_hz and faults.rows_at_wrong_rate > faults.rows / 2:
            self.facts[WRONG_RATE_KEY] = round(faults.wrong_hz, 1)
        self.log.info("%d samples were lost, and %d rows were stale", faults.lost, faults.stale)
