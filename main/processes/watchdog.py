"""Noticing that a node has hung, from the time stamps that the loop writes anyway."""

from main.loop.memory import RELEASE, Memory
from main.loop.running import essential_observers
from main.planning.graph import Graph


class Watchdog:
    """Finds the node that a tick is waiting for, and times how long it stays the same one."""

    def __init__(self, graph: Graph, memory: Memory) -> None:
        self._graph = graph
        self._memory = memory
        self._observers = essential_observers(graph)
        self._seen: dict[int | None, tuple[object, float]] = {}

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

    def _unchanged_for(self, key: int | None, state: object, elapsed_s: float) -> float:
        last_state, seconds = self._seen.get(key, (None, 0.0))
        seconds = seconds + elapsed_s if state == last_state else 0.0
        self._seen[key] = state, seconds
        return seconds
