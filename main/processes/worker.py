"""A node's process: its setup, its loop, its teardown, and the bytes that wake it."""

import faulthandler
import gc
import itertools
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

from main.control import Control
from main.loop.clock import MasterClock, Pace
from main.loop.journal import TickFollower
from main.loop.memory import Memory, MemoryLayout
from main.loop.running import explain, feeder, stepper
from main.module import Module, Observer
from main.planning.module_types import ModuleType
from main.planning.node import Role
from main.processes.cores import use_cores
from main.storage.session_log import LogRoute, child_output
from main.support.compiling import compile_notice
from main.support.system import sharpen_waits
from main.timer import Timer

ORPHAN_GRACE_S = 3.0
"""How long a process has to finish once its parent is gone."""
_FAST_OBSERVER_INTERVAL_S = 0.005
_COLLECT_INTERVAL_S = 2.0

Report = Literal["ready", "failed", "terminated", "done", "compiling"]

GO = b"g"
"""One of the nodes that you wait for has finished its step."""
COLLECT = b"c"
"""No tick is running: a good moment to collect garbage."""
QUIT = b"q"


@dataclass
class NodeJob:
    """The arguments of a node's process."""

    name: str
    role: Role
    type: ModuleType
    pickled_module: bytes
    index: int
    """Its position among the nodes of its role."""
    cycle: int
    dt_us: int
    pace: Pace
    layout: MemoryLayout
    block: Any
    supervisor: Connection
    inbox: Connection
    own_pipe: Connection
    """The writing end of `inbox`."""
    waits_for: int
    successors: list[Connection]
    cores: set[int] | None
    log: LogRoute
    in_loop_pipes: list[Connection] = field(default_factory=list)
    essential_observers: dict[int, str] = field(default_factory=dict)
    task_windows: dict[int, int] = field(default_factory=dict)


class _QuitError(Exception):
    """The supervisor, or its death, has ended the session in the middle of a tick."""


def work(job: NodeJob) -> None:
    """The target of every node's process."""
    sharpen_waits()
    with child_output(job.log) as bypass_parent:
        _Worker(job, bypass_parent).run()
    # Do not wait for threads that a module has left running.
    os._exit(0)


