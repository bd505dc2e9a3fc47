"""The module that takes a source's place in a replay."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from main.module import Context, Source, Tick
from main.ports import StreamOut, ValueOut
from main.session import open_session
from main.signals import Spec, StreamSpec


class RecordedSource(Source):
    """Write, in each tick, exactly what a source wrote in that tick of a recorded session."""

    def __init__(
        self, context: Context, session: Path, outputs: Mapping[str, Spec], facts: dict[str, Any]
    ) -> None:
        super().__init__(context)
        self._session = session
        self.facts = facts
        for signal, spec in outputs.items():
            port = StreamOut() if isinstance(spec, StreamSpec) else ValueOut()
            vars(port).update(name=signal, spec=spec)
            self.ports[signal] = port

    def setup(self) -> None:
        session = open_session(self._session)
        task = np.asarray(session["task"])
        self._values = []
        self._streams = []
        for port in self.ports.values():
            if isinstance(port, ValueOut):
                self._values.append((port.array, task[port.signal]))
            elif isinstance(port, StreamOut):
                place = session.manifest["streams"][port.signal]
                records = np.asarray(session[place["file"]])
                fields = [records[field] for field in place["fields"]]
                self._streams.append((port, fields, task[f"{place['file']}_step"]))

    def step(self, tick: Tick) -> None:
        number = tick.number
        for array, recorded in self._values:
            array[...] = recorded[number]
        for port, fields, newest_rows in self._streams:
            rows = slice(newest_rows[number - 1] + 1 if number else 0, newest_rows[number] + 1)
            # Anything beyond the stream's own channels is the file's sample counter.
            columns = np.column_stack([field[rows] for field in fields])
            port.write(columns[:, : len(port.spec.channels)])
