"""A thread that keeps a board streaming, and tells the operator what is wrong with the stream."""

import logging
import math
import threading
import time
from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from main.support.errors import InputError, SynaptickError
from main.support.system import elapsed_s
from modules.acquisition.openbci.board import BoardConnection
from modules.acquisition.openbci.counter import SampleCounter, wrong_rate_advice
from modules.acquisition.openbci.ports import latency_advice
from modules.labels import Link

_SHORTEST_GAP_S = 0.002
"""Between two reads by `take`, however short the tick."""
_REST_S = 0.1
"""Between two reads by the thread."""
_PORT_CHECK_S = 0.1
_SILENCE_S = 0.75
"""Longer than a USB driver's longest burst."""
_RETRY_S = 0.25
_LONGEST_HANDSHAKE_S = 8.0

_REPEAT_S = 10.0
_BURST_S = 0.1
_BURSTS_IN_A_ROW = 3
_CORRUPT_UV = 1000.0
"""A wrong top byte moves one sample by 1,465 uV or more."""
_USUAL_STEPS, _STEPS_RECALLED = 3.0, 16
"""Hum and muscle also go that far and back, so the limit grows with the largest recent step."""
_RADIO_ADVICE = (
    "Bring the dongle nearer the board on a USB extension, away from Wi-Fi and USB 3 devices, "
    "and check the battery."
)


