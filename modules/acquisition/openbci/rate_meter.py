"""The rate at which a board really samples. BrainFlow declares one, and never checks it."""

import statistics
from collections import deque

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.openbci.counter import COUNTER_PERIOD

_SPAN_S = 1.0
_SPANS_KEPT, _SPANS_NEEDED = 7, 3
_LONGEST_SPAN_S = 2.0
"""A longer one holds an outage."""
_MOST_RATIO = 1.2


class RateMeter:
    """Measures second by second, so that a stall or a backlog cannot pass for a rate.

    Where `counter_step` is known, rows that were lost on the way count too.
    """

    def __init__(self, declared_hz: float, counter_step: int | None) -> None:
        self._declared_hz, self._step = declared_hz, counter_step
        self._rates_hz: deque[float] = deque(maxlen=_SPANS_KEPT)
        self._began_at: float | None = None
        self._rows = self._counter = 0
        self.wrong_hz: float | None = None
        """The measured rate, if it is far from the declared one."""

    def add(self, counters: NDArray, times: NDArray) -> None:
        """Take in the counters of one read, and the seconds at which they arrived: both (n,)."""
        if not len(times):
            return
        if self._step:
            for counter in counters.tolist():
                self._rows += max(1, (counter - self._counter) % COUNTER_PERIOD // self._step)
                self._counter = counter
        else:
            self._rows += len(times)
        # The newest row of a read has waited least, so bursts do not bias a span between two.
        now = float(times[-1])
        span_s = -np.inf if self._began_at is None else now - self._began_at
        if 0 <= span_s < _SPAN_S:
            return
        if _SPAN_S <= span_s <= _LONGEST_SPAN_S:
            self._rates_hz.append(self._rows / span_s)
            self._judge()
        self._began_at, self._rows = now, 0

    def _judge(self) -> None:
        """Only if every second is off to the same side, as it is when the rate itself is wrong."""
        ratios = [rate_hz / self._declared_hz for rate_hz in self._rates_hz]
        is_off = min(ratios) > _MOST_RATIO or max(ratios) < 1 / _MOST_RATIO
        is_sure = len(ratios) >= _SPANS_NEEDED
        self.wrong_hz = statistics.median(self._rates_hz) if is_off and is_sure else None


def wrong_rate_advice(measured_hz: float, declared_hz: float) -> str:
    return (
        f"About {measured_hz:.0f} samples arrive each second, but the board is declared at "
        f"{declared_hz:g} Hz, so times and frequencies are wrong. Check board, take any change of "
        "rate out of commands, and switch the board off and on."
    )
