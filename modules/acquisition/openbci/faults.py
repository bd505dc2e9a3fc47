"""Telling the operator what is wrong with a board's stream, and what to do, without nagging."""

import logging
import math
import time

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from modules.acquisition.openbci.board import BoardConnection
from modules.acquisition.openbci.ports import latency_advice
from modules.acquisition.openbci.rate_meter import wrong_rate_advice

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


class FaultReporter:
    """Counts lost and stale rows, and warns of each kind of fault at most every ten seconds."""

    def __init__(self, board: BoardConnection, log: logging.Logger) -> None:
        self.lost = self.stale = 0
        self.wrong_hz: float | None = None
        """The last measured rate that was far from the declared one."""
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
        """`eeg` is (n, channels) and `clock` (n, 2). A gap after an `outage` has its own cause."""
        lost = int(clock[-1, 0]) - self._number - len(clock)
        stale = int(clock[:, 1].sum())
        self._number, self.lost, self.stale = (
            int(clock[-1, 0]),
            self.lost + lost,
            self.stale + stale,
        )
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
        """`times` are when the rows of one read arrived, in seconds."""
        for arrived in times.tolist():
            self._inspect_wait(arrived - self._arrived)
            self._arrived = arrived
        if measured_hz := self._board.rate_meter.wrong_hz:
            self.wrong_hz = measured_hz
            self.warn("rate", wrong_rate_advice(measured_hz, self._board.rate_hz), every_s=60)

    def _inspect_wait(self, wait_s: float) -> None:
        """Two rows in a row that each come at the board's own pace end a run of bursts."""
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
