"""The few shared integers through which a session's processes steer it."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

_END, _PAUSE, _WAITING, _ATTENDED, _OVERRUNS, _ARRIVAL, _CURSORS = range(7)


class Control:
    """Requests to end or pause, the count of late ticks, and how far each observer has read."""

    RUNNING: Final = 0
    COMPLETED: Final = 1
    STOPPED: Final = 2
    FAILED: Final = 3
    INTERRUPTED: Final = 4
    STATUS_NAMES: Final = ("running", "completed", "stopped", "failed", "interrupted")

    def __init__(self, memory: NDArray[np.uint8] | None = None) -> None:
        if memory is None:
            memory = np.zeros(self.nbytes(0), np.uint8)
        self._words = memory.data.cast("q")

    def __reduce__(self) -> tuple[type, tuple[()]]:
        # A module is pickled before it is attached to the session's memory.
        return Control, ()

    @staticmethod
    def nbytes(observers: int) -> int:
        return 8 * (_CURSORS + observers)

    @property
    def end(self) -> int:
        """Why the session is to end, or RUNNING."""
        return self._words[_END]

    def request_end(self, reason: int) -> None:
        """End the session for `reason`, unless a reason has been given already."""
        if not self._words[_END]:
            self._words[_END] = reason

    @property
    def paused(self) -> bool:
        return bool(self._words[_PAUSE])

    def request_pause(self, paused: bool) -> None:
        self._words[_PAUSE] = paused
        if not paused:
            self._words[_WAITING] = False

    def wait_for_start(self) -> None:
        """Begin paused, for an operator who has a console."""
        self._words[_PAUSE] = self._words[_WAITING] = self._words[_ATTENDED] = True

    def leave_unattended(self) -> None:
        """Record that the operator's console has gone."""
        self._words[_ATTENDED] = False

    @property
    def waiting(self) -> bool:
        """Whether the pause in which the session began has yet to end."""
        return bool(self._words[_WAITING])

    @property
    def stranded(self) -> bool:
        """Whether it is in a pause that only the display's keys can end."""
        return self.paused and not self._words[_ATTENDED]

    @property
    def overruns(self) -> int:
        return self._words[_OVERRUNS]

    def count_overrun(self) -> None:
        self._words[_OVERRUNS] += 1

    @property
    def arrival_ns(self) -> int:
        """The time at which the newest sample arrived, on `perf_counter_ns`; 0 if unknown."""
        return self._words[_ARRIVAL]

    def note_arrival(self, arrival_ns: int) -> None:
        """Record when the newest sample arrived. It is not a signal, so a replay ignores it."""
        self._words[_ARRIVAL] = arrival_ns

    def ticks_observed(self, observer: int) -> int:
        return self._words[_CURSORS + observer]

    def set_ticks_observed(self, observer: int, ticks: int) -> None:
        self._words[_CURSORS + observer] = ticks
