"""Starting one process a node, each with the pipes that the schedule needs."""

import os
import pickle
import signal
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

from main.control import Control
from main.loop.clock import Pace
from main.loop.memory import Memory
from main.loop.running import essential_observers, log, task_windows
from main.planning.graph import Graph
from main.planning.node import Node, Role
from main.processes import launch
from main.processes.pickling import pickle_module
from main.processes.worker import NodeJob, work
from main.storage.session_log import LogRoute
from main.support.errors import InputError, SynaptickError

_STACK_DUMP_S = 0.1


@dataclass
class Child:
    """The supervisor's handle on a node's process."""

    node: Node
    process: Any
    connection: Connection
    """Carries its reports, and closes when it exits."""
    inbox: Connection
    """Held open so that waking a dead node fails no living one."""
    wake_pipe: Connection
    ready: bool = False
    accounted_for: bool = False
    """True once it has said that it is done or has failed."""
    exited: bool = False

    def ask_to_stop(self) -> None:
        """Ask it to stop, by sending the session's folder, which may have moved meanwhile."""
        with suppress(OSError):
            self.connection.send(self.node.module.context.folder)

    def kill(self) -> None:
        """Have it write its stack to the log, so that a hang can be found, and end it."""
        self.accounted_for = True
        with suppress(OSError):
            if sys.platform == "win32":
                self.process.kill()
            elif not self.exited:
                os.kill(self.process.pid, signal.SIGUSR1)
                time.sleep(_STACK_DUMP_S)
                os.kill(self.process.pid, signal.SIGKILL)

    def cause_of_death(self) -> str:
        self.process.join(0.5)
        code = self.process.exitcode
        if code is not None and code < 0:
            return f"was killed by signal {-code} ({signal.strsignal(-code)})"
        return "exited unexpectedly" + ("" if code is None else f" with status {code}")

    def close(self) -> None:
        self.process.join(1.0)
        for connection in (self.connection, self.inbox, self.wake_pipe):
            connection.close()


def start_children(
    graph: Graph,
    memory: Memory,
    pace: Pace,
    cores: dict[str, set[int]],
    route: LogRoute,
    started: list[Child],
) -> None:
    """Start every node, adding each to `started` so that a failure midway leaks none."""
    launch.start_fork_server(node.type.import_path for node in graph.nodes if node.type.import_path)
    pickled = {node.name: _pickle(node) for node in graph.nodes}
    pipes = {node.name: launch.context.Pipe(duplex=False) for node in graph.nodes}
    wakes = _who_wakes_whom(graph)
    for node in graph.nodes:
        ours, theirs = launch.context.Pipe()
        inbox, wake_pipe = pipes[node.name]
        job = NodeJob(
            name=node.name,
            role=node.role,
            type=node.type,
            pickled_module=pickled.pop(node.name),
            index=[peer.name for peer in graph.with_role(node.role)].index(node.name),
            cycle=node.config.cycle,
            dt_us=graph.timer.dt,
            pace=pace if node.role is Role.TIMER else Pace(fast=pace.fast),
            layout=memory.layout,
            block=memory.block,
            supervisor=theirs,
            inbox=inbox,
            own_pipe=wake_pipe,
            waits_for=sum(node.name in woken for woken in wakes.values()),
            successors=[pipes[name][1] for name in wakes.get(node.name, [])],
            cores=cores.get(node.name),
            log=route,
        )
        if node.role is Role.TIMER:
            job.in_loop_pipes = [pipes[peer.name][1] for peer in graph.with_role(Role.IN_LOOP)]
            job.essential_observers = essential_observers(graph)
            job.task_windows = task_windows(graph)
        try:
            with theirs:
                process = launch.start(node.name, work, job)
        except (OSError, EOFError) as error:
            if memory.control.end == Control.STOPPED:  # The Ctrl-C has reached it too.
                return
            raise SynaptickError(f"The process of {node.name} did not start: {error}.") from error
        started.append(Child(node, process, ours, inbox, wake_pipe))
        log.info("%s is process %d", node.name, process.pid)


def _who_wakes_whom(graph: Graph) -> dict[str, list[str]]:
    """Map each node to those it wakes. The timer wakes the first, and the last wake the timer."""
    timer, in_loop = graph.nodes[0].name, graph.with_role(Role.IN_LOOP)
    wakes = {timer: [node.name for node in in_loop if not node.after]}
    for node in in_loop:
        wakes[node.name] = [later.name for later in in_loop if node.name in later.after] or [timer]
    return wakes


def _pickle(node: Node) -> bytes:
    try:
        return pickle_module(node.module)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"{node.name} cannot be sent to its process: {error}. "
            "Open files and devices in setup, not in prepare."
        ) from error
