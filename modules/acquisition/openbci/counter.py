"""A board's true sample numbers and rate, from its wrapping counter and the host's time stamps.

The counter is exact, but blind to whole turns. A time stamp can be late, but never early. So
the counter places a row within a turn, and lateness that does not go away counts the turns.
"""

import math
import statistics
from collections import deque
from itertools import islice

import numpy as np
from numpy.typing import NDArray

COUNTER_PERIOD = 256
SETTLE_S = 0.15
"""How long a doubtful row waits for those behind it, which may show it was only delayed."""
_LONGEST_DELAY_S = 0.75
"""More than a USB driver's longest burst, and less than a Cyton counter's turn."""
_PACED_WITHIN_S = 0.02
"""Rows that arrive as they are sampled differ in lateness by no more than a USB driver's wait."""
_MOST_DRIFT = 0.05
"""How much slower than its nominal rate a board may run."""

_SPAN_S = 1.0
_SPANS_KEPT, _SPANS_NEEDED = 7, 3
_LONGEST_SPAN_S = 2.0
"""A longer one holds an outage."""
_MOST_RATIO = 1.2


class SampleCounter:
    """Numbers rows from 0, leaving gaps where rows were lost.

    `counter_step` is 2 with a Daisy, else 1; or None to go by time alone, which shows only gaps
    of 0.75 s or more. The counter wraps at `period`. Regular rows are numbered at once. One whose
    counter jumps waits for the next row, and a late one until `SETTLE_S` after those behind it
    have stopped catching up.
    """

    def __init__(
        self, rate_hz: float, counter_step: int | None, period: int = COUNTER_PERIOD
    ) -> None:
        self._rate_hz, self._step = rate_hz, counter_step
        self._turn = period // counter_step if counter_step else 1
        self._waiting: deque[tuple[int, float]] = deque()
        self._number = -1
        self._count = self._last_seen = 0
        self._origin = math.inf
        """When row 0 would have come with the least delay seen lately."""
        self._restarted = True
        self._backlog = 0
        """How many of the waiting rows are known to be late only because a buffer held them."""

    def add(self, counters: NDArray, times: NDArray) -> None:
        """Take in rows' counters, and when they arrived by a clock that counts sleep: both (n,)."""
        counts = counters // self._step if self._step else np.zeros_like(counters)
        self._waiting.extend(zip(counts.tolist(), times.tolist(), strict=True))

    def take(self, now: float) -> NDArray[np.int64]:
        """The sample number and staleness (n, 2) of the oldest rows not yet taken.

        A `now` of infinity takes them all.
        """
        rows = []
        while self._waiting and (row := self._place(now)):
            rows.append(row)
        return np.array(rows, np.int64).reshape(-1, 2)

    def restart(self) -> None:
        """Note a restart of the counter, so that time measures the gap. Take all rows first."""
        self._restarted = True

    def _place(self, now: float) -> tuple[int, bool] | None:
        """Number the oldest waiting row, or return None if it must wait."""
        seen, arrived = self._waiting[0]
        count, stale = seen, False
        if not self._restarted and self._advance(self._count, seen) != 1:
            if len(self._waiting) == 1 and now < math.inf:
                return None
            stale = self._step == 2 and seen == self._last_seen
            count = self._true_count(seen, stale)
        number = self._number + (1 if self._restarted else self._advance(self._count, count))
        late_s = arrived - number / self._rate_hz - self._origin
        if self._number >= 0 and (self._restarted or late_s > _LONGEST_DELAY_S):
            if (unseen := 0 if self._backlog else self._unseen_rows(number, count, now)) is None:
                return None
            number += unseen
        elif late_s < -_LONGEST_DELAY_S:  # It would have arrived before it was sampled.
            number = self._number + 1
        self._waiting.popleft()
        self._number, self._count, self._last_seen, self._restarted = number, count, seen, False
        if self._backlog:  # Its lateness says nothing of the board's rate.
            self._backlog -= 1
        else:
            drifted = self._origin + _MOST_DRIFT / self._rate_hz
            self._origin = min(drifted, arrived - number / self._rate_hz)
        return number, stale

    def _advance(self, before: int, after: int) -> int:
        """Rows from one count to the next: from 1 to a whole turn."""
        return (after - before - 1) % self._turn + 1

    def _true_count(self, seen: int, stale: bool) -> int:
        """Infer what an irregular row's counter should have read, from the next row."""
        if len(self._waiting) == 1 or (stale and self._waiting[1][0] == seen):
            return self._count + 1 if stale else seen
        following = self._waiting[1][0]
        if stale:  # A Daisy row that lost its first packet keeps the last row's counter.
            return following - 1
        next_is_stale = self._step == 2 and following == seen
        if self._advance(self._count, following) == 2 and not next_is_stale:
            return self._count + 1  # It is corrupt: no checksum guards the counter.
        return seen

    def _unseen_rows(self, number: int, count: int, now: float) -> int | None:
        """Count the rows lost before the oldest waiting row, beyond those that its counter shows.

        None if that cannot be told yet.
        """
        ahead, arrived, rush_ended_at = self._look_ahead(count)
        if now - rush_ended_at < SETTLE_S:
            return None
        late_s = arrived - (number + ahead) / self._rate_hz - self._origin
        late_rows = float(late_s.min()) * self._rate_hz
        if self._restarted:
            return max(0, round(late_rows))
        if late_s.min() <= _LONGEST_DELAY_S:
            self._backlog = int(np.argmax(late_s <= _LONGEST_DELAY_S))
            return 0
        if number == self._number + 1:
            # These rows may have sat in a buffer while the host stalled or slept. Only those
            # that come after them can show it.
            is_last = arrived[-1] - rush_ended_at <= SETTLE_S
            if is_last and now < math.inf:
                return None
            self._backlog = self._rows_before_overflow(ahead, arrived, late_s)
            if is_last and self._step and not self._backlog:
                self._backlog = len(ahead)
            if self._backlog:
                return 0
        delay_rows = _LONGEST_DELAY_S * self._rate_hz
        if delay_rows < self._turn < 2 * delay_rows:  # The fewest turns that leave a usual delay.
            return math.ceil((late_rows - delay_rows) / self._turn) * self._turn
        return round(late_rows / self._turn) * self._turn

    def _look_ahead(self, count: int) -> tuple[NDArray, NDArray, float]:
        """The waiting rows, up to the first that came `SETTLE_S` after they stopped catching up.

        Returns how far the counter puts each one after the oldest, when each arrived, and when
        they stopped catching up.
        """
        last_seen, rush_ended_at = self._waiting[0]
        ahead, arrivals, lag_s = [0], [rush_ended_at], rush_ended_at
        for seen, arrived in islice(self._waiting, 1, None):
            stale = self._step == 2 and seen == last_seen
            advance = 1 if stale else self._advance(count, seen)
            count, last_seen = count + advance, seen
            ahead.append(ahead[-1] + advance)
            arrivals.append(arrived)
            if arrived - rush_ended_at > SETTLE_S:
                break
            if arrived - ahead[-1] / self._rate_hz < lag_s - SETTLE_S:
                lag_s, rush_ended_at = arrived - ahead[-1] / self._rate_hz, arrived
        return np.array(ahead), np.array(arrivals), rush_ended_at

    def _rows_before_overflow(self, ahead: NDArray, arrived: NDArray, late_s: NDArray) -> int:
        """Count the rows that a full buffer kept before it lost the rest; 0 if none overflowed."""
        rushed = arrived - arrived[0] < (ahead + 1) / self._rate_hz / 2
        jumps = np.diff(ahead) * rushed[:-1]
        if jumps.max(initial=0) > 1:
            return int(jumps.argmax()) + 1  # Smaller jumps are the radio's ordinary losses.
        if late_s[0] - late_s.min() > _LONGEST_DELAY_S:  # The counter hides it: go by the pace.
            return int(np.argmax(late_s < late_s.min() + _PACED_WITHIN_S))
        return 0


