"""Keeping the loop's chain on one core, where a wake-up costs microseconds, not hundreds."""

import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from main.planning.graph import Graph
from main.planning.node import Role


@contextmanager
def assign_cores(graph: Graph) -> Iterator[dict[str, set[int]]]:
    """Yield the cores that each node may use; empty if there is no choice or no free core.

    The timer and the longest chain share a core that no other session has; observers and
    parallel branches get the rest.
    """
    available = usable_cores()
    if len(available) < 2 or not graph.timer.pin_core:
        yield {}
        return
    with socket.socket(socket.AF_UNIX) as claim:
        core = _claim_core(claim, available)
        if core is None:
            yield {}
            return
        chain = {graph.nodes[0].name, *_longest_chain(graph)}
        yield {n.name: {core} if n.name in chain else available - {core} for n in graph.nodes}


def use_cores(cores: set[int] | None) -> None:
    """Move the calling thread. Threads that a device's driver has started stay where they are."""
    if cores and sys.platform == "linux":
        with suppress(OSError):
            os.sched_setaffinity(0, cores)


@contextmanager
def on_cores(cores: set[int] | None) -> Iterator[None]:
    """Move the calling thread to `cores` for the length of the block."""
    usual = usable_cores()
    use_cores(cores)
    try:
        yield
    finally:
        use_cores(usual if cores else None)


def usable_cores() -> set[int]:
    """Return the cores that this thread may use; empty where cores cannot be chosen."""
    return os.sched_getaffinity(0) if sys.platform == "linux" else set()


def _claim_core(claim: socket.socket, available: set[int]) -> int | None:
    """Reserve a core by binding an abstract socket, which is freed when its holder dies."""
    # Core 0 comes last because it takes most interrupts.
    for core in sorted(available, reverse=True):
        with suppress(OSError):
            claim.bind(f"\0synaptick-core-{core}")
            return core
    return None


def _longest_chain(graph: Graph) -> list[str]:
    chains: dict[str, list[str]] = {}
    for node in graph.with_role(Role.IN_LOOP):
        chains[node.name] = [*max((chains[n] for n in node.after), key=len, default=[]), node.name]
    return max(chains.values(), key=len, default=[])