class _Worker:
    def __init__(self, job: NodeJob, on_orphaned: Callable[[], None]) -> None:
        self._job = job
        self._on_orphaned = on_orphaned
        self._memory = Memory(job.layout, job.block)
        self._listen = listener(job.inbox)
        self._stopping = threading.Event()
        self._interruptible = False
        self._moved_to: Path | None = None

    def run(self) -> None:
        job = self._job
        self._handle_signals()
        compile_notice.say = lambda _: self._report("compiling")
        threading.Thread(target=self._watch_supervisor, daemon=True).start()
        modules: list[Module] = []
        if not self._attempt("setup", lambda: modules.append(self._set_up())):
            return
        module = modules[0]
        use_cores(job.cores)
        if isinstance(module, Observer):
            self._attempt("observe", lambda: self._observe(module))
        elif isinstance(module, Timer):
            self._attempt("step", lambda: self._keep_time(module))
        else:
            self._attempt("step", lambda: self._step_when_woken(module))
        module.context.folder = self._moved_to or module.context.folder
        self._attempt("teardown", module.teardown)
        self._attempt("teardown", lambda: self._report("done", module.facts))

    def _set_up(self) -> Module:
        if self._job.type.file and not self._job.type.is_script:
            self._job.type.load()
        module: Module = pickle.loads(self._job.pickled_module)
        self._job.pickled_module = b""
        self._memory.attach(module)
        if self._job.role is not Role.BACKGROUND:
            module.setup()
            return module
        # Its constructor may run for the whole session, and is interrupted at the end.
        self._report("ready")
        with suppress(KeyboardInterrupt):
            self._interruptible = True
            module.setup()
            self._interruptible = False
        return module

    def _step_when_woken(self, module: Module) -> None:
        job, listen = self._job, self._listen
        if job.role is Role.BACKGROUND:
            self._stopping.wait()
            return
        run_step = stepper(module, self._memory, job.index, job.cycle, job.dt_us)
        successors = [waker(pipe) for pipe in job.successors]
        self._enter_loop()
        waiting = waits_for = job.waits_for
        while (word := listen()) != QUIT:
            if word != GO:
                gc.collect()
            elif (waiting := waiting - 1) == 0:
                waiting = waits_for
                run_step()
                for wake in successors:
                    wake(GO)

    def _keep_time(self, timer: Timer) -> None:
        job, listen = self._job, self._listen
        first_nodes = [waker(pipe) for pipe in job.successors]
        # One node at a time, so that no gap between two ticks has to hold every collection.
        collectors = itertools.cycle([waker(pipe) for pipe in job.in_loop_pipes])
        collect_every_s = _COLLECT_INTERVAL_S / max(1, len(job.in_loop_pipes))
        last_nodes = range(job.waits_for)
        collect_at = 0.0

        def run_modules() -> None:
            for wake in first_nodes:
                wake(GO)
            for _ in last_nodes:
                if listen() != GO:
                    raise _QuitError

        def between_ticks() -> None:
            nonlocal collect_at
            if (now := time.perf_counter()) >= collect_at and job.in_loop_pipes:
                collect_at = now + collect_every_s
                next(collectors)(COLLECT)

        clock = MasterClock(
            timer, self._memory, job.pace, job.essential_observers, job.task_windows
        )
        self._enter_loop()
        if listen() == GO:
            with suppress(_QuitError):
                clock.run(run_modules, between_ticks)

    def _enter_loop(self) -> None:
        """Stop automatic garbage collection, which from now on runs only between ticks."""
        gc.freeze()
        gc.disable()
        self._report("ready")

    def _observe(self, observer: Observer) -> None:
        feed = feeder(observer, self._memory, self._job.index)
        hurry = self._job.pace.fast and observer.essential
        interval_s = _FAST_OBSERVER_INTERVAL_S if hurry else observer.interval_s
        self._report("ready")
        if observer.follows_ticks and not self._job.pace.fast:
            follower = TickFollower(self._memory, self._job.index, self._job.dt_us, interval_s)
            while follower.wait(self._stopping):
                feed()
        due = time.perf_counter()
        while not self._stopping.wait(max(0.0, due - time.perf_counter())):
            due = max(due + interval_s, time.perf_counter())
            feed()
        feed()

    def _attempt(self, phase: str, action: Callable[[], None]) -> bool:
        try:
            action()
        except BaseException as error:
            # With the supervisor gone, a neighbour that has quit leaves a broken pipe.
            if not (isinstance(error, BrokenPipeError) and self._orphaned()):
                self._report("failed", explain(self._job.name, phase, error))
            return False
        return True

    def _orphaned(self) -> bool:
        return self._memory.control.end == Control.INTERRUPTED

    def _report(self, kind: Report, detail: object = None) -> None:
        with suppress(OSError):
            self._job.supervisor.send((kind, detail))

    def _watch_supervisor(self) -> None:
        """Stop at the supervisor's word or at its death, and never outlive it for long."""
        try:
            self._moved_to = self._job.supervisor.recv()
            self._stop()
            self._job.supervisor.recv_bytes()
        except (EOFError, OSError):
            self._on_orphaned()
            self._memory.control.request_end(Control.INTERRUPTED)
            self._stop()
        time.sleep(ORPHAN_GRACE_S)
        os._exit(1)

    def _stop(self) -> None:
        if self._stopping.is_set():
            return
        self._stopping.set()
        waker(self._job.own_pipe)(QUIT)
        if self._interruptible and sys.platform != "win32":
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
        elif self._interruptible:
            signal.raise_signal(signal.SIGINT)

    def _handle_signals(self) -> None:
        """Ignore Ctrl-C and a closed terminal, since only the supervisor acts on them."""
        signal.signal(signal.SIGINT, self._on_interrupt)
        signal.signal(signal.SIGTERM, lambda *_: self._report("terminated"))
        faulthandler.enable(2)
        if sys.platform == "win32":
            signal.signal(signal.SIGBREAK, signal.SIG_IGN)
        else:
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
            faulthandler.register(signal.SIGUSR1, 2)
            signal.pthread_sigmask(signal.SIG_SETMASK, [])
            # A program that a module starts must not keep this open and hide our death.
            os.set_inheritable(self._job.supervisor.fileno(), False)

    def _on_interrupt(self, *_: object) -> None:
        if self._interruptible and self._stopping.is_set():
            self._interruptible = False
            raise KeyboardInterrupt


def waker(pipe: Connection) -> Callable[[bytes], object]:
    """The quickest way to send a byte. Windows pipes have no descriptor to write to."""
    return partial(os.write, pipe.fileno()) if os.name == "posix" else pipe.send_bytes


def listener(pipe: Connection) -> Callable[[], bytes]:
    return partial(os.read, pipe.fileno(), 1) if os.name == "posix" else pipe.recv_bytes
