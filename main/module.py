"""The classes that a stage of a pipeline derives from."""

import copy
import logging
import typing
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from main.batch import Batch
from main.control import Control
from main.params import REQUIRED, Param
from main.ports import Port
from main.signals import Signal


class Tick(NamedTuple):
    """One round of the loop. This is the only clock that a module may use.

    Attributes
    ----------
    number : int
        Ticks run before this one.
    time : float
        Seconds of session time that have passed at this tick: `dt` at the first.
    elapsed : float
        Seconds since this module's last step: its `dt`, or more after a late tick.
    paused : bool
        Whether the operator has paused the session.
    """

    number: int
    time: float
    elapsed: float
    paused: bool = False


@dataclass
class Context:
    """What a module knows of its session.

    Attributes
    ----------
    node : str
        The module's name in the model.
    dt : float
        Seconds between this module's steps.
    seed : int
        The session's. Take random numbers from `rng`.
    folder : Path or None
        The session's folder, from `setup` on; None if nothing is being saved.
    signals, schedule : dict, tuple of str
        From `check` on: every signal of the model, and the nodes of a tick in order.
    control : Control
        What `finish`, `stop` and `pause` act on.
    subject : str or None
        Who takes part, if the model's variable `subject` says.
    sends_keys : bool
        From `check` on: whether a node of this session types or clicks on the desktop.
    fast, inline : bool
        From `setup` on: whether the session runs under `--fast`, and under `--inline`. Only an
        observer may depend on them, since the loop's results must not.
    """

    node: str = "module"
    dt: float = 0.05
    seed: int = 0
    folder: Path | None = None
    signals: dict[str, Signal] = field(default_factory=dict)
    schedule: tuple[str, ...] = ()
    control: Control = field(default_factory=Control)
    subject: str | None = None
    sends_keys: bool = False
    fast: bool = False
    inline: bool = False

    def rng(self) -> np.random.Generator:
        """A generator that depends only on the session's seed and this node's name."""
        return np.random.default_rng([self.seed, zlib.crc32(self.node.encode())])

    def finish(self) -> None:
        """End the session after this tick, as completed."""
        self.control.request_end(Control.COMPLETED)

    def stop(self) -> None:
        """End the session after this tick, as stopped by the user."""
        self.control.request_end(Control.STOPPED)

    def pause(self, paused: bool) -> None:
        """Set `Tick.paused` from the next tick on. It is recorded, and replays."""
        self.control.request_pause(paused)


class Module:
    """A stage that runs once a tick. Declare ports and parameters as class attributes.

    `prepare` and `check` run in the parent before anything starts, also under `validate`. What
    they leave on `self` is pickled to the module's own process, where `setup`, `step` and
    `teardown` run. An `InputError` from any hook before the first tick is reported as bad input.

    Parameters
    ----------
    context : Context, optional
        What it knows of its session. The default suits a `Harness`.
    **params
        Values for the parameters that the class declares with `param`.

    Attributes
    ----------
    acts : bool
        Set it to True in a module or an observer that drives a device or another program. It is
        then left out of a replay and of a run under `--fast`, and is never given a paused tick.
    sends_keys : bool
        Whether it types or clicks on the desktop. The participant's window then obeys no keys.
    """

    acts: bool = False
    sends_keys: bool = False

    def __init__(self, context: Context | None = None, **params: Any) -> None:
        self.context = context or Context()
        self.facts: dict[str, Any] = {}
        """JSON-like data to store with the session. Fill it in `prepare`."""
        self.ports: dict[str, Port] = {
            name: copy.copy(port) for name, port in declared_ports(type(self)).items()
        }
        vars(self).update(self.ports)
        declared = declared_params(type(self))
        if unknown := params.keys() - declared.keys():
            raise TypeError(f"{type(self).__name__} has no parameter {min(unknown)!r}")
        for name, declaration in declared.items():
            value = params.get(name, declaration.default)
            if value is REQUIRED:
                raise TypeError(f"{type(self).__name__} needs the parameter {name!r}")
            setattr(self, name, copy.deepcopy(value))

    @property
    def log(self) -> logging.Logger:
        """Writes to the session's log. Warnings also reach the operator's terminal."""
        return logging.getLogger(f"synaptick.{self.context.node}")

    @property
    def switched_off(self) -> bool:
        """True if its parameters leave it nothing to do. The model then runs without it."""
        return False

    def prepare(self) -> None:
        """Read files and declare outputs. Inputs have their `spec`, except feedback ones."""

    def check(self) -> None:
        """Refuse a model that this module does not fit. Every input now has its `spec`."""

    def setup(self) -> None:
        """Open devices, allocate arrays and warm kernels. Ports can be read and written."""

    def step(self, tick: Tick) -> None:
        """Do one tick's work."""

    def changed(self, name: str) -> None:
        """Bring up to date whatever was worked out from the `live` parameter `name`.

        The attribute has its new value, which has passed `check`, and the next step follows. A
        module that reads the attribute in each step has nothing to do here.
        """

    def changed_elsewhere(self, node: str, name: str, value: Any) -> None:
        """Follow a change to another node's `live` parameter, if an input's `info` rests on it."""

    def marked(self, mark: Mapping[str, Any]) -> None:
        """Take the operator's mark before the next step: its kind under `mark`, `text`, `trial`."""

    def halt(self) -> None:
        """Stop whatever is still under way outside. It runs at a pause, if the module `acts`."""

    def teardown(self) -> None:
        """Save and release. Runs however the session ends, if `setup` finished."""


