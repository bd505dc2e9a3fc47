"""Keeping paused ticks from a module that acts."""

import numpy as np

from main.batch import Batch
from main.messages import MESSAGES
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
        if dropped := len(batch) - len(running):
            self._warn_of_lost_messages(batch, dropped)
        if len(running):
            self._follow(False)
        return None if self._halted else running

    def _warn_of_lost_messages(self, batch: Batch, dropped: int) -> None:
        """Warn if one of the first `dropped` ticks ran before the pause and held a message."""
        ran = batch.ticks["paused"][:dropped] == 0
        for port in self._module.ports.values():
            if isinstance(port, StreamIn) and port.connected and port.spec == MESSAGES:
                counts = batch.counts(port.signal)
                written = np.diff(counts, prepend=counts[-1] - len(batch.rows(port.signal)))
                if written[:dropped][ran].any():
                    self._module.log.warning(
                        "A pause began before the last of '%s' could be carried out. It is "
                        "recorded, but was not acted on.",
                        port.signal,
                    )

    def _follow(self, paused: bool) -> None:
        if paused and not self._halted:
            self._module.halt()
        self._halted = paused
