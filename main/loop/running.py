"""Stepping a node, feeding it the journal, and explaining its failure, for both executors."""

import errno
import logging
import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from time import perf_counter_ns
from typing import Any

from main.control import Control
from main.loop.acting import PauseGate
from main.loop.commands import obeyer
from main.loop.journal import JournalReader
from main.loop.memory import NUMBER, PAUSED, SLOT, Memory
from main.module import Module, Observer, Tick
from main.planning.graph import Graph
from main.planning.node import Node, Role
from main.support.errors import InputError, SynaptickError
from main.timer import COMMANDS

log = logging.getLogger("synaptick.session")

DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
WINDOW_LAG_S = 0.5
"""How late a frame of the participant's window may be before the task waits for it."""


@dataclass
class ExecutorOutcome:
    """The failure, warnings and facts that an executor reports at the end of a session."""

    failure: SynaptickError | None = None
    """The first one. Later failures tend to be its consequences, and are in the log."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each node's `facts` as they stood after teardown."""

    def warn(self, warning: str) -> None:
        """Tell the operator now, and keep it for the summary."""
        log.warning("%s", warning)
        if warning not in self.warnings:
            self.warnings.append(warning)

    def note_failure(self, failure: SynaptickError, essential: bool, started: bool) -> bool:
        """Record a node's failure, and return whether it ends the session."""
        if essential or (isinstance(failure, InputError) and not started):
            log.error("%s", failure)
            self.failure = self.failure or failure
            return True
        if (warning := f"{failure} The session went on without it.") not in self.warnings:
            self.warnings.append(warning)
            log.warning("%s The session goes on without it.", failure)
        return False


def essential_observers(graph: Graph) -> dict[int, str]:
    """The name of each observer that must see every tick, by its index among the observers."""
    observers = graph.with_role(Role.OBSERVER)
    return {index: node.name for index, node in enumerate(observers) if node.is_essential}


def shows_task(node: Node) -> bool:
    return isinstance(node.module, Observer) and node.module.shows_task


def task_windows(graph: Graph) -> dict[int, int]:
    """How many ticks each window that shows the task may lag, by its index among the observers."""
    return {
        index: math.ceil((WINDOW_LAG_S + node.module.interval_s) * 1e6 / graph.timer.dt) + 1
        for index, node in enumerate(graph.with_role(Role.OBSERVER))
        if isinstance(node.module, Observer) and node.module.shows_task
    }


def is_needed(node: Node, control: Control) -> bool:
    """Whether the node's failure fails the session. A window's does until the last tick."""
    return node.is_essential or (shows_task(node) and not control.end)


def stepper(
    module: Module, memory: Memory, position: int, cycle: int, dt_us: int
) -> Callable[[], None]:
    """A function that runs the current tick for the in-loop node at `position`, and times it."""
    words, step, new_tick = memory.words, module.step, tuple.__new__
    started = memory.stamp_word(position)
    finished = started + 1
    commands, commanded, obey = memory.rings[COMMANDS], memory.count_word(COMMANDS), obeyer(module)
    dt, every_tick = dt_us / 1e6, cycle == 1
    gate = PauseGate(module) if module.acts else None
    slots = obeyed = 0

    def run_step() -> None:
        # A node wakes with cold caches, so the usual tick does as little arithmetic as it can.
        nonlocal slots, obeyed
        words[started] = perf_counter_ns()
        if words[commanded] != obeyed:
            obey(commands.view(obeyed, words[commanded]))
            obeyed = words[commanded]
        number = words[NUMBER]
        if gate and not gate.admits(words[PAUSED] != 0):
            slots = words[SLOT] + 1  # The pause is no part of the next step's `elapsed`.
        elif every_tick or not number % cycle:
            before, slot = slots, words[SLOT]
            slots = slot + 1
            elapsed = dt if slot == before else (slots - before) * dt_us / 1e6
            time = slots * dt_us / 1_000_000
            step(new_tick(Tick, (number, time, elapsed, words[PAUSED] != 0)))
        words[finished] = perf_counter_ns()

    return run_step


def feeder(observer: Observer, memory: Memory, index: int) -> Callable[[], None]:
    """A function that hands the observer at `index` whatever it has not yet seen."""
    reader = JournalReader(memory, lossless=observer.essential)
    obey, gate = obeyer(observer), PauseGate(observer)

    def feed() -> None:
        batch = reader.read()
        if len(batch) and len(commands := batch.rows(COMMANDS)):
            obey(commands)
        admitted = gate.admitted(batch) if observer.acts else batch
        if admitted is not None:
            observer.observe(admitted)
        memory.control.set_ticks_observed(index, reader.position)

    return feed


def explain(node: str, phase: str, error: BaseException) -> SynaptickError:
    """Log the traceback, and return a sentence that names the node and the cause."""
    logging.getLogger(f"synaptick.{node}").error("failed in %s", phase, exc_info=error)
    if isinstance(error, InputError) and phase == "setup":
        return InputError(f"{node}: {error}")
    if isinstance(error, SynaptickError):
        return SynaptickError(f"{node}: {error}")
    if isinstance(error, OSError) and error.errno in DISK_FULL:
        return SynaptickError(
            f"{node} cannot write: the disk is full ({error.strerror}). What was recorded until "
            "now is kept. Free some space before the next session."
        )
    frame = traceback.extract_tb(error.__traceback__)[-1]
    if isinstance(error, SystemExit):
        return SynaptickError(
            f"{node} called sys.exit in {phase} ({frame.filename}:{frame.lineno}). "
            "To end a session, call self.context.finish()."
        )
    return SynaptickError(
        f"{node} raised {type(error).__name__} in {phase}: {error} "
        f"({frame.filename}:{frame.lineno})."
    )
