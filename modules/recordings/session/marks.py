"""A session's notes, rejections, changes of settings, markers and muted channels."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from main.messages import MESSAGES, Message
from main.session import Session
from main.support.session_format import TASK, TASK_STEP, rows_field
from modules.labels import ChannelFault

NOTE, REJECT, RESTORE, SKIP, SET, MARKER = "note", "reject", "restore", "skip", "set", "marker"
OF_A_TRIAL = (REJECT, RESTORE, SKIP)

_FAULTS = "channel_faults"


class Mark(NamedTuple):
    """One thing that was said of a session. A change of several parameters gives one for each."""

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


def message_streams(session: Session) -> list[str]:
    """The names of its streams of messages. Without session.json, their layout tells."""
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
    """In the order of their ticks. What is no mark, or has no recorded tick, is left out."""
    ticks = len(session[TASK]) if TASK in session else 0
    marks = (
        mark
        for signal in message_streams(session)
        for tick, message in session.messages(signal)
        if 0 <= tick < ticks
        for mark in _marks_in(message, tick, signal)
    )
    return sorted(marks, key=lambda mark: mark.tick)


def _marks_in(message: Message, tick: int, signal: str) -> Iterator[Mark]:
    nodes = message.get(SET)
    for node, values in nodes.items() if isinstance(nodes, dict) else ():
        for name, value in values.items() if isinstance(values, dict) else ():
            yield Mark(SET, tick, _text(f"{node}.{name}={_as_json(value)}"), signal)
    kind, trial = message.get("mark"), message.get("trial")
    # A rejection that names its trial badly must not fall on the one under way instead.
    if kind in (NOTE, MARKER) or (kind in OF_A_TRIAL and trial == _whole(trial)):
        text, stream = _text(message.get("text")), _text(message.get("stream")) or signal
        yield Mark(kind, tick, text, stream, _whole(message.get("time_ns")), _whole(trial))


def _whole(value: Any) -> int | None:
    return value if type(value) is int and 0 <= value < 2**63 else None


def _text(value: Any) -> str:
    """Half of a character, which JSON lets through, could be written to no file."""
    text = value if isinstance(value, str) else "" if value is None else _as_json(value)
    return text.encode(errors="replace").decode()


def _as_json(value: Any) -> str:
    try:
        return json.dumps(value, ensure_ascii=False)
    except RecursionError:
        return "..."


def muting_warnings(session: Session) -> list[str]:
    """A sentence that names them, if there are any: their EEG is recorded like any other's."""
    names = session.manifest.get("channels") or ()
    if not (
        TASK in session and len(session[TASK]) and _FAULTS in (session[TASK].dtype.names or ())
    ):
        return []
    field = session[TASK].dtype[_FAULTS]
    if field.base != np.int8 or field.shape != (len(names),):
        return []
    muted = session.column(TASK, lambda task: task[_FAULTS] & ChannelFault.MUTED.value != 0)
    parts = [
        f"{name} for {max(share, 0.01):.0%}"
        for name, share in zip(names, muted.mean(axis=0).tolist(), strict=True)
        if share
    ]
    if not parts:
        return []
    return [
        f"The operator muted {', '.join(parts)} of the session. A muted channel is still recorded. "
        "To train without it, leave it out of 'channels'."
    ]