class BoardLink:
    """Reads, numbers and queues a board's rows, and reconnects when they stop.

    BrainFlow holds one lock for all its calls, through a whole handshake. So after `connect`,
    the thread makes every call that can block. `take` reads for itself, to have the newest rows,
    but only while the board streams and the thread rests.
    """

    def __init__(self, board: BoardConnection, log: logging.Logger, patience_s: float) -> None:
        self.status = Link.CONNECTING
        self.faults = FaultReporter(board, log)
        self._board, self._patience_s = board, patience_s
        self._counter = SampleCounter(board.rate_hz, board.counter_step, board.counter_period)
        self._no_rows = np.empty((0, len(board.channels))), np.empty((0, 2), np.int64)
        self._unnumbered = self._no_rows[0]
        self._arrivals = np.empty(0)
        self._ready: deque[tuple[NDArray, ...]] = deque()
        self.arrived_at = 0.0
        """When BrainFlow received the newest row that was taken, on `perf_counter`."""
        self._wanted = self._outage = False
        self._first_number: int | None = None
        self._read_at = self._heard_at = -math.inf
        self._board_in_use = threading.Lock()
        self._board_in_use.acquire()  # The thread's, except while it rests between two reads.
        self._error: Exception | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="board", daemon=True)

    def connect(self) -> None:
        """Make the first connection, or raise an InputError that says why not. This blocks."""
        try:
            self._open()
        except InputError:
            self._board.close()
            raise
        self._thread.start()

    def take(self, most: int) -> tuple[NDArray, NDArray]:
        """Return up to `most` rows: microvolts (n, channels), and number and staleness (n, 2).

        The recording starts at the first call. Earlier rows are neither kept nor counted.
        """
        if self._error:
            raise SynaptickError(f"Reading the board failed: {self._error}") from self._error
        self._read_if_free()
        self._wanted = True
        if not self._ready:
            return self._no_rows
        blocks = [self._ready.popleft() for _ in range(len(self._ready))]
        joined = map(np.concatenate, zip(*blocks, strict=True)) if blocks[1:] else blocks[0]
        eeg, clock, arrivals = joined
        self.arrived_at = float(arrivals[min(most, len(eeg)) - 1])
        if len(eeg) <= most:
            return eeg, clock
        self._ready.appendleft((eeg[most:], clock[most:], arrivals[most:]))
        return eeg[:most], clock[:most]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(_LONGEST_HANDSHAKE_S)

    def _read_if_free(self) -> None:
        now = elapsed_s()
        # After a freeze the thread reads first, since it must explain the gap.
        is_due = _SHORTEST_GAP_S <= now - self._read_at < _SILENCE_S or not self._wanted
        if is_due and self._board_in_use.acquire(blocking=False):
            try:
                self._read()
                self._pass_on(now)
            except Exception as error:
                self._error = error
            finally:
                self._board_in_use.release()

    def _serve(self) -> None:
        try:
            while not self._closing.is_set():
                self._stream()
                self._board.disconnect()
                self._pass_on(math.inf)
                self._counter.restart()
                self._outage = True
                self._reconnect()
        except Exception as error:
            self._error = error
        finally:
            self._board.close()

    def _open(self) -> None:
        self._board.open(self._closing.is_set)
        try:
            self._board.start()
        except InputError:
            self._board.disconnect()
            raise

    def _stream(self) -> None:
        """Read and queue rows until the board is unplugged or stays silent, or the link closes."""
        self._heard_at = checked_at = now = elapsed_s()
        while self._rest():
            before, now = now, elapsed_s()
            if now - before > _SILENCE_S:  # It was this computer that stopped, not the board.
                self._heard_at = min(now, self._heard_at + now - before)
                self.faults.warn(
                    "lost",  # Of this kind, so that the radio is not blamed for the gap as well.
                    f"This computer slept or was frozen for {now - before:,.1f} s. Any samples "
                    "that were lost are recorded as a gap. Switch sleep off during sessions.",
                    every_s=0,
                )
            self._read()
            self._pass_on(now)
            if now - max(checked_at, self._heard_at) < _PORT_CHECK_S:
                continue
            checked_at = now
            if self._board.is_unplugged():  # The driver's thread now spins until it is released.
                self._lose(Link.UNPLUGGED, "The dongle is unplugged. Plug it back in")
                return
            if now - self._heard_at > _SILENCE_S and self.status != Link.SILENT:
                self._lose(
                    Link.SILENT,
                    "The board has gone silent. Check its switch and battery, and bring it nearer",
                )
            # A board that lost power must be restarted.
            if now - self._heard_at > self._patience_s:
                return

    def _rest(self) -> bool:
        """Sleep until the next read is due. Return False if the link is closing."""
        self._board_in_use.release()
        closing = self._closing.wait(_REST_S)
        self._board_in_use.acquire()
        return not closing

    def _read(self) -> None:
        earliest, self._read_at = self._read_at, elapsed_s()
        eeg, counters, unix_times = self._board.read()
        if not len(eeg):
            return
        # The wall clock can be set during a session, and that must not look like loss.
        ages_s, now = time.time() - unix_times, elapsed_s()
        times = np.minimum(np.maximum(now - ages_s, earliest), now)
        self._counter.add(counters, times)
        self._unnumbered = np.concatenate([self._unnumbered, eeg])
        self.faults.inspect_arrival(times)
        self._arrivals = np.concatenate(
            [self._arrivals, times + (time.perf_counter() - elapsed_s())]
        )
        self.status, self._heard_at = Link.STREAMING, now

    def _pass_on(self, now: float) -> None:
        if not len(self._unnumbered) or not len(clock := self._counter.take(now)):
            return
        eeg, self._unnumbered = self._unnumbered[: len(clock)], self._unnumbered[len(clock) :]
        arrivals, self._arrivals = self._arrivals[: len(clock)], self._arrivals[len(clock) :]
        outage, self._outage = self._outage, False
        if not self._wanted:
            return
        if self._first_number is None:
            self._first_number = int(clock[0, 0])
        clock[:, 0] -= self._first_number
        self._ready.append((eeg.astype(np.float32), clock, arrivals))
        self.faults.inspect_rows(eeg, clock, outage)

    def _lose(self, status: Link, advice: str) -> None:
        self.status, self._outage = status, True
        self.faults.warn(status.name, f"{advice}; the session will go on by itself.", every_s=2)

    def _reconnect(self) -> None:
        while not self._closing.wait(_RETRY_S):
            status_if_failed = Link.UNPLUGGED
            try:
                self._board.find_port()
                self.status, status_if_failed = Link.CONNECTING, Link.SILENT
                self._open()
                return
            except InputError as error:
                if self._closing.is_set():
                    return
                self.status = status_if_failed
                self.faults.warn(f"retry {self.status.name}", f"Still trying. {error}", every_s=30)


