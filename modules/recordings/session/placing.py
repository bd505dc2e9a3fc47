"""The sample of the EEG at which each mark was made.

Only what a replay repeats is used: each tick's time and slot, and the samples that it brought.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.session_format import TASK, TICK_SLOT
from main.timer import TICK_TIME
from modules.recordings.session.marks import Mark
from modules.recordings.session.task import RecordedTask

_NEAR_S = 2.0
"""Arrivals this near to a mark place it: longer than a link's bursts, too short for any drift."""
_OLDEST_S, _NEWEST_S = 60.0, 1.0
"""How far before and after the tick that took it a mark's own time is believed."""
_PACE_TOLERANCE = 0.1
_CLOCK_STEP_S = 0.25


def place_marks(
    session: Session, marks: Sequence[Mark], positions: NDArray, rate_hz: float
) -> list[int]:
    """Each mark's sample. `positions` is the sample number of each record of eeg.bin.

    One with no time of its own, such as a change, is at the first sample that its tick brought.
    """
    if not marks:
        return []
    so_far = RecordedTask(session).samples_so_far(positions)
    is_timed = session.has(TASK, TICK_TIME) and session.has(TASK, TICK_SLOT) and session.manifest
    clock = _Arrivals(session, so_far - 1, rate_hz) if is_timed else None
    samples = []
    for mark in marks:
        sample = clock.sample_at(mark.time_ns, mark.tick) if clock and mark.time_ns else None
        if sample is None:
            sample = int(so_far[mark.tick - 1]) if mark.tick else 0
        samples.append(min(max(sample, 0), int(positions[-1])))
    return samples


class _Arrivals:
    """When each tick began, and the newest sample that had come by then."""

    def __init__(self, session: Session, newest: NDArray, rate_hz: float) -> None:
        dt_s = session.manifest["dt_us"] / 1e6
        self._newest, self._rate_hz = newest, rate_hz
        self._wall_s = np.nan_to_num(session.column(TASK, TICK_TIME) / 1e9)
        self._session_s = np.nan_to_num(session.column(TASK, TICK_SLOT) * dt_s)
        self._arrivals = np.flatnonzero(np.diff(newest, prepend=-1) > 0)
        self._near, self._oldest = max(2, round(_NEAR_S / dt_s)), max(2, round(_OLDEST_S / dt_s))

    def sample_at(self, time_ns: int, taken_at: int) -> int | None:
        """None if the time cannot be right for a mark that the tick `taken_at` took."""
        time_s, wall_s = time_ns / 1e9, self._wall_s
        if not (len(self._arrivals) and -_NEWEST_S <= wall_s[taken_at] - time_s <= _OLDEST_S):
            return None
        first = max(0, taken_at - self._oldest)
        earlier = np.flatnonzero(wall_s[first : taken_at + 1] <= time_s)
        tick = first + int(earlier[-1]) if len(earlier) else first
        known = int(self._newest[tick])
        if not self._is_on_the_clock(tick):
            return known
        # The arrival on either side is included, since in an outage there is none near.
        start, stop = self._arrivals.searchsorted([tick - self._near, tick + self._near])
        around = self._arrivals[max(0, start - 1) : stop + 1]
        lead_s = wall_s[around] - self._session_s[around] - (wall_s[tick] - self._session_s[tick])
        if not len(ticks := around[lead_s > -_CLOCK_STEP_S]):
            return known
        # No sample arrives before it is taken, so the promptest arrival tells the time best.
        sample = np.max(self._newest[ticks] + (time_s - wall_s[ticks]) * self._rate_hz)
        return round(float(np.clip(sample, known, self._newest[around[-1]])))

    def _is_on_the_clock(self, tick: int) -> bool:
        """Not under --fast. session.json cannot tell, as a replay has the original's times."""
        near = slice(max(0, tick - self._near), tick + self._near)
        wall_s, session_s = np.diff(self._wall_s[near]), np.diff(self._session_s[near])
        if not len(wall_s):
            return False
        return bool(abs(np.median(wall_s - session_s)) <= _PACE_TOLERANCE * session_s.min())
