"""Checking the cap and the link of a connected board."""

import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, SynaptickError
from modules.acquisition.openbci import cyton_protocol, electrode_report
from modules.acquisition.openbci.board import BoardConnection
from modules.acquisition.openbci.counter import SampleCounter, wrong_rate_advice
from modules.acquisition.openbci.cyton_protocol import setup_commands
from modules.acquisition.openbci.electrode_report import Report
from modules.acquisition.openbci.ports import latency_advice
from modules.channels import match_channels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import open_decoder
from modules.filtering.mains import measure_mains
from modules.quality.likeness import compare_with_calibration, find_bridges

_WINDOW_S = 4.0
_LONGEST_BRIDGE = 8
"""In rows. A longer gap is closed up to this, or it would pass for a quiet signal."""

MIN_SECONDS = 1.0
SECONDS_PER_IMPEDANCE = 3

_POLL_S = 0.1
_SILENT_S = 1.5
_GIVE_UP_S = 5.0
_IMPEDANCE_S = 0.6
_MAX_MEASUREMENTS = 3
"""Of one impedance in a check of fixed length, which must end though a contact comes and goes."""
JUDGING_S = 3.0
"""The signal that it takes to measure the mains, and to compare the electrodes."""


class StreamWindow:
    """Keeps the newest good rows: `eeg_uv` (rows, channels), `numbers` and `arrival_s` (rows,)."""

    def __init__(
        self, channels: int, rate_hz: float, counter_step: int | None, counter_period: int
    ) -> None:
        self.eeg_uv = np.empty((0, channels))
        self.numbers, self.arrival_s = np.empty(0, np.int64), np.empty(0)
        self.samples = self.samples_lost = 0
        self._rate_hz = rate_hz
        self._counter = SampleCounter(rate_hz, counter_step, counter_period)
        self._waiting_uv, self._waiting_s = self.eeg_uv, self.arrival_s
        self._heard_at = time.perf_counter()

    @property
    def signal_s(self) -> float:
        return self.samples / self._rate_hz

    @property
    def quiet_s(self) -> float:
        return time.perf_counter() - self._heard_at

    def add(self, eeg_uv: NDArray, counters: NDArray, arrival_s: NDArray) -> None:
        """Take in what `BoardConnection.read` returned. A stale row counts as lost."""
        if len(eeg_uv):
            self._heard_at = time.perf_counter()
        self._counter.add(counters, arrival_s)
        numbers, stale = self._counter.take(time.time()).T
        taken = [len(numbers)]
        eeg_uv, self._waiting_uv = np.split(np.concatenate([self._waiting_uv, eeg_uv]), taken)
        arrival_s, self._waiting_s = np.split(np.concatenate([self._waiting_s, arrival_s]), taken)
        if not len(numbers):
            return
        good, newest = stale == 0, slice(-round(_WINDOW_S * self._rate_hz), None)
        self.eeg_uv = np.concatenate([self.eeg_uv, eeg_uv[good]])[newest]
        self.numbers = np.concatenate([self.numbers, numbers[good]])[newest]
        self.arrival_s = np.concatenate([self.arrival_s, arrival_s[good]])[newest]
        self.samples += int(good.sum())
        self.samples_lost = int(numbers[-1]) + 1 - self.samples

    def without_gaps(self) -> NDArray[np.float64]:
        """Interpolate across the gaps in `eeg_uv`, so that hum keeps its phase in a spectrum."""
        places = np.cumsum(np.diff(self.numbers, prepend=self.numbers[0]).clip(0, _LONGEST_BRIDGE))
        every = np.arange(places[-1] + 1)
        return np.column_stack([np.interp(every, places, channel) for channel in self.eeg_uv.T])