class FaultReporter:
    """Counts lost and stale rows, and warns of each kind of fault at most every ten seconds."""

    def __init__(self, board: BoardConnection, log: logging.Logger) -> None:
        self.lost = self.stale = 0
        self.wrong_hz: float | None = None
        """The last measured rate that was far from the declared one."""
        self.rows = self.rows_at_wrong_rate = 0
        """A passing fault of the link must not brand a whole recording as having the wrong rate."""
        self._board, self._log = board, log
        self._warned_at: dict[str, float] = {}
        self._number = -1
        self._recent = np.empty((0, len(board.channels)))
        self._arrived = math.inf
        self._bursts = 0
        self._paced = False

    def warn(self, kind: str, message: str, every_s: float = _REPEAT_S) -> None:
        now = time.perf_counter()
        if kind not in self._warned_at or now - self._warned_at[kind] >= every_s:
            self._warned_at[kind] = now
            self._log.warning("%s", message)

    def inspect_rows(self, eeg: NDArray, clock: NDArray, outage: bool) -> None:
        """Warn of lost, stale and corrupt rows. `eeg` is (n, channels) and `clock` is (n, 2)."""
        lost = int(clock[-1, 0]) - self._number - len(clock)
        stale = int(clock[:, 1].sum())
        self._number = int(clock[-1, 0])
        self.lost += lost
        self.stale += stale
        if outage:
            missing_s = lost / self._board.rate_hz
            self._log.warning("The signal is back. %d samples (%.1f s) were lost.", lost, missing_s)
        elif lost:
            self.warn("lost", f"Samples lost on the way: {self.lost:,} so far. {_RADIO_ADVICE}")
        if stale:
            self.warn(
                "stale",
                f"Rows whose channels 9-16 are stale: {self.stale:,} so far. {_RADIO_ADVICE}",
            )
        if self._board.is_cyton:
            self._find_corruption(eeg)

    def inspect_arrival(self, times: NDArray) -> None:
        """Warn of bursts and of a wrong rate, given each row's time of arrival in seconds."""
        for arrived in times.tolist():
            self._inspect_wait(arrived - self._arrived)
            self._arrived = arrived
        self.rows += len(times)
        if measured_hz := self._board.rate_meter.wrong_hz:
            self.rows_at_wrong_rate += len(times)
            self.wrong_hz = measured_hz
            self.warn("rate", wrong_rate_advice(measured_hz, self._board.rate_hz), every_s=60)

    def _inspect_wait(self, wait_s: float) -> None:
        """Count bursts. Two consecutive rows at the board's own pace reset the count."""
        was_paced, self._paced = self._paced, 0.5 / self._board.rate_hz < wait_s <= _BURST_S
        if wait_s > _BURST_S:
            self._bursts += 1
        elif was_paced and self._paced:
            self._bursts = 0
        if self._bursts >= _BURSTS_IN_A_ROW and wait_s > _BURST_S and self._board.is_cyton:
            self.warn(
                "bursts",
                f"Samples come in bursts {wait_s * 1e3:.0f} ms apart, so the cursor lags. "
                + latency_advice(self._board.port),
                every_s=math.inf,
            )

    def _find_corruption(self, eeg: NDArray) -> None:
        rows = np.concatenate([self._recent, eeg])
        self._recent = rows[-_STEPS_RECALLED - 2 :]
        steps = np.diff(rows, axis=0)
        if len(steps) < _STEPS_RECALLED + 2 or np.abs(steps).max() < _CORRUPT_UV:
            return
        there, back = steps[_STEPS_RECALLED:-1], steps[_STEPS_RECALLED + 1 :]
        usual = sliding_window_view(np.abs(steps[:-2]), _STEPS_RECALLED, axis=0).max(axis=2)
        is_far = np.abs(there) > _CORRUPT_UV + _USUAL_STEPS * usual
        lone = is_far & (np.abs(there + back) < np.abs(there) / 4)
        if lone.any():
            name = self._board.channels[int(lone.any(axis=0).argmax())]
            self.warn(
                "corrupt",
                f"One sample of {name} jumped by {np.abs(there[lone]).max():,.0f} uV, as a "
                f"corrupt byte does; it is recorded as it came. {_RADIO_ADVICE}",
            )
