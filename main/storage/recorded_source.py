"""The module that takes a source's place in a replay."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.module import Context, Source, Tick
from main.ports import StreamOut, ValueOut
from main.session import Session, open_files
from main.signals import Spec, StreamSpec
from main.support.session_format import STREAMS, TASK, step_field

_BLOCK_BYTES = 1 << 20


class RecordedSource(Source):
    """Write, in each tick, exactly what a source wrote in that tick of a recorded session."""

    def __init__(
        self, context: Context, session: Session, outputs: Mapping[str, Spec], facts: dict[str, Any]
    ) -> None:
        super().__init__(context)
        self._session = session.folder.resolve(), session.manifest
        self.facts = facts
        for signal, spec in outputs.items():
            port = StreamOut() if isinstance(spec, StreamSpec) else ValueOut()
            vars(port).update(name=signal, spec=spec)
            self.ports[signal] = port

    def setup(self) -> None:
        session = open_files(*self._session)
        self._task = _ReadAhead(session, TASK)
        self._values = []
        self._streams = []
        for port in self.ports.values():
            if isinstance(port, ValueOut):
                self._values.append((port.array, port.signal))
            elif isinstance(port, StreamOut):
                place = session.manifest[STREAMS][port.signal]
                file = _ReadAhead(session, place["file"])
                self._streams.append((port, file, place["fields"], step_field(place["file"])))

    def step(self, tick: Tick) -> None:
        recorded = self._task.until(tick.number + 1)[-1]
        for array, signal in self._values:
            array[...] = recorded[signal]
        for port, file, fields, newest_row in self._streams:
            records = file.until(int(recorded[newest_row]) + 1)
            # Anything beyond the stream's own channels is the file's sample counter.
            columns = np.column_stack([records[field] for field in fields])
            port.write(columns[:, : len(port.spec.channels)])


class _ReadAhead:
    """One file's records in order. Unlike a memory map, it lets go of those that have passed."""

    def __init__(self, session: Session, name: str) -> None:
        self._session, self._name = session, name
        self._block = session.read(name, 0, 0)
        self._block_rows = _BLOCK_BYTES // self._block.itemsize
        self._block_start = self._position = 0

    def until(self, stop: int) -> NDArray:
        """The records from the last call's `stop` to this one."""
        start = self._position
        self._position = stop = max(start, stop)
        if stop > self._block_start + len(self._block):
            self._block = self._session.read(self._name, start, max(stop, start + self._block_rows))
            self._block_start = start
        return self._block[start - self._block_start : stop - self._block_start]