def check_cap(
    connection: BoardConnection,
    seconds: float = 5.0,
    *,
    impedance_of: Sequence[str] | None = None,
    mains_hz: float | None = None,
    calibration: DecoderBundle | None = None,
    flicker_channels: Sequence[str] = (),
    show: Callable[[Report, str], None] = lambda report, activity: None,
    should_stop: Callable[[], bool] = lambda: False,
) -> Report | None:
    """Measure impedances, then watch for `seconds`. None if stopped before there was a report.

    An electrode that comes back from being railed or flat has its impedance measured again.
    `connection` is open and stopped, and is left so, with its own settings. `impedance_of` names
    channels, by default all; only a Cyton's are measured. Without `mains_hz`, it is measured from
    the hum. The EEG is compared with that of `calibration`, from `calibration_for`.
    If there are `flicker_channels`, only they are judged.
    `show` is given each interim report, and what is being done.
    """
    channels = impedance_channels(connection, impedance_of)
    most = _MAX_MEASUREMENTS if math.isfinite(seconds) else math.inf
    check = _Check(
        connection, channels, most, mains_hz, calibration, flicker_channels, show, should_stop
    )
    try:
        if channels:
            check.watch(0, MIN_SECONDS)
        while True:
            check.sweep()
            check.watch(seconds, JUDGING_S)
            if should_stop() or not check.due():
                break
    except InputError as error:  # The board had answered, so this is no fault of the input.
        raise SynaptickError(str(error)) from error
    return check.report


def calibration_for(decoder: Path, channels: Sequence[str]) -> DecoderBundle:
    """Load the decoder that a session with these `channels` would use, or refuse if none fits."""
    bundle = open_decoder(decoder, channels, owner="The board")
    match_channels(bundle.channels, channels, "The board")
    return bundle


def with_likeness(
    report: Report, eeg_uv: NDArray, rate_hz: float, calibration: DecoderBundle | None
) -> Report:
    """Add what shows only between the channels of `eeg_uv` (samples, channels), or in a decoder."""
    is_judged = [each.used and not each.is_dead for each in report.electrodes]
    names = [each.name for each in compress(report.electrodes, is_judged)]
    live_uv = eeg_uv[:, is_judged]
    if len(eeg_uv) < JUDGING_S * rate_hz or not names:
        return report
    trouble = find_bridges(live_uv, rate_hz, names)
    # A dead electrode has to be mended first, and would make the whole cap look unfamiliar.
    if calibration and not trouble.reason and len(names) == len(report.electrodes):
        trouble = compare_with_calibration(eeg_uv, rate_hz, names, calibration)
    return report.with_trouble(trouble)


def impedance_channels(connection: BoardConnection, names: Sequence[str] | None) -> list[int]:
    if not connection.is_cyton:
        if names:
            raise InputError(f"Impedance can be measured on a Cyton, not on '{connection.name}'.")
        return []
    wanted = connection.channels if names is None else names
    return sorted(set(match_channels(wanted, connection.channels, "The board")))


