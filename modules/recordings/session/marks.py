"""A session's notes, rejections, changes of settings and markers."""

import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from main.messages import MESSAGES, Message
from main.session import Session
from main.support.session_format import TASK, TASK_STEP, rows_field
from main.timer import COMMANDS

NOTE, REJECT, RESTORE, SKIP, SET, MARKER = "note", "reject", "restore", "skip", "set", "marker"
OF_A_TRIAL = (REJECT, RESTORE, SKIP)


class Mark(NamedTuple):
    """A note, a marker, a verdict on a trial, or the change of one parameter."""

    kind: str
    tick: int
    """The tick that took it."""
    text: str
    """Of a change: NODE.PARAM=VALUE, with the value as JSON."""
    stream: str
    """The LSL stream of a marker, or else the signal that held the message."""
    time_ns: int | None = None
    """When it happened, in Unix nanoseconds."""
    trial: int | None = None
    """The `trial_index` that it names. Without one, it means the trial under way."""
    returns: tuple[int, ...] = ()
    """The `trial_index` of that trial's return to the centre, if the verdict includes it."""

    @property
    def trial_tick(self) -> int:
        """The tick whose `trial_index` is the trial under way, which is -1 before the first.

        A mark is taken before its tick's step, and that step shows the trial that a skip ends.
        """
        return self.tick if self.kind == SKIP else self.tick - 1


class Rejections:
    """The trials that marks have rejected or skipped, and have not restored since."""

    def __init__(self) -> None:
        self._indices: set[int] = set()

    def add(self, mark: Mark, trial: int | None) -> None:
        """Apply the next mark, given the `trial_index` that it means."""
        if trial is None:
            return
        if mark.kind == RESTORE:
            self._indices -= {trial, *mark.returns}
        elif mark.kind in OF_A_TRIAL:
            self._indices |= {trial, *mark.returns}

    def among(self, trials: Iterable[int]) -> list[int]:
        """Return the rejected ones, in order, among the trials that took place."""
        return sorted(self._indices.intersection(trials))


def message_streams(session: Session) -> list[str]:
    """List the streams of messages. Without session.json, they are known by their layout."""
    signals = session.manifest.get("signals", {})
    return [
        name
        for name in session.files
        if session.has(name, rows_field(name))
        and session.has(name, TASK_STEP)
        and session[name].dtype[rows_field(name)].base == np.uint8
        and session[name].dtype[TASK_STEP].base.kind == "i"
        and signals.get(name, {}).get("unit", MESSAGES.unit) == MESSAGES.unit
    ]


def recorded_marks(session: Session) -> list[Mark]:
    """List the marks in time order, without those whose tick was not recorded."""
    ticks = len(session[TASK]) if TASK in session else 0
    marks = (
        mark
        for signal in message_streams(session)
        for tick, message in session.messages(signal)
        if 0 <= tick < ticks
        for mark in marks_in(message, tick, signal)
    )
    return sorted(marks, key=lambda mark: mark.tick)


def marks_in(message: Message, tick: int, signal: str) -> Iterator[Mark]:
    """Yield the marks of a message that `signal` held at `tick`. Other messages have none.

    Only the operator changes settings and skips trials. A module's message does neither.
    """
    is_operator = signal == COMMANDS
    nodes = message.get(SET) if is_operator else None
    for node, values in nodes.items() if isinstance(nodes, dict) else ():
        for name, value in values.items() if isinstance(values, dict) else ():
            yield Mark(SET, tick, _text(f"{node}.{name}={_as_json(value)}"), signal)
    kind, trial = message.get("mark"), message.get("trial")
    if kind == SKIP and not is_operator:
        return
    # A rejection that names its trial badly must not fall on the one under way instead.
    if kind in (NOTE, MARKER) or (kind in OF_A_TRIAL and trial == _whole(trial)):
        text, stream = _text(message.get("text")), _text(message.get("stream"))
        stream = signal if stream in ("", COMMANDS) else stream
        time_ns, returns = _whole(message.get("time_ns")), _wholes(message.get("returns"))
        yield Mark(kind, tick, text, stream, time_ns, _whole(trial), returns)


def _wholes(values: Any) -> tuple[int, ...]:
    return tuple(v for v in values if _whole(v) is not None) if isinstance(values, list) else ()


def _whole(value: Any) -> int | None:
    return value if type(value) is int and 0 <= value < 2**63 else None


def _text(value: Any) -> str:
    """Convert to text, without the lone surrogates that JSON allows and files do not."""
    if value is None:
        return ""
    text = value if isinstance(value, str) else _as_json(value)
    return text.encode(errors="replace").decode()


def _as_json(value: Any) -> str:
    try:
        return json.dumps(value, ensure_ascii=False)
    except RecursionError:
        return "..."
