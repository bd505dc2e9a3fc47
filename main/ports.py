"""The typed inputs and outputs that modules declare."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from main.messages import MESSAGES, Message, encode
from main.signals import StreamSpec, ValueSpec
from main.support.ring import Ring

_MEMORYVIEW_FORMATS = frozenset("?bBhHiIlLqQfd")


class Port:
    """A module's end of a signal. Each instance of a module gets its own copy of its ports."""

    is_input: ClassVar[bool]
    name: str
    spec: Any
    per_tick = False
    """Whether its value is a step or an event, which counts in its own tick and no other."""

    def __init__(self, help: str = "", *, optional: bool = False, feedback: bool = False) -> None:
        self.help = help
        self.optional = optional
        self.feedback = feedback
        self.signal = ""
        self.connected = False

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name


class StreamIn(Port):
    """Reads a stream. An `optional` one may have no writer: see `connected`.

    Parameters
    ----------
    help : str
        One line on what it carries, for `synaptick modules` and the reference.
    optional : bool
        Whether the model may leave it without a writer.
    feedback : bool
        Whether it reads what was written up to the last tick, which closes a loop.
    """

    is_input = True
    spec: StreamSpec

    def attach(self, ring: Ring) -> None:
        self._ring = ring
        self.position = 0

    def read_new(self) -> NDArray:
        """The rows written since the last call: (samples, channels), read-only, maybe empty."""
        rows = self._ring.since(self.position)
        self.position += len(rows)
        return rows

    def latest(self, count: int) -> NDArray:
        """The newest `count` rows, or as many as there are: (samples, channels), read-only."""
        stop = self._ring.count
        return self._ring.view(max(0, stop - count), stop)


class StreamOut(Port):
    """Writes a stream. Its description is `like` an input's, or is given to `declare`.

    If that adds nothing to the input's `history`, the samples count as changed in an unknown way,
    unless the port says that they are `unchanged`.

    Parameters
    ----------
    help : str
        One line on what it carries, for `synaptick modules` and the reference.
    like : StreamIn, optional
        The input whose channels, rate and unit it has.
    unchanged : bool
        Whether it passes the samples on as they came.
    """

    is_input = False
    spec: StreamSpec

    def __init__(
        self, help: str = "", *, like: StreamIn | None = None, unchanged: bool = False
    ) -> None:
        super().__init__(help)
        self.unchanged = unchanged
        self.like = like

    def declare(self, spec: StreamSpec) -> None:
        """Describe the stream. Call it in the module's `prepare`."""
        self.spec = spec

    def attach(self, ring: Ring) -> None:
        self._ring = ring
        self._row_shape = (len(self.spec.channels),)

    def write(self, rows: NDArray) -> None:
        """Append (samples, channels), cast to the stream's dtype."""
        if rows.shape[1:] != self._row_shape:
            raise ValueError(
                f"'{self.name}' takes (samples, {self._row_shape[0]}), but was given {rows.shape}"
            )
        self._ring.write(rows)


class MessagesOut(StreamOut):
    """Writes a stream of things that happen now and then. `Session.messages` reads them back.

    Parameters
    ----------
    help : str
        One line on what it carries, for `synaptick modules` and the reference.
    """

    def __init__(self, help: str = "") -> None:
        super().__init__(help, unchanged=True)
        self.spec = MESSAGES

    def send(self, message: Message) -> None:
        """Append a dict that JSON can hold, of at most 16 KiB."""
        self.write(encode(message))


def _as_shape(shape: int | tuple[int, ...]) -> tuple[int, ...]:
    return (shape,) if isinstance(shape, int) else tuple(shape)


def _numbers_of(array: NDArray) -> Any:
    """A flat view of `array`: a memoryview, if Python has one for its dtype."""
    flat = array.reshape(-1)
    return flat.data if flat.data.format in _MEMORYVIEW_FORMATS else flat


class ValueIn(Port):
    """Reads an array that holds one value a tick, through the read-only `array`.

    A `shape` or `dtype` left out accepts any. A `feedback` input sees the last tick's value. An
    `optional` one that nobody writes holds `default`. One that is `per_tick` reads a step or an
    event, so neither its node nor the writer's may have a `cycle`.

    Parameters
    ----------
    shape : int or tuple of int, optional
    dtype : str, optional
        What the writer must give.
    help : str
        One line on what it carries, for `synaptick modules` and the reference.
    feedback, optional, per_tick : bool
        As above.
    default : float
        What every element holds if there is no writer.
    """

    is_input = True
    spec: ValueSpec
    array: NDArray
    numbers: Any
    """The same memory as a flat row of Python numbers: the quick way to read one or two."""

    def __init__(
        self,
        shape: int | tuple[int, ...] | None = None,
        dtype: str | None = None,
        help: str = "",
        *,
        feedback: bool = False,
        optional: bool = False,
        default: float = 0,
        per_tick: bool = False,
    ) -> None:
        super().__init__(help, optional=optional, feedback=feedback)
        self.shape = None if shape is None else _as_shape(shape)
        self.dtype = None if dtype is None else np.dtype(dtype).name
        self.default = default
        self.per_tick = per_tick

    def attach(self, array: NDArray | None) -> None:
        if array is None:
            array = np.full(self.shape or (1,), self.default, self.dtype or "float32")
        self.array = array.view()
        self.array.flags.writeable = False
        self.numbers = _numbers_of(self.array)


class ValueOut(Port):
    """Writes an array in place, through `array`. It keeps its value until written again.

    A `shape` of None is one that `declare` will give. One that is `per_tick` writes a step or an
    event, so its node may not have a `cycle`.

    Parameters
    ----------
    shape : int, tuple of int, or None
    dtype : str
        A NumPy type's name, such as "float32".
    help : str
        One line on what it carries, for `synaptick modules` and the reference.
    per_tick : bool
        Whether its value counts in its own tick and no other.
    """

    is_input = False
    spec: ValueSpec
    array: NDArray
    numbers: Any
    """The same memory as a flat row of Python numbers: the quick way to write one or two."""

    def __init__(
        self,
        shape: int | tuple[int, ...] | None = 1,
        dtype: str = "float32",
        help: str = "",
        *,
        per_tick: bool = False,
    ) -> None:
        super().__init__(help)
        self.per_tick = per_tick
        self.shape = None if shape is None else _as_shape(shape)
        self.spec = ValueSpec((1,) if self.shape is None else self.shape, np.dtype(dtype).name)

    def declare(self, shape: int | tuple[int, ...] | None = None, **info: Any) -> None:
        """Set a shape that depends on parameters, or `info` for readers. Call it in `prepare`."""
        new_shape = self.spec.shape if shape is None else _as_shape(shape)
        self.spec = replace(self.spec, shape=new_shape, info=info)

    def attach(self, array: NDArray) -> None:
        self.array = array
        self.numbers = _numbers_of(array)
