"""Descriptions of the two kinds of signal. They are known before anything starts."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class ValueSpec:
    """An array that holds one value a tick.

    `info` is JSON-like data that the writer wants its readers to know, such as a task's layout.
    """

    shape: tuple[int, ...]
    dtype: str = "float32"
    info: Mapping[str, Any] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def __str__(self) -> str:
        return f"{self.dtype} {self.shape}"


@dataclass(frozen=True)
class StreamSpec:
    """Rows of (samples, channels) that arrive at about `rate_hz`, any number of them a tick.

    `history` names each thing done to the samples since their source, so that a reader can
    refuse a stream that was not prepared as it expects.
    """

    channels: tuple[str, ...]
    rate_hz: float
    dtype: str = "float32"
    unit: str = ""
    history: tuple[str, ...] = ()

    def __str__(self) -> str:
        return f"{self.dtype} stream, {len(self.channels)} channels at {self.rate_hz:g} Hz"


Spec = ValueSpec | StreamSpec


@dataclass
class Signal:
    """A signal of a model."""

    spec: Spec
    writers: tuple[str, ...] = ()
    """Node names. Only script modules may share a signal."""
    from_source: bool = False
    recorded: bool = False
    """Whether it goes into the journal (a value) or into the session's files (a stream)."""


def spec_to_json(spec: Spec) -> dict[str, Any]:
    return {"kind": "value" if isinstance(spec, ValueSpec) else "stream", **asdict(spec)}


def spec_from_json(stored: Mapping[str, Any]) -> Spec:
    if stored["kind"] == "value":
        return ValueSpec(tuple(stored["shape"]), stored["dtype"], stored["info"])
    return StreamSpec(
        tuple(stored["channels"]),
        stored["rate_hz"],
        stored["dtype"],
        stored["unit"],
        tuple(stored["history"]),
    )
