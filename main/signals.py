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

    Parameters
    ----------
    shape : tuple of int
    dtype : str
        A NumPy type's name.
    info : mapping
    """

    shape: tuple[int, ...]
    dtype: str = "float32"
    info: Mapping[str, Any] = field(default_factory=dict)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * np.dtype(self.dtype).itemsize

    def __str__(self) -> str:
        return f"{self.dtype} {self.shape}"


class Stage(str):
    """A processing step that was applied to a stream: text for people, a `kind` for programs.

    Parameters
    ----------
    text : str
        What the stage is as a string, such as "band-pass 4-40 Hz".
    kind : str
        What readers test, such as "band_pass".
    settings : mapping
        JSON-like details, such as the band's edges.
    """

    UNDESCRIBED = "undescribed"
    """The kind that stands for a module that wrote a stream without saying what it did."""

    kind: str
    settings: Mapping[str, Any]

    def __new__(
        cls, text: str, kind: str = "", settings: Mapping[str, Any] | None = None
    ) -> "Stage":
        stage = super().__new__(cls, text)
        stage.kind, stage.settings = kind, dict(settings or {})
        return stage


@dataclass(frozen=True)
class StreamSpec:
    """Rows of (samples, channels) that arrive at about `rate_hz`, any number of them a tick.

    `history` names each thing done to the samples since their source, so that a reader can
    refuse a stream that was not prepared as it expects. Its entries are `Stage`s, or plain text.

    Parameters
    ----------
    channels : tuple of str
        The name of each column.
    rate_hz : float
        Rows a second.
    dtype : str
        A NumPy type's name.
    unit : str
        That of the samples, such as "uV".
    history : tuple of str
        Oldest first.
    info : mapping
        JSON-like facts that travel with the samples. For EEG these are `mains_hz`, `rail_uv`,
        `late_channels`, `stand_in` and `subject`, as in a `Recording`. An unknown one is left out.
    """

    channels: tuple[str, ...]
    rate_hz: float
    dtype: str = "float32"
    unit: str = ""
    history: tuple[str, ...] = ()
    info: Mapping[str, Any] = field(default_factory=dict, hash=False)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The stream's `history`, in which plain text becomes a `Stage` of no kind."""
        return tuple(item if isinstance(item, Stage) else Stage(item) for item in self.history)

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
    if isinstance(spec, ValueSpec):
        return {"kind": "value", **asdict(spec)}
    return {"kind": "stream", **asdict(spec), "stages": [vars(stage) for stage in spec.stages]}


def spec_from_json(stored: Mapping[str, Any]) -> Spec:
    if stored["kind"] == "value":
        return ValueSpec(tuple(stored["shape"]), stored["dtype"], stored["info"])
    typed = stored.get("stages") or [{}] * len(stored["history"])
    return StreamSpec(
        tuple(stored["channels"]),
        stored["rate_hz"],
        stored["dtype"],
        stored["unit"],
        tuple(Stage(text, **rest) for text, rest in zip(stored["history"], typed, strict=True)),
        stored.get("info", {}),
    )
