"""Keeping paused ticks from a module that acts."""

from main.batch import Batch
from main.module import Module
from main.ports import StreamIn


class PauseGate:
    """Halts a module once in each pause, and drops what it would have acted on."""

    def __init__(self, module: Module) -> None:
        self._module = module
        self._halted = False

    def admits(self, paused: bool) -> bool:
        """Return whether a module in the loop may step. If not, skip its streams' new rows."""
        self._follow(paused)
        if paused:
            for port in self._module.ports.values():
                if isinstance(port, StreamIn) and port.connected:
                    port.read_new()
        return not paused

    def admitted(self, batch: Batch) -> Batch | None:
        """Return the part of `batch` that an observer may act on, or None during a pause."""
        if batch.ticks["paused"].any():
            self._follow(True)
        running = batch.after_pauses()
        if len(running):
            self._follow(False)
        return None if self._halted else running

    def _follow(self, paused: bool) -> None:
        if paused and not self._halted:
            self._module.halt()
        self._halted = paused
