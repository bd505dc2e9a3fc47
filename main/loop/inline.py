"""The executor that runs every node in one process: for debuggers, tests and simulation."""

import gc
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from main.control import Control
from main.loop.clock import MasterClock, Pace
from main.loop.memory import Memory, MemoryLayout
from main.loop.running import (
    ExecutorOutcome,
    essential_observers,
    explain,
    feeder,
    is_needed,
    stepper,
    task_windows,
)
from main.module import Observer
from main.planning.graph import Graph
from main.planning.node import Node, Role

_PROGRESS_INTERVAL_S = 0.1
_BACKGROUND_GRACE_S = 0.5


class _SessionFailedError(Exception):
    """Unwinds the tick after a failure that is already recorded."""


@contextmanager
def _garbage_held_back() -> Iterator[Callable[[], None]]:
    """Collect only when asked, and only what the session has made: the rest can take 100 ms."""
    was_enabled, threshold = gc.isenabled(), gc.get_threshold()[0]

    def collect_if_due() -> None:
        if gc.get_count()[0] > threshold:
            gc.collect()

    gc.freeze()
    gc.disable()
    try:
        yield collect_if_due
    finally:
        gc.unfreeze()
        if was_enabled:
            gc.enable()


class InlineExecutor:
    """Steps modules in order, and observers between ticks. Nothing watches for a hang.

    On the clock, recorders have a thread each, so that no tick waits for the disk.
    """

    def __init__(self, graph: Graph, layout: MemoryLayout, pace: Pace) -> None:
        self._graph = graph
        self._pace = pace
        self.memory = Memory(layout)
        self.outcome = ExecutorOutcome()
        self._set_up: list[Node] = []
        self._background: list[threading.Thread] = []
        self._feeds: dict[str, tuple[Node, Callable[[], None]]] = {}
        self._recording: list[threading.Thread] = []
        self._ticks_over = threading.Event()
        self._due: dict[str, float] = {}
        self._progress_due = 0.0
        self._fed_at_tick = 0
        self._started = False

    def run(self, on_progress: Callable[[], None], before_teardown: Callable[[], None]) -> None:
        try:
            self._setup()
            self._started = True
            self._run_ticks(on_progress)
        except _SessionFailedError:
            pass
        finally:
            before_teardown()
            self._teardown()

    def _setup(self) -> None:
        for node in self._graph.nodes:
            self.memory.attach(node.module)
            if node.role is Role.BACKGROUND:
                self._set_up.append(node)
                arguments = (node, "setup", node.module.setup)
                thread = threading.Thread(target=self._attempt, args=arguments, daemon=True)
                self._background.append(thread)
                thread.start()
            elif self._attempt(node, "setup", node.module.setup):
                self._set_up.append(node)
            elif self.outcome.failure:
                raise _SessionFailedError
        for index, node in enumerate(self._graph.with_role(Role.OBSERVER)):
            if isinstance(node.module, Observer) and any(node is n for n in self._set_up):
                feed = feeder(node.module, self.memory, index)
                if node.module.records_session and not self._pace.fast:
                    self._record_in_thread(node, feed, node.module.interval_s)
                else:
                    self._feeds[node.name] = node, feed

    def _record_in_thread(self, node: Node, feed: Callable[[], None], interval_s: float) -> None:
        def keep_feeding() -> None:
            while not self._ticks_over.wait(interval_s):
                feed()
            feed()

        arguments = (node, "observe", keep_feeding)
        thread = threading.Thread(target=self._attempt, args=arguments, daemon=True)
        self._recording.append(thread)
        thread.start()

    def _run_ticks(self, on_progress: Callable[[], None]) -> None:
        graph = self._graph
        steps = [
            (node, stepper(node.module, self.memory, position, node.config.cycle, graph.timer.dt))
            for position, node in enumerate(graph.with_role(Role.IN_LOOP))
        ]

        def run_modules() -> None:
            for node, run_step in steps:
                if not self._attempt(node, "step", run_step):
                    raise _SessionFailedError

        def between_ticks() -> None:
            now = time.perf_counter()
            self._feed_observers(now)
            collect_if_due()
            if now >= self._progress_due:
                self._progress_due = now + _PROGRESS_INTERVAL_S
                on_progress()

        clock = MasterClock(
            graph.timer, self.memory, self._pace, essential_observers(graph), task_windows(graph)
        )
        with _garbage_held_back() as collect_if_due:
            clock.run(run_modules, between_ticks)

    def _feed_observers(self, now: float) -> None:
        journal = self.memory.journal
        filling_up = journal.count - self._fed_at_tick >= self.memory.layout.backlog_ticks // 2
        if filling_up:
            self._fed_at_tick = journal.count
        for name, (node, feed) in list(self._feeds.items()):
            if filling_up or now >= self._due.get(name, 0.0):
                self._due[name] = now + getattr(node.module, "interval_s", 0.0)
                if not self._attempt(node, "observe", feed):
                    del self._feeds[name]

    def _teardown(self) -> None:
        self._ticks_over.set()
        for thread in self._recording:
            thread.join()
        # A thread cannot be interrupted, so a constructor that never returns is left running.
        for thread in self._background:
            thread.join(_BACKGROUND_GRACE_S)
        for node, feed in self._feeds.values():
            self._attempt(node, "observe", feed)
        for node in self._set_up:
            self._attempt(node, "teardown", node.module.teardown)
            self.outcome.facts[node.name] = node.module.facts

    def _attempt(self, node: Node, phase: str, action: Callable[[], None]) -> bool:
        try:
            action()
        except (Exception, SystemExit) as error:
            failure = explain(node.name, phase, error)
            needed = is_needed(node, self.memory.control)
            if self.outcome.note_failure(failure, needed, self._started):
                self.memory.control.request_end(Control.FAILED)
            return False
        return True