class _Check:
    def __init__(
        self,
        connection: BoardConnection,
        impedance_of: Sequence[int],
        most_measurements: float,
        mains_hz: float | None,
        calibration: DecoderBundle | None,
        flicker_channels: Sequence[str],
        show: Callable[[Report, str], None],
        should_stop: Callable[[], bool],
    ) -> None:
        self.report: Report | None = None
        self._board, self._mains_hz, self._calibration = connection, mains_hz, calibration
        self._flicker_channels = flicker_channels
        self._show, self._should_stop = show, should_stop
        self._impedance_of, self._most_measurements = impedance_of, most_measurements
        self._kohms: dict[int, float] = {}
        self._measurements: Counter[int] = Counter()
        self._dead: set[int] = set()

    def due(self) -> list[int]:
        """List the channels whose impedance can and must be measured."""
        return [c for c in self._unmeasured() if self._measurements[c] < self._most_measurements]

    def _unmeasured(self) -> list[int]:
        return [c for c in self._impedance_of if c not in self._kohms and c not in self._dead]

    def watch(self, seconds: float, needed_s: float) -> None:
        """Measure the signal for `seconds`, or until an impedance falls due."""

        def update(window: StreamWindow) -> bool:
            if window.signal_s < MIN_SECONDS:
                return False
            report = self._measure(window)
            self._dead = {c for c, each in enumerate(report.electrodes) if each.is_dead}
            self._forget(self._dead)
            self._publish(report, "Watching")
            return bool(self.due())

        self._stream(seconds, needed_s, update)

    def _forget(self, dead: set[int]) -> None:
        """Drop the impedances of electrodes that came off, since their contact will be new."""
        self._kohms = {
            channel: kohm for channel, kohm in self._kohms.items() if channel not in dead
        }

    def sweep(self) -> None:
        """Measure impedances one by one, since test currents would add up in the reference."""
        board, channels, gains = self._board, self.due(), self._board.gains or ()
        disturbed = False
        try:
            for done, channel in enumerate(channels):
                if self._should_stop():
                    break
                name = board.channels[channel]
                self._publish(self.report, f"Impedance of {name}, {done + 1} of {len(channels)}")
                board.command(cyton_protocol.current_on_command(channel))
                disturbed, kohm = True, self._impedance(channel)
                if kohm is not None:
                    self._kohms[channel] = kohm
                if not self._should_stop():  # One that was cut short is still due.
                    self._measurements[channel] += 1
                board.command(
                    cyton_protocol.current_off_command(channel)
                    + cyton_protocol.settings_command(channel, gains[channel])
                )
            own = setup_commands(board.name, len(gains), None, board.settings.commands)
            for text in own if disturbed else ():
                board.command(text)
        except BaseException:
            # There is no telling what the board took. Connecting afresh resets it and sets it up.
            with suppress(SynaptickError):
                self._board.open()
            raise
        self._publish(self.report, "Watching")

    def _impedance(self, channel: int) -> float | None:
        window = self._stream(0, _IMPEDANCE_S, lambda _: False)
        if window.signal_s < _IMPEDANCE_S:
            return None
        others = self._measure(window).electrodes
        self._forget({c for c, each in enumerate(others) if each.is_dead})
        voltage_uv = window.eeg_uv[:, channel]
        clipped = np.abs(voltage_uv).max() >= electrode_report.RAILED * cyton_protocol.REFERENCE_UV
        if clipped or voltage_uv.std() < electrode_report.FLAT_UV:
            return None  # The current does not show, which would read as a perfect contact.
        time_s = window.numbers / self._board.rate_hz
        return electrode_report.impedance_kohm(voltage_uv, time_s)

    def _stream(
        self, seconds: float, needed_s: float, update: Callable[[StreamWindow], bool]
    ) -> StreamWindow:
        """Stream for `seconds`, and on until `needed_s` of signal has come, or `update` is true."""
        board = self._board
        window = StreamWindow(
            len(board.channels), board.rate_hz, board.counter_step, board.counter_period
        )
        ends_at = time.perf_counter() + seconds
        board.start()
        try:
            time.sleep(_POLL_S)
            board.read()  # The port may have held the end of the last stream.
            while time.perf_counter() < ends_at or window.signal_s < needed_s:
                if self._should_stop():
                    break
                time.sleep(_POLL_S)
                window.add(*board.read())
                if board.is_unplugged():
                    raise SynaptickError("The dongle was unplugged. Plug it in and check again.")
                if window.signal_s < needed_s and window.quiet_s > _GIVE_UP_S:
                    raise SynaptickError(
                        f"The board sent nothing for {_GIVE_UP_S:g} s. Check its switch and "
                        "battery, and bring it nearer the dongle."
                    )
                if update(window):
                    break
        finally:
            board.stop()
        return window

    def _measure(self, window: StreamWindow) -> Report:
        board, eeg_uv = self._board, window.without_gaps()
        wrong_hz = board.rate_meter.wrong_hz
        mains_hz = self._mains_hz or measure_mains(eeg_uv, board.rate_hz)
        report = Report(
            electrode_report.measure_electrodes(
                eeg_uv, board.channels, board.rate_hz, mains_hz, board.rails_uv
            ),
            mains_hz,
            window.samples,
            window.samples_lost,
            electrode_report.burst_ms(window.arrival_s, board.rate_hz),
            silent=window.quiet_s > _SILENT_S,
            latency_advice=latency_advice(board.port) if board.is_cyton else "",
            wrong_rate=wrong_rate_advice(wrong_hz, board.rate_hz) if wrong_hz else "",
            stand_in=board.stand_in,
        )
        if self._flicker_channels:
            report = report.judged_for_flicker(self._flicker_channels)
        return with_likeness(report, eeg_uv, board.rate_hz, self._calibration)

    def _publish(self, report: Report | None, activity: str) -> None:
        if not report:
            return
        due, electrodes = self.due(), list(report.electrodes)
        for channel, kohm in self._kohms.items():
            electrodes[channel] = replace(electrodes[channel], impedance_kohm=kohm)
        for channel in set(self._unmeasured()) - set(due):
            electrodes[channel] = replace(electrodes[channel], faults=("unsteady",))
        names = tuple(electrodes[channel].name for channel in due)
        self.report = replace(report, electrodes=tuple(electrodes), impedance_due=names)
        self._show(self.report, activity)
