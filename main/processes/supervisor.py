"""The executor that gives each node a process, watches them, and ends them in order."""

import ctypes
import mmap
import os
import sys
import time
import weakref
from collections.abc import Callable, Iterable
from multiprocessing import reduction
from typing import Any

import numpy as np

from main.control import Control
from main.loop.clock import Pace
from main.loop.memory import RELEASE, Memory, MemoryLayout
from main.loop.running import ExecutorOutcome, essential_observers, is_needed, log, shows_task
from main.planning.graph import Graph
from main.planning.node import Role
from main.processes import launch
from main.processes.children import Child, start_children
from main.processes.cores import assign_cores, on_cores, usable_cores
from main.processes.worker import GO, waker
from main.storage.session_log import LogRoute
from main.support.compiling import compile_notice
from main.support.errors import SynaptickError
from main.support.system import wait_for_pipes

POLL_S = 0.1
_RUNNING_POLL_S = 0.25
"""As often as the status line is drawn. A report or a death ends the wait at once."""
SPARE_OBSERVER_SETUP_S = 5.0
"""How much longer than the rest an observer that the session can do without may take to start."""
SPARE_OBSERVER_TEARDOWN_S = 2.0
WINDOW_HANG_S = 120.0
"""How long the task waits for the participant's window. A lost standing one is replaced sooner."""
UNFINISHED_SETUP_S = 2.0
"""How long a setup may go on once the session has been called off."""
_DYING_S = 1.0

_CLOSE_ON_EXEC = 1


class ProcessExecutor:
    """The supervisor of the nodes' processes. It runs outside the loop, so it delays no tick."""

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
        essential = [
            child for child in self._children if is_needed(child.node, self.memory.control)
        ]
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
        """Stop every node, the timer first, so that observers find every finished tick."""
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
        """Kill nodes that are still in setup, so that a first compilation cannot hold up Ctrl-C."""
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
        elif kind == "compiling":
            compile_notice.give()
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
        """Report a death as a failure, unless Ctrl-C killed a process that was still starting."""
        death = f"{child.node.name} {child.cause_of_death()}."
        if self.memory.control.end == Control.STOPPED and not child.ready:
            log.info("%s", death)
        else:
            self._fail(child, SynaptickError(death))

    def _kill(self, child: Child, reason: str) -> None:
        self._fail(child, SynaptickError(f"{child.node.name} {reason}."))
        child.kill()

    def _fail(self, child: Child, failure: SynaptickError) -> None:
        needed = is_needed(child.node, self.memory.control)
        if self.outcome.note_failure(failure, needed, self._started):
            self.memory.control.request_end(Control.FAILED)
        elif self.memory.control.stranded and getattr(child.node.module, "needs_screen", False):
            log.warning("The display has gone, so the pause cannot end. The session stops.")
            self.memory.control.request_end(Control.STOPPED)


class Watchdog:
    """Finds the node that a tick is waiting for, and times how long it stays the same one."""

    def __init__(self, graph: Graph, memory: Memory) -> None:
        self._graph = graph
        self._memory = memory
        self._observers = essential_observers(graph)
        observers = enumerate(graph.with_role(Role.OBSERVER))
        self._windows = {index: node.name for index, node in observers if shows_task(node)}
        self._seen: dict[int | str | None, tuple[object, float]] = {}

    def check(self, elapsed_s: float) -> tuple[str, str] | None:
        """The node that has hung and what to say of it, given the time since the last check."""
        timer, memory = self._graph.timer, self._memory
        ticks = memory.journal.count
        journal_full = False
        for index, name in self._observers.items():
            observed = memory.control.ticks_observed(index)
            journal_full |= ticks - observed >= memory.layout.backlog_ticks
            stalled_s = self._unchanged_for(index, (observed, observed < ticks), elapsed_s)
            if observed < ticks and stalled_s > timer.buffer_s + timer.step_timeout_s:
                return name, f"hung: it has recorded nothing for {stalled_s:.0f} s"
        for index, name in self._windows.items():
            shown = memory.control.ticks_observed(index)
            stalled_s = self._unchanged_for(name, (shown, shown < ticks), elapsed_s)
            if shown < ticks and stalled_s > WINDOW_HANG_S:
                return name, f"hung: it has drawn nothing for {stalled_s:.0f} s"
        awaited = self._awaited_node()
        stalled_s = self._unchanged_for(None, (ticks, awaited, journal_full), elapsed_s)
        if awaited and stalled_s > timer.step_timeout_s:
            return awaited, (
                f"hung in tick {ticks}: its step took over {timer.step_timeout_s:g} s "
                "(timer.step_timeout_s). The log shows where"
            )
        if not journal_full and stalled_s > timer.step_timeout_s + timer.dt / 1e6:
            return self._graph.nodes[0].name, f"hung after tick {ticks}"
        return None

    def _awaited_node(self) -> str | None:
        """The first node, in running order, that has not finished the current tick."""
        words = self._memory.words
        for position, name in enumerate(self._graph.timer.context.schedule):
            if words[self._memory.stamp_word(position) + 1] < words[RELEASE]:
                return name
        return None

    def _unchanged_for(self, key: int | str | None, state: object, elapsed_s: float) -> float:
        last_state, seconds = self._seen.get(key, (None, 0.0))
        seconds = seconds + elapsed_s if state == last_state else 0.0
        self._seen[key] = state, seconds
        return seconds


def shared_block(nbytes: int) -> Any:
    """A zeroed buffer that can be given to a process as it starts.

    On Linux, multiprocessing's own needs /dev/shm, and takes a file on disk if that is small.
    """
    if (descriptor := _memory_file()) < 0:
        return launch.context.RawArray("B", nbytes)
    try:
        os.ftruncate(descriptor, nbytes)
    except OSError:
        os.close(descriptor)
        raise
    block = _MemoryFile.of(descriptor)
    np.frombuffer(block, np.uint8).fill(0)  # Pages are found now, and not inside a tick.
    return block


def _memory_file() -> int:
    """Return a new memory file's descriptor, or -1. Conda's Python lacks `os.memfd_create`."""
    create = getattr(ctypes.CDLL(None), "memfd_create", None) if sys.platform == "linux" else None
    return int(create(b"synaptick", _CLOSE_ON_EXEC)) if create else -1


class _MemoryFile(mmap.mmap):
    _descriptor: int

    @classmethod
    def of(cls, descriptor: int) -> "_MemoryFile":
        block = cls(descriptor, 0)
        block._descriptor = descriptor
        weakref.finalize(block, os.close, descriptor)
        return block

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, (reduction.DupFd(self._descriptor),)


def _receive(sent: Any) -> _MemoryFile:
    return _MemoryFile.of(sent.detach())
