"""The master timer, which starts each tick and journals it when it ends."""

import logging
import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from time import perf_counter_ns

from numpy.typing import NDArray

from main.control import Control
from main.loop.memory import ARRIVAL, DEADLINE, END, NUMBER, PAUSED, RELEASE, SLOT, Memory
from main.support.errors import SynaptickError
from main.timer import COMMANDS, Timer

UNSEEN_KEY = "unseen_ticks"
"""The timer's fact: the first tick and the end of each stretch that the window did not draw."""

_LONGEST_SLEEP_NS = 100_000_000
_BACKLOG_POLL_S = 0.001


@dataclass(frozen=True)
class Pace:
    """The length of a session, and whether its ticks follow the clock."""

    seconds: float | None = None
    """Session time after which to end. Pauses, and the wait for the start, do not count."""
    fast: bool = False
    recorded: NDArray | None = None
    """For a replay, each original tick's slot, pause flag and Unix time: (ticks, 3) int64."""
    commands: Mapping[int, NDArray] = field(default_factory=dict)
    """For a replay, the rows of the operator's commands, by the tick that took them."""


def wait_until(deadline_ns: int, spin_ns: int) -> None:
    """Sleep until `spin_ns` before a deadline on `perf_counter_ns`, then spin.

    Waking from sleep is late by an uncertain amount; spinning is exact but costs a core.
    """
    while (sleep_ns := deadline_ns - spin_ns - perf_counter_ns()) > 0:
        time.sleep(sleep_ns / 1e9)
    while perf_counter_ns() < deadline_ns:
        pass


class MasterClock:
    """The clock that runs ticks on a grid of slots. A late tick skips slots to catch up."""

    def __init__(
        self,
        timer: Timer,
        memory: Memory,
        pace: Pace,
        essential_observers: dict[int, str],
        task_windows: dict[int, int],
    ) -> None:
        self._timer = timer
        self._memory = memory
        self._pace = pace
        self._essential = essential_observers
        # Nobody follows a task that runs faster than the clock.
        self._windows = [] if pace.fast else list(task_windows.items())
        self._held = False
        self._dt_ns = timer.dt * 1000
        self._slots = math.inf
        if pace.seconds is not None:
            self._slots = math.ceil(round(pace.seconds * 1e6 / timer.dt, 6))
        self._count_words = [
            (memory.count_word(name), ring)
            for name, ring in memory.rings.items()
            if name != COMMANDS
        ]
        self._room_until = 0

    def run(self, run_modules: Callable[[], None], between_ticks: Callable[[], None]) -> None:
        """Tick until the session is to end. `run_modules` returns once they have all stepped."""
        control, words, pace = self._memory.control, self._memory.words, self._pace
        tick_time = self._timer.timer_tick_time_ns.numbers
        commands, commands_word = self._memory.rings[COMMANDS], self._memory.count_word(COMMANDS)
        start_ns = perf_counter_ns()
        number = slot = 0
        while not control.end:
            if slot >= self._slots or (pace.recorded is not None and number == len(pace.recorded)):
                control.request_end(Control.COMPLETED)
                return
            deadline_ns = start_ns + (slot + 1) * self._dt_ns
            if not self._journal_has_room(number) or not (pace.fast or self._wait(deadline_ns)):
                return
            if pace.fast and control.paused and pace.recorded is None:
                time.sleep(min(self._dt_ns, _LONGEST_SLEEP_NS) / 1e9)  # Or a pause fills the disk.
            release_ns = perf_counter_ns()
            if pace.recorded is None:
                paused = self._is_unseen(number) or control.paused
                words[SLOT], words[PAUSED], tick_time[0] = slot, paused, time.time_ns()
            else:
                words[SLOT], words[PAUSED], tick_time[0] = pace.recorded[number].tolist()
                if number in pace.commands:
                    commands.write(pace.commands[number])
            # The parent writes commands at any moment. Those so far belong to this tick.
            words[commands_word] = commands.count
            words[NUMBER], words[RELEASE] = number, release_ns
            words[DEADLINE] = release_ns if pace.fast else deadline_ns
            run_modules()
            words[END] = end_ns = perf_counter_ns()
            words[ARRIVAL] = 0 if pace.fast else control.arrival_ns or release_ns
            for word, ring in self._count_words:
                words[word] = ring.count
            self._memory.journal.write(self._memory.record_row)
            missed = 0 if pace.fast else (end_ns - deadline_ns) // self._dt_ns
            if words[PAUSED]:
                self._slots += 1 + missed
            slot = self._skip_slots(number, slot, missed) if missed else slot + 1
            number += 1
            between_ticks()

    def _is_unseen(self, number: int) -> bool:
        """Tell whether a window has fallen behind, and note the ticks that it has missed."""
        for index, most_ticks in self._windows:
            shown = self._memory.control.ticks_observed(index)
            if number - shown > most_ticks:
                if not self._held:
                    self._timer.facts.setdefault(UNSEEN_KEY, []).append([shown, number])
                    self._timer.log.warning("The window has stopped drawing, so the task waits.")
                self._held = True
                return True
        self._held = False
        return False

    def _wait(self, deadline_ns: int) -> bool:
        """Wait for the deadline. Return False if the session ended meanwhile."""
        spin_ns = self._timer.spin_ns
        while deadline_ns - perf_counter_ns() > 2 * _LONGEST_SLEEP_NS:
            wait_until(perf_counter_ns() + _LONGEST_SLEEP_NS, 0)
            if self._memory.control.end:
                return False
        wait_until(deadline_ns, spin_ns)
        return True

    def _skip_slots(self, number: int, slot: int, missed: int) -> int:
        self._memory.control.count_overrun()
        if self._timer.verbose:
            logging.getLogger("synaptick.timer").info("tick %d missed %d slots", number, missed)
        # The last slot always runs, so that sources deliver every sample of the session.
        return max(slot + 1, int(min(slot + 1 + missed, self._slots - 1)))

    def _journal_has_room(self, number: int) -> bool:
        """Never overwrite a tick that an essential observer has yet to see."""
        control = self._memory.control
        while number >= self._room_until and self._essential:
            slowest = min(self._essential, key=control.ticks_observed)
            self._room_until = control.ticks_observed(slowest) + self._memory.layout.backlog_ticks
            if number < self._room_until:
                break
            if not self._pace.fast:
                raise SynaptickError(
                    f"{self._essential[slowest]} has fallen {self._timer.buffer_s:g} s behind, so "
                    "the session ends rather than go unrecorded. Use a faster, local disk."
                )
            if control.end:
                return False
            time.sleep(_BACKLOG_POLL_S)
        return True