class RateMeter:
    """Measures second by second, so that a stall or a backlog cannot pass for a rate.

    Where `counter_step` is known, rows that were lost on the way count too.
    """

    def __init__(
        self, declared_hz: float, counter_step: int | None, period: int = COUNTER_PERIOD
    ) -> None:
        self._declared_hz, self._step, self._period = declared_hz, counter_step, period
        self._rates_hz: deque[float] = deque(maxlen=_SPANS_KEPT)
        self._began_at: float | None = None
        self._rows = self._counter = self._repeats = 0
        self.wrong_hz: float | None = None
        """The measured rate, if it is far from the declared one."""

    def add(self, counters: NDArray, times: NDArray) -> None:
        """Take in the counters of one read, and the seconds at which they arrived: both (n,)."""
        if not len(times):
            return
        if self._step:
            for counter in counters.tolist():
                advance = (counter - self._counter) % self._period // self._step
                # A stale row repeats a counter, and the next one's advance includes it.
                self._rows += max(1, advance - self._repeats)
                self._repeats = 0 if advance else self._repeats + 1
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
        """Set `wrong_hz` if the rate in every recent second is off in the same direction."""
        ratios = [rate_hz / self._declared_hz for rate_hz in self._rates_hz]
        is_off = min(ratios) > _MOST_RATIO or max(ratios) < 1 / _MOST_RATIO
        is_sure = len(ratios) >= _SPANS_NEEDED
        self.wrong_hz = statistics.median(self._rates_hz) if is_off and is_sure else None


def wrong_rate_advice(measured_hz: float, declared_hz: float) -> str:
    return (
        f"About {measured_hz:.0f} samples arrive each second, but the board is declared at "
        f"{declared_hz:g} Hz, so times and frequencies are wrong. Check board, and switch the "
        "board off and on."
    )
