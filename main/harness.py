"""Driving one module by hand, with no model and no processes: for tests and notebooks."""

import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.loop.acting import PauseGate
from main.loop.commands import obeyer
from main.messages import MESSAGES, encode
from main.module import Module, Tick, declared_params
from main.ports import StreamIn, StreamOut, ValueIn, ValueOut
from main.signals import Spec, StreamSpec, ValueSpec
from main.support.errors import InputError
from main.support.ring import Ring

_MESSAGE_BYTES = 1 << 20
_RING_SECONDS = 30


class Harness:
    """Prepares and sets up `module`, then steps it with the inputs that it is given.

    `inputs` describes each stream input, and each value input that is optional or has no fixed
    shape. An optional input that is left out is not connected.

    Parameters
    ----------
    module : Module
        An instance, with its parameters.
    **inputs : StreamSpec or ValueSpec
        By the name of the port.
    """

    def __init__(self, module: Module, **inputs: Spec) -> None:
        self.module = module
        self._ticks = 0
        self._gate = PauseGate(module)
        self._commands: list[NDArray] = []
        self._values: dict[str, NDArray] = {}
        self._rings: dict[str, Ring] = {}
        for name, port in module.ports.items():
            port.signal = name
            port.connected = name in inputs or not port.optional
            if name in inputs:
                port.spec = inputs[name]
            elif isinstance(port, ValueIn) and port.connected:
                port.spec = ValueSpec(port.shape or (1,), port.dtype or "float32")
        for port in module.ports.values():
            if isinstance(port, StreamOut) and port.like:
                port.declare(module.ports[port.like.name].spec)
        module.prepare()
        module.check()
        self._checked, self._obey = copy.copy(module), obeyer(module)
        for name, port in module.ports.items():
            if isinstance(port, StreamIn | StreamOut) and port.connected:
                self._rings[name] = _ring_for(port.spec)
                port.attach(self._rings[name])
            elif isinstance(port, ValueIn | ValueOut) and port.connected:
                self._values[name] = np.zeros(port.spec.shape, port.spec.dtype)
                port.attach(self._values[name])
            elif isinstance(port, ValueIn):
                port.attach(None)
        module.setup()

    def step(self, *, paused: bool = False, **inputs: Any) -> dict[str, NDArray]:
        """Run one tick. Returns a copy of each output: for a stream, this tick's rows.

        Parameters
        ----------
        paused : bool
            What the module sees as `Tick.paused`.
        **inputs : array
            By port: a stream's new rows, (samples, channels), or a value, which then stays.

        Returns
        -------
        dict of str to array
        """
        for name, given in inputs.items():
            if name in self._rings:
                self._rings[name].write(np.asarray(given))
            else:
                self._values[name][...] = given
        counts = {name: ring.count for name, ring in self._rings.items()}
        while self._commands:  # As in a session, the module already has this tick's inputs.
            self._obey(self._commands.pop(0))
        dt = self.module.context.dt
        if not self.module.acts or self._gate.admits(paused):
            self.module.step(Tick(self._ticks, (self._ticks + 1) * dt, dt, paused))
        self._ticks += 1
        return {
            name: self._values[name].copy()
            if name in self._values
            else self._rings[name].copy(counts[name], self._rings[name].count)
            for name, port in self.module.ports.items()
            if not port.is_input
        }

    def change(self, **values: Any) -> None:
        """Change live parameters before the next step, as an operator would.

        Parameters
        ----------
        **values
            The new values. If the module's `check` refuses them, nothing changes.
        """
        declared, candidate = declared_params(type(self.module)), copy.copy(self._checked)
        candidate.facts = dict(candidate.facts)
        for name, value in values.items():
            if name not in declared or not declared[name].live:
                raise InputError(f"{type(self.module).__name__} has no live parameter '{name}'.")
            try:
                setattr(candidate, name, declared[name].convert(value))
            except ValueError as error:
                raise InputError(f"{name} cannot be {value!r}: {error}.") from None
        candidate.check()
        converted = {name: getattr(candidate, name) for name in values}
        self._commands.append(encode({"set": {self.module.context.node: converted}}))
        self._checked = candidate

    def mark(self, kind: str, text: str = "", trial: int | None = None) -> None:
        """Give the module an operator's mark before the next step.

        Parameters
        ----------
        kind : str
            note, reject, restore or skip.
        text : str
            The note, or a reason.
        trial : int, optional
            The task's `trial_index` that is meant. By default it is the one under way.
        """
        self._commands.append(encode({"mark": kind, "text": text, "trial": trial, "time_ns": 0}))


def _ring_for(spec: StreamSpec) -> Ring:
    rows = _MESSAGE_BYTES if spec == MESSAGES else int(spec.rate_hz * _RING_SECONDS) + 1
    return Ring(rows, (len(spec.channels),), spec.dtype)