class Source(Module):
    """A module that touches the outside world. Replay puts its recorded outputs in its place.

    Parameters
    ----------
    context : Context, optional
        What it knows of its session. The default suits a `Harness`.
    **params
        Values for the parameters that the class declares with `param`.
    """

    needs_nobody: ClassVar[bool] = False
    """True if it makes or plays EEG, so that no person takes part in its sessions."""

    @property
    def is_stand_in(self) -> bool:
        """True if, with these parameters, its EEG does not come from a person in the cap."""
        return self.needs_nobody


class Observer(Module):
    """Reads finished ticks from the journal at its own pace, and never holds up the loop.

    Its ports name the signals it wants; their contents come in the `Batch`.

    Parameters
    ----------
    context : Context, optional
        What it knows of its session. The default suits a `Harness`.
    **params
        Values for the parameters that the class declares with `param`.

    Attributes
    ----------
    essential : bool
        Whether it must see every tick, and the session must end if it cannot.
    interval_s : float
        Seconds between calls of `observe`.
    follows_ticks : bool
        Whether `observe` is also called as soon as each tick has finished.
    shows_task : bool
        Whether it is the participant's window. If so, the task waits while `observe` is behind,
        and the session fails with it. By default, every observer that `needs_screen` is.
    """

    essential: ClassVar[bool] = False
    """True if it must see every tick, and the session must end if it cannot."""
    records_session: ClassVar[bool] = False
    """True if it writes the session's files, and so has no part in a run that saves nothing."""
    needs_screen: ClassVar[bool] = False
    """True if `--headless` leaves it out."""
    interval_s: float = 0.05
    """Seconds between calls of `observe`."""
    follows_ticks: bool = False
    """True to have `observe` called as soon as each tick has finished, and intervals from then."""

    @property
    def shows_task(self) -> bool:
        """True if the task must not go on without it. `observe` returns once it has drawn."""
        return self.needs_screen

    def observe(self, batch: Batch) -> None:
        """Handle the ticks finished since the last call. There may be none."""


def _class_attributes(module_type: type) -> dict[str, Any]:
    return {
        name: value for base in reversed(module_type.__mro__) for name, value in vars(base).items()
    }


def declared_ports(module_type: type) -> dict[str, Port]:
    return {n: v for n, v in _class_attributes(module_type).items() if isinstance(v, Port)}


def declared_params(module_type: type) -> dict[str, Param]:
    hints = typing.get_type_hints(module_type)
    return {
        name: replace(value, annotation=hints.get(name, Any))
        for name, value in _class_attributes(module_type).items()
        if isinstance(value, Param)
    }
