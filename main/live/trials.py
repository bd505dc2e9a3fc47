"""The numbers by which the operator, `synaptick mark` and the reports know trials."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from main.loop.journal import JournalReader
from main.loop.memory import Memory
from main.planning.graph import Graph
from main.support.errors import InputError


class TrialNumbers:
    """Trials counted from 1. A return to the centre shares the number of the trial before it.

    Files and modules know a trial by its `trial_index`, which counts from 0 and counts returns.
    """

    def __init__(self) -> None:
        self.newest = 0
        self._numbers: dict[int, int] = {}
        self._counted: set[int] = set()

    def add(self, indices: NDArray, outward: NDArray, calibrating: NDArray) -> None:
        """Take the task's `trial_index`, `trial_outward` and `calibrating` of the next ticks."""
        counts = (outward != 0) | (calibrating != 0)
        changes = np.ones(len(indices), bool)
        changes[1:] = (indices[1:] != indices[:-1]) | (counts[1:] != counts[:-1])
        for index, counted in zip(indices[changes].tolist(), counts[changes], strict=True):
            if counted and index not in self._counted:
                self._counted.add(index)
                self.newest += 1
                self._numbers[index] = self.newest
            self._numbers.setdefault(index, self.newest)

    def number(self, index: int | None) -> int | None:
        """Return the number of a `trial_index`, or None if no such trial has begun."""
        return None if index is None else self._numbers.get(index) or None

    def is_return(self, index: int) -> bool:
        return index in self._numbers and index not in self._counted

    def indices(self, number: int) -> list[int]:
        """List the `trial_index` of a trial, and then that of its return if it has begun."""
        return [index for index, own in self._numbers.items() if own == number]

    def label(self, index: int | None) -> str | None:
        """Name a `trial_index` as "3", or as "3 (return)"."""
        if index is None or index not in self._numbers:
            return None
        return f"{self._numbers[index]}{' (return)' * self.is_return(index)}"

    def labels(self, indices: Iterable[int]) -> list[str]:
        """Name several trials. A return is not named beside its own trial."""
        first: dict[int | None, str | None] = {}
        for index in sorted(indices):
            first.setdefault(self.number(index), self.label(index))
        return [label for label in first.values() if label]


class LiveTrials:
    """The trials of a running session, read from its journal."""

    def __init__(self, graph: Graph, memory: Memory) -> None:
        declared = (node.module.facts.get("task") for node in graph.nodes)
        tasks = [task for task in declared if isinstance(task, dict)]
        self._signals: dict[str, str] = tasks[0].get("signals", {}) if tasks else {}
        self._fields = memory.layout.record["values"].names or ()
        self._reader = JournalReader(memory, lossless=False)
        self._numbers = TrialNumbers()
        self._newest_index = -1
        self._lost_count = False

    def follow(self) -> None:
        """Read the new ticks. Call it before the journal overwrites them."""
        if not (self._field("trial_index") and len(batch := self._reader.read())):
            return

        def column(port: str, default: int) -> NDArray:
            if field := self._field(port):
                return batch.ticks["values"][field].reshape(len(batch), -1)[:, 0]
            return np.full(len(batch), default)

        indices = np.nan_to_num(column("trial_index", 0)).astype(np.int64)
        self._lost_count |= bool(batch.missed and indices[0] > self._newest_index + 1)
        self._newest_index = int(indices[-1])
        self._numbers.add(indices, column("trial_outward", 1), column("calibrating", 0))

    def indices(self, number: int | None) -> list[int]:
        """List each `trial_index` of the trial with this number, by default the present one."""
        self.follow()
        newest = self._numbers.newest
        if not newest:
            raise InputError("This session has had no trial. To record a remark, write a note.")
        if number is not None and self._lost_count:
            raise InputError("This session runs too fast for its trials to be named by number.")
        if number is not None and number > newest:
            raise InputError(f"Trial {number} has not happened. The present trial is {newest}.")
        return self._numbers.indices(number or newest)

    def under_way(self, number: int | None) -> int | None:
        """Return the `trial_index` that a skip of this trial ends. None means whichever it is."""
        indices = self.indices(number)
        if number is None:
            return None
        if indices != [self._newest_index]:
            raise InputError(f"Trial {number} is over, so it cannot be skipped. Reject it instead.")
        return indices[0]

    def _field(self, port: str) -> str | None:
        signal = self._signals.get(port) if self._signals else port
        return signal if signal in self._fields else None
