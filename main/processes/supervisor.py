"""The executor that gives each node a process, watches them, and ends them in order."""

import time
from collections.abc import Callable, Iterable

from main.control import Control
from main.loop.clock import Pace
from main.loop.memory import Memory, MemoryLayout
from main.loop.running import ExecutorOutcome, log
from main.planning.graph import Graph
from main.planning.node import Role
from main.processes.children import Child, start_children
from main.processes.cores import assign_cores, on_cores, usable_cores
from main.processes.shared_block import shared_block
from main.processes.wake import GO, waker
from main.processes.watchdog import Watchdog
from main.storage.session_log import LogRoute
from main.support.errors import SynaptickError
from main.support.system import wait_for_pipes

POLL_S = 0.1
_RUNNING_POLL_S = 0.25
"""As often as the status line is drawn. A report or a death ends the wait at once."""
SPARE_OBSERVER_SETUP_S = 5.0
"""How much longer than the rest a display or network observer may take to start."""
SPARE_OBSERVER_TEARDOWN_S = 2.0
UNFINISHED_SETUP_S = 2.0
"""How long a setup may go on once the session has been called off."""
_DYING_S = 1.0


class ProcessExecutor:
    """Runs in the parent, outside the loop: nothing that it does can delay a tick."""

    def __init__(self, graph: Graph, layout: MemoryLayout, pace: Pace, route: LogRoute) -> None:
        self._graph = graph
        self._pace = pace
        self._route = route
        self.memory = Memory(layout, shared_block(layout.nbytes))
        self.outcome = ExecutorOutcome()
        self._children: list[Child] = []
        self._started = False

    def run(self, on_progress: Callable[[], None], before_teardown: Callable[[], None]) -> None:
        with assign_cores(self._graph) as cores:
            try:
                start_children(
                    self._graph, self.memory, self._pace, cores, self._route, self._children
                )
                self._await_setup()
                if not self.memory.control.end:
                    with on_cores(usable_cores() - cores.get(self._graph.nodes[0].name, set())):
                        self._supervise(on_progress)
            finally:
                before_teardown()
                self._stop_all()

    def _await_setup(self) -> None:
        def pending(children: Iterable[Child]) -> list[Child]:
            ended = self.memory.control.end
            return [child for child in children if not (child.ready or child.exited or ended)]

        limit_s = self._graph.timer.setup_timeout_s
        essential = [child for child in self._children if child.node.is_essential]
        self._poll_until(lambda: not pending(essential), limit_s)
        for child in pending(essential):
            self._kill(child, f"did not finish its setup within {limit_s:g} s")
        self._poll_until(lambda: not pending(self._children), SPARE_OBSERVER_SETUP_S)

    def _supervise(self, on_progress: Callable[[], None]) -> None:
        timer = self._children[0]
        watchdog = Watchdog(self._graph, self.memory)
        self._started = True
        log.info("every node is ready")
        waker(timer.wake_pipe)(GO)
        while not (timer.exited or self.outcome.failure):
            if hang := watchdog.check(self._poll(_RUNNING_POLL_S)):
                name, reason = hang
                self._kill(next(c for c in self._children if c.node.name == name), reason)
            on_progress()

    def _stop_all(self) -> None:
        """The timer goes first, so that observers find every finished tick in the journal."""
        self.memory.control.request_end(Control.FAILED)
        limit_s = self._graph.timer.teardown_timeout_s
        for group in (self._children[:1], self._children[1:]):
            for child in group:
                child.ask_to_stop()
            began = time.perf_counter()
            self._abandon_setups(group)
            self._await_exit([c for c in group if c.node.is_essential], limit_s, limit_s)
            spare_s = SPARE_OBSERVER_TEARDOWN_S
            self._await_exit(group, spare_s - (time.perf_counter() - began), spare_s)
        self._poll_until(lambda: all(child.exited for child in self._children), _DYING_S)
        for child in self._children:
            child.close()

    def _abandon_setups(self, children: list[Child]) -> None:
        """A slow setup, such as a first compilation, is no fault and must not hold up Ctrl-C."""
        if self._started:
            return
        self._poll_until(lambda: all(c.ready or c.exited for c in children), UNFINISHED_SETUP_S)
        for child in children:
            if not (child.ready or child.exited):
                child.kill()

    def _await_exit(self, children: list[Child], wait_s: float, limit_s: float) -> None:
        self._poll_until(lambda: all(child.exited for child in children), wait_s)
        for child in children:
            if child.exited:
                continue
            if child.node.role is Role.BACKGROUND or child.accounted_for:
                child.kill()
            else:
                self._kill(child, f"did not stop within {limit_s:g} s")

    def _poll_until(self, condition: Callable[[], bool], limit_s: float) -> None:
        while limit_s > 0 and not condition():
            limit_s -= self._poll()

    def _poll(self, wait_s: float = POLL_S) -> float:
        """Handle reports for up to `wait_s`, and return the time that counts towards a timeout.

        Time that we spent suspended (Ctrl-Z, a sleeping laptop) is nobody's hang.
        """
        began = time.perf_counter()
        living = {child.connection: child for child in self._children if not child.exited}
        arrived = wait_for_pipes(list(living), wait_s)
        for connection, child in living.items():
            if connection in arrived:
                self._receive(child)
        return min(time.perf_counter() - began, 2 * wait_s)

    def _receive(self, child: Child) -> None:
        name = child.node.name
        try:
            kind, detail = child.connection.recv()
        except (EOFError, OSError):
            child.exited = True
            if not child.accounted_for:
                self._note_death(child)
            return
        if kind == "ready":
            child.ready = True
        elif kind == "done":
            child.accounted_for = True
            self.outcome.facts[name] = detail
        elif kind == "failed":
            child.accounted_for = True
            self._fail(child, detail)
        elif not self.memory.control.end:
            # A SIGTERM to the whole group is a request to stop, and we have had ours by now.
            self._fail(child, SynaptickError(f"{name} was told to terminate (SIGTERM)."))
            if not child.node.is_essential:
                child.ask_to_stop()

    def _note_death(self, child: Child) -> None:
        """A Ctrl-C can kill a process that is too young to ignore it, and nothing is lost then."""
        death = f"{child.node.name} {child.cause_of_death()}."
        if self.memory.control.end == Control.STOPPED and not child.ready:
            log.info("%s", death)
        else:
            self._fail(child, SynaptickError(death))

    def _kill(self, child: Child, reason: str) -> None:
        self._fail(child, SynaptickError(f"{child.node.name} {reason}."))
        child.kill()

    def _fail(self, child: Child, failure: SynaptickError) -> None:
        if self.outcome.note_failure(failure, child.node.is_essential, self._started):
            self.memory.control.request_end(Control.FAILED)
        elif self.memory.control.stranded and getattr(child.node.module, "needs_screen", False):
            log.warning("The display has gone, so the pause cannot end. The session stops.")
            self.memory.control.request_end(Control.STOPPED)
