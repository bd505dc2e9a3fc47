"""A running session, as its operator steers and watches it."""

import copy
import json
import threading
import time
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from main.control import Control
from main.live.trials import LiveTrials
from main.loop.journal import JournalReader
from main.loop.memory import Memory
from main.loop.running import log
from main.messages import Message, encode
from main.module import Observer, declared_params
from main.params import Param
from main.planning.graph import Graph
from main.planning.node import Node, Role, value_of
from main.ports import ValueIn
from main.signals import ValueSpec
from main.support.errors import InputError, Place, SynaptickError, suggest
from main.support.yaml_file import Entry, parse_value
from main.timer import COMMANDS

MARKS: Final = ("note", "reject", "restore", "skip")
"""A note; a trial left out of scores and training; that undone; a trial ended and left out."""
MAX_NOTE_LENGTH = 1000
MAX_COMMAND_BYTES = 2 << 20
"""Of a whole session. Their ring holds more, so no flood can overtake a logger that waits."""
_POLL_S = 0.002

Values = dict[str, dict[str, Any]]
"""By node, then by parameter."""


class LiveSession:
    """The handle on a running session that `RunOptions.on_start` is given. It is thread-safe.

    A change or a mark takes effect between two ticks, for every node at once. It is recorded, so
    the session still replays bit for bit.
    """

    def __init__(self, graph: Graph, memory: Memory, locked: Collection[str] = ()) -> None:
        self.graph = graph
        self._memory = memory
        self._parameters = LiveParameters(graph, locked)
        self._trials, self._reading_trials = LiveTrials(graph, memory), threading.Lock()
        self._one_at_a_time = threading.Lock()
        self._over = threading.Event()

    @property
    def folder(self) -> Path | None:
        """The folder in which the session is recorded; None if nothing is saved."""
        return self.graph.timer.context.folder

    @property
    def state(self) -> str:
        """One of starting, waiting (for the operator's start), running, paused and ending."""
        control = self._memory.control
        if control.end or self._over.is_set():
            return "ending"
        if not self._memory.journal.count:
            return "starting"
        if control.waiting:
            return "waiting"
        return "paused" if control.paused else "running"

    def parameters(self) -> list[dict[str, Any]]:
        """The `name`, `value`, `help`, `unit` and JSON `schema` of each live parameter."""
        return self._parameters.describe()

    def change(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Change live parameters, all or none, and wait until a tick has run with them.

        Parameters
        ----------
        changes : mapping
            Values by NODE.PARAM. Text is read as it would be after `--set`.

        Returns
        -------
        dict
            `changed`, the new values by name, and `tick`, the first tick that had them.
        """
        if not changes:
            raise InputError("Name a parameter to change, as NODE.PARAM=VALUE.")
        with self._one_at_a_time:
            values = self._parameters.checked(changes)
            tick = self._send({"set": values})
            self._parameters.take(values)
        changed = {f"{node}.{key}": v for node, new in values.items() for key, v in new.items()}
        log.info("from tick %d on: %s", tick, changed)
        return {"changed": changed, "tick": tick}

    def mark(self, kind: str, text: str = "", trial: int | None = None) -> dict[str, Any]:
        """Record a mark, and wait until a tick has taken it.

        Parameters
        ----------
        kind : str
            One of `MARKS`.
        text : str
            The note, or a reason.
        trial : int, optional
            The trial's number as the operator sees it, from 1. By default it is the present one.
            A verdict on a trial includes its return to the centre, if that has begun.

        Returns
        -------
        dict
            The mark as it was recorded, where `trial` is a `trial_index`, with its `tick`.
        """
        if kind not in MARKS:
            raise InputError(f"A mark is one of {', '.join(MARKS)}.")
        if not isinstance(text, str) or len(text) > MAX_NOTE_LENGTH:
            raise InputError(f"A note is text of at most {MAX_NOTE_LENGTH:,} characters.")
        if kind == "note" and not text.strip():
            raise InputError("The note is empty.")
        if trial is not None and not (type(trial) is int and trial >= 1):
            raise InputError("A trial's number is a whole number, from 1.")
        # Half of a character, which JSON lets through, could be written to no file.
        mark: Message = {"mark": kind, "text": text.encode(errors="replace").decode()}
        mark |= self._trial_keys(kind, trial) | {"time_ns": time.time_ns()}
        with self._one_at_a_time:
            return mark | {"tick": self._send(mark)}

    def _trial_keys(self, kind: str, number: int | None) -> Message:
        """Turn a trial's number into the keys of a recorded mark, or refuse it."""
        if kind == "note" and number is None:
            return {"trial": None}
        if self.state in ("starting", "waiting"):
            raise InputError("The session has not started, so no trial has happened.")
        with self._reading_trials:
            if kind == "skip":
                return {"trial": self._trials.under_way(number)}
            trial, *returns = self._trials.indices(number)
        return {"trial": trial} | ({"returns": returns} if returns and kind != "note" else {})

    def follow_trials(self) -> None:
        """Keep count of the trials. Whoever runs the session calls this every so often."""
        with self._reading_trials:
            self._trials.follow()

    def pause(self, paused: bool) -> None:
        """Pause or go on from the next tick. Going on also starts a session that is waiting."""
        self._memory.control.request_pause(paused)

    def leave_unattended(self) -> bool:
        """Say that whoever was to start the session and end its pauses has gone. True if paused."""
        self._memory.control.leave_unattended()
        return self._memory.control.paused

    def stop(self) -> None:
        """End the session after this tick, as stopped by the user."""
        self._memory.control.request_end(Control.STOPPED)

    def handle(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """Carry out a request that came as JSON, or raise a `SynaptickError`.

        Its `do` is status, set (with `values`), mark (with `kind`, `text`, `trial`), start, pause
        or stop.
        """
        do = request.get("do")
        if do == "set" and isinstance(values := request.get("values"), dict):
            return self.change(values)
        if do == "mark":
            return self.mark(request.get("kind", ""), request.get("text", ""), request.get("trial"))
        if do in ("start", "pause"):
            self.pause(do == "pause")
        elif do == "stop":
            self.stop()
        elif do != "status":
            raise InputError("A request is one of status, set, mark, start, pause and stop.")
        folder = self.folder and str(self.folder)
        return {"session": folder, "state": self.state, "parameters": self.parameters()}

    def watch(self, observer: Observer) -> Callable[[], None]:
        """Set up an observer that is no part of the model. Returns the function that feeds it.

        Its inputs are optional, and read the signals of their own names where those fit. It runs
        in the caller's thread, and nothing waits for it.
        """
        signals = self.graph.signals
        observer.context = replace(self.graph.timer.context, node=observer.context.node)
        for name, port in observer.ports.items():
            port.signal, signal = name, signals.get(name)
            if signal and isinstance(signal.spec, ValueSpec):
                fits = isinstance(port, ValueIn) and port.shape in (None, signal.spec.shape)
                port.connected = fits and signal.recorded
            else:
                port.connected = bool(signal) and not isinstance(port, ValueIn)
            if signal and port.connected:
                port.spec = signal.spec
        observer.prepare()
        observer.check()
        self._memory.attach(observer)
        observer.setup()
        reader = JournalReader(self._memory, lossless=False)
        return lambda: observer.observe(reader.read())

    def close(self) -> None:
        """Note that no more ticks will run."""
        self._over.set()

    def _send(self, command: Message) -> int:
        """Send `command`, and return the number of the tick that took it."""
        ring, journal = self._memory.rings[COMMANDS], self._memory.journal
        if (state := self.state) in ("starting", "ending"):
            raise SynaptickError(f"The session is {state}, so nothing was changed.")
        if ring.count + len(rows := encode(command)) > MAX_COMMAND_BYTES:
            raise InputError(
                f"A session takes {MAX_COMMAND_BYTES >> 20} MiB of changes and marks, and this "
                "one has had them."
            )
        reader = JournalReader(self._memory, lossless=False)
        reader.position = journal.count
        ring.write(rows)
        while True:
            over = self._over.wait(_POLL_S)
            batch = reader.read()
            if (taken := batch.counts(COMMANDS) >= ring.count).any():
                return int(batch.ticks["number"][taken.argmax()])
            if over:
                raise SynaptickError("The session ended first, so nothing was changed.")


class LiveParameters:
    """The parent's account of the live parameters' values."""

    def __init__(self, graph: Graph, locked: Collection[str] = ()) -> None:
        self._locked = locked
        self._nodes = {node.name: node for node in graph.nodes}
        self._live: dict[str, tuple[Node, str, Param]] = {
            f"{node.name}.{key}": (node, key, declared)
            for node in graph.nodes
            if node.role in (Role.IN_LOOP, Role.OBSERVER)
            for key, declared in declared_params(type(node.module)).items()
            if declared.live and f"{node.name}.{key}" not in locked
        }
        self._values = {name: node.params[key] for name, (node, key, _) in self._live.items()}
        # As they are before their setup, which an inline session runs on the originals.
        self._prepared = {node.name: copy.copy(node.module) for node, *_ in self._live.values()}

    @cached_property
    def _schemas(self) -> dict[str, dict[str, Any]]:
        """The JSON schemas, which are slow to make and so are built on first use."""
        return {name: declared.schema() for name, (*_, declared) in self._live.items()}

    def describe(self) -> list[dict[str, Any]]:
        """List each live parameter's `name`, `value`, `help`, `unit` and JSON `schema`.

        `automatic` is what the module chose in place of null, if it says so in its facts.
        """
        return [
            {"name": name, "value": self._values[name], "help": declared.help}
            | {"unit": declared.unit, "schema": self._schemas[name]}
            | {"automatic": None if node.params[key] is not None else node.module.facts.get(key)}
            for name, (node, key, declared) in self._live.items()
        ]

    def checked(self, changes: Mapping[str, Any]) -> Values:
        """The new values, or an `InputError`. Text is read as after `--set`.

        A name is NODE.PARAM, or a variable of the model that stands for live parameters alone.
        """
        values: Values = {}
        for typed, given in changes.items():
            for name in self._meant_by(typed):
                node, key, declared = self._live[name]
                values.setdefault(node.name, {})[key] = _value(declared, given, name)
        for node_name, new in values.items():
            self._check_together(node_name, new)
        return values

    def take(self, values: Values) -> None:
        for node, new in values.items():
            self._values |= {f"{node}.{key}": value for key, value in new.items()}

    def _meant_by(self, typed: str) -> list[str]:
        node, _, key = typed.partition(".")
        names = [typed] if node in self._nodes and key in self._nodes[node].params else []
        for other in self._nodes.values():
            names += [f"{other.name}.{k}" for k, v in other.variables.items() if v == typed]
        if any(name in self._locked for name in (typed, *names)):
            raise InputError(f"{typed} depends on the block's condition, so it cannot change.")
        if not names:
            hint = suggest(typed, self._live) if self._live else "This model has none."
            raise InputError(f"There is no live parameter '{typed[:100]}'. {hint}")
        if fixed := [name for name in names if name not in self._live]:
            raise InputError(
                f"{fixed[0]} cannot change while a session runs. Give it to the next one with "
                f"--set. These can change: {', '.join(self._live) or 'none'}."
            )
        return names

    def _check_together(self, node: str, new: dict[str, Any]) -> None:
        """Run the module's own `check` on a copy that has every change so far."""
        trial = copy.copy(self._prepared[node])
        trial.facts = dict(trial.facts)
        for name, (owner, key, _) in self._live.items():
            if owner.name == node:
                setattr(trial, key, new.get(key, self._values[name]))
        try:
            trial.check()
        except InputError as error:
            raise InputError(f"{node}: {error}") from None
        except Exception as error:
            raise InputError(f"{node} failed in check: {type(error).__name__}: {error}") from error


def _value(declared: Param, given: Any, name: str) -> Any:
    if given is None or isinstance(given, str):
        entry = parse_value("null" if given is None else given)
    else:
        entry = Entry.of(given, Place())
    if entry.value is None and not (entry.spelling and declared.accepts(type(None))):
        raise InputError(f"{name} needs a value.")
    try:
        value = value_of(declared, entry, name, {})
    except ValueError as error:
        raise InputError(f"{name} {error}") from None
    try:
        arrives = declared.from_json(json.loads(json.dumps(value, allow_nan=False)))
    except (TypeError, ValueError):
        arrives = NotImplemented
    if repr(arrives) != repr(value):
        raise InputError(
            f"{name} cannot be recorded: a live parameter holds numbers, text or yes and no, "
            "alone or in a list."
        )
    return value
