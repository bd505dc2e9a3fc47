"""The layout of a session's one block of shared memory."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.control import Control
from main.module import Module
from main.planning.graph import Graph
from main.planning.node import Role
from main.ports import StreamIn, StreamOut, ValueIn, ValueOut
from main.signals import StreamSpec, ValueSpec
from main.support.errors import InputError
from main.support.ring import Ring

MAX_BYTES = 4 << 30

HEADER = ("number", "slot", "paused", "deadline_ns", "release_ns", "end_ns", "arrival_ns")
"""The int64 fields that start a tick's record. Times are on the monotonic clock.

`arrival_ns` is when the tick's newest sample reached this computer: `release_ns` if its source
does not say, and 0 in a session that does not run in real time.
"""
NUMBER, SLOT, PAUSED, DEADLINE, RELEASE, END, ARRIVAL = range(len(HEADER))

_CACHE_LINE = 64
_MIN_BACKLOG_TICKS = 16
# A recorder holds rows back for their filtered twins, so a rescue starts before its last tick.
_RESCUE_MARGIN_S = 2.5
# Memory this cheap buys a narrow stream minutes of slack, for a machine that was suspended.
_SPARE_STREAM_BYTES = 4 << 20


@dataclass(frozen=True)
class MemoryLayout:
    """The plan of the block. Every process makes the same views from it."""

    record: np.dtype
    """One tick: HEADER, each in-loop node's `stamps`, each stream's row `counts`, and `values`.

    The recorded values live in it, so that journalling a tick is a single copy.
    """
    journal_ticks: int
    backlog_ticks: int
    """How far an essential observer may fall behind: a little less than the journal holds."""
    streams: dict[str, tuple[StreamSpec, int]]
    """Each stream's description and capacity in rows."""
    unrecorded: dict[str, ValueSpec]
    observers: int

    @classmethod
    def of(cls, graph: Graph) -> "MemoryLayout":
        timer = graph.timer
        backlog = max(_MIN_BACKLOG_TICKS, math.ceil(timer.buffer_s * 1e6 / timer.dt))
        ticks = backlog + 1 + math.ceil(min(timer.buffer_s, _RESCUE_MARGIN_S) * 1e6 / timer.dt)
        streams, recorded, unrecorded = {}, [], {}
        for name, signal in graph.signals.items():
            spec = signal.spec
            if isinstance(spec, StreamSpec):
                row_bytes = len(spec.channels) * np.dtype(spec.dtype).itemsize
                seconds = 1.5 * ticks * timer.dt / 1e6
                rows = max(math.ceil(spec.rate_hz * seconds), _SPARE_STREAM_BYTES // row_bytes)
                streams[name] = spec, rows
            elif signal.recorded:
                recorded.append((name, spec.dtype, spec.shape))
            else:
                unrecorded[name] = spec
        fields: list[Any] = [
            *((name, "int64") for name in HEADER),
            ("stamps", "int64", (len(graph.with_role(Role.IN_LOOP)), 2)),
            ("counts", [(name, "int64") for name in streams]),
        ]
        if sum(np.dtype(dtype).itemsize * math.prod(n) for _, dtype, n in recorded) > 1 << 30:
            raise InputError(f"{graph.model.path}: a tick records over 1 GiB. Record less.")
        record = np.dtype([*fields, ("values", np.dtype(recorded, align=True))], align=True)
        observers = len(graph.with_role(Role.OBSERVER))
        layout = cls(record, ticks, backlog, streams, unrecorded, observers)
        if layout.nbytes > MAX_BYTES:
            raise InputError(
                f"{graph.model.path} needs {layout.nbytes >> 20:,} MiB of shared memory, beyond "
                f"the limit of {MAX_BYTES >> 20:,}. Use smaller signals or a lower timer.buffer_s."
            )
        return layout

    def part_sizes(self) -> list[int]:
        """Bytes of the control block, the record, the journal, each stream, each other value."""
        sizes = [
            Control.nbytes(self.observers),
            self.record.itemsize,
            Ring.nbytes(self.journal_ticks, (self.record.itemsize,), np.uint8),
            *(Ring.nbytes(n, (len(s.channels),), s.dtype) for s, n in self.streams.values()),
            *(spec.nbytes for spec in self.unrecorded.values()),
        ]
        return [-(-size // _CACHE_LINE) * _CACHE_LINE for size in sizes]

    @property
    def nbytes(self) -> int:
        return sum(self.part_sizes())


class Memory:
    """One process's views of the block."""

    def __init__(self, layout: MemoryLayout, block: Any = None) -> None:
        """Use `block`, a zeroed buffer of `layout.nbytes`, or else allocate a private one."""
        self.layout = layout
        self.block = np.zeros(layout.nbytes, np.uint8) if block is None else block
        whole = np.frombuffer(self.block, np.uint8)
        parts = iter(np.split(whole, np.cumsum(layout.part_sizes())[:-1]))
        self.control = Control(next(parts))
        record_bytes = next(parts)
        self.words = record_bytes.data.cast("q")
        """The current record as int64: far quicker to index than an array."""
        self.record_row = record_bytes[None, : layout.record.itemsize]
        self.journal = Ring(layout.journal_ticks, (layout.record.itemsize,), np.uint8, next(parts))
        self.rings = {
            name: Ring(rows, (len(spec.channels),), spec.dtype, next(parts))
            for name, (spec, rows) in layout.streams.items()
        }
        recorded = self.record_row.view(layout.record)[0]["values"]
        self.values: dict[str, NDArray] = {
            name: recorded[name][0, ...] for name in recorded.dtype.names or ()
        }
        for name, spec in layout.unrecorded.items():
            self.values[name] = np.ndarray(spec.shape, spec.dtype, next(parts))

    @staticmethod
    def stamp_word(position: int) -> int:
        """The index in `words` of the start time of the in-loop node at `position`."""
        return len(HEADER) + 2 * position

    def count_word(self, stream: str) -> int:
        """The index in `words` of the number of rows that `stream` has."""
        return self.stamp_word(self.layout.record["stamps"].shape[0]) + [*self.rings].index(stream)

    def attach(self, module: Module) -> None:
        """Point a module's ports and context at this memory."""
        module.context.control = self.control
        for port in module.ports.values():
            if isinstance(port, StreamIn | StreamOut) and port.connected:
                port.attach(self.rings[port.signal])
            elif isinstance(port, ValueIn | ValueOut) and port.connected:
                port.attach(self.values[port.signal])
            elif isinstance(port, ValueIn):
                port.attach(None)
