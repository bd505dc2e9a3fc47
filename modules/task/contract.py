"""The class that a task derives from, and how the other modules of a model find their task."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from main.api import InputError, MismatchError, Module, Tick, ValueIn, ValueOut, ValueSpec, param
from modules.labels import CLASSES, TRIAL_ENDINGS
from modules.task.declaration import (
    ROLES,
    TASK_KEY,
    Declaration,
    from_json,
    misfits,
    to_json,
    undeclared,
)
from modules.task.drawing import Shape
from modules.task.measures import Score

__all__ = [
    "Declaration",
    "Score",
    "Shape",
    "Task",
    "follow_task",
    "require_directions",
    "require_task_inputs",
    "steerable",
    "task_of",
]

_PER_TICK = ("cursor_step", "copilot_step", "game_state", "trial_ended")


class Task(Module):
    """A module that tells the participant what to do. Write `declare` in place of `prepare`.

    Scores, reports, exports, markers, training labels, adaptation, the copilot, stand-in subjects
    and the display know a task only by its `Declaration` and the outputs that this refers to.

    A task in which options are chosen needs no cursor. Its `MessagesOut` called `selections` sends
    `{"option": ..., "wanted": ..., "text": ...}` for each selection, where `wanted` is the right
    option, if there is one, and `text` is the text so far. Its output `options` holds the number of
    options, and `asleep` and `nearness` are shown in the report if it has them.

    Parameters
    ----------
    context : Context, optional
        What it knows of its session. The default suits a `Harness`.
    **params
        Values for the parameters that the class declares with `param`.
    """

    freeze_s: float = param(
        0.25,
        "A tick later than this counts as one tick of the task's time.",
        unit="s",
        ge=0,
    )

    signal_ok = ValueIn(1, help="While 0, the task waits.", optional=True, default=1)
    decoder_hold = ValueIn(1, help="While not 0, the task waits.", optional=True)

    _skipped_trial = -1

    def declare(self) -> Declaration:
        """Check the parameters, and say what the task is. It runs when the model is planned.

        Returns
        -------
        Declaration
        """
        raise InputError("a task must have a method 'declare' that returns a Declaration.")

    def running_s(self, tick: Tick) -> float:
        """The time by which the task goes on in this tick.

        Parameters
        ----------
        tick : Tick

        Returns
        -------
        float
            Seconds. It is 0 when the task must wait: in a pause, without a signal, or while the
            decoder cannot use the EEG. Time in which the computer was frozen is left out, since
            the participant could do nothing.
        """
        if tick.paused or not self.signal_ok.numbers[0] or self.decoder_hold.numbers[0]:
            return 0.0
        dt = self.context.dt
        frozen = tick.elapsed - dt > self.freeze_s
        return dt if frozen else tick.elapsed

    def skip(self) -> None:
        """Write this to let the operator skip the trial under way. It is called before a step.

        That step must still show the trial's `trial_index`, with `trial_ended` at 1 if the task has
        it, and no outcome. The step after it shows the next trial, even in a pause. Two calls
        before one step mean the same trial.
        """

    @property
    def can_skip(self) -> bool:
        """Whether the task has a `skip` of its own."""
        return type(self).skip is not Task.skip

    def marked(self, mark: Mapping[str, Any]) -> None:
        if mark["mark"] != "skip":
            return
        if not self.can_skip:
            self.log.warning("This task cannot skip a trial, so the trial goes on.")
            return
        shown = self._shown("trial_index")
        ended = self._shown("trial_ended") or self._shown("game_state") in TRIAL_ENDINGS
        under_way = shown + bool(ended or shown == self._skipped_trial)
        # A skip that is repeated, or comes late, must not cost the next trial too.
        if (named := mark.get("trial")) in (None, under_way):
            # With no number, it may be the second of one tick, and so mean the same trial.
            if named is not None or shown != self._skipped_trial:
                self._skipped_trial = under_way
            self.skip()

    def _shown(self, output: str) -> int:
        port = self.ports.get(output)
        return int(port.numbers[0]) if isinstance(port, ValueOut) else 0

    def prepare(self) -> None:
        declared = self.declare()
        if not isinstance(declared, Declaration):
            raise InputError(f"a task's 'declare' must return a Declaration, not {declared!r}.")
        signals = {name: port.signal for name, port in self.ports.items()}
        task = from_json(asdict(declared) | {"signals": signals})
        outputs = {name: port for name, port in self.ports.items() if isinstance(port, ValueOut)}
        if found := list(misfits(task, {name: port.spec for name, port in outputs.items()})):
            raise InputError(" Also, ".join(found))
        self.facts[TASK_KEY] = to_json(task)
        _add_info(outputs["trial_index"], **{TASK_KEY: self.facts[TASK_KEY]})
        if "decoded_pos" in outputs:
            _add_info(outputs["decoded_pos"], targets=[list(place) for place in task.targets])
        for name in self.ports.keys() & _PER_TICK:
            self.ports[name].per_tick = True

    def check(self) -> None:
        if TASK_KEY not in self.facts:
            raise InputError(
                "this task's own 'prepare' keeps it from being declared. Move that code to "
                "'declare', or call super().prepare()."
            )
        if len(tasks := _declared(self)) > 1:
            raise MismatchError(
                f"a model has one task, but this has {' and '.join(tasks)}. Remove all but one."
            )


def _add_info(port: ValueOut, **info: object) -> None:
    port.spec = replace(port.spec, info={**port.spec.info, **info})


def _declared(module: Module) -> dict[str, object]:
    """Each task's declaration as plain data, by its node's name."""
    return {
        signal.writers[0]: stored
        for name, signal in module.context.signals.items()
        if isinstance(signal.spec, ValueSpec)
        and isinstance(stored := signal.spec.info.get(TASK_KEY), dict)
        # A module may copy the `info` of its input to an output of its own.
        and any(name == own for own in dict(stored.get("signals", {})).values())
    }


def task_of(reader: Module) -> Declaration:
    """The task of the model that `reader` is in, or what is assumed of one. For use in `check`."""
    tasks = list(_declared(reader).values())
    return from_json(tasks[0]) if len(tasks) == 1 else undeclared()


def follow_task(observer: Module) -> Declaration:
    """Connect an observer's inputs to the task's ports of the same names, however those were
    renamed, and return the task. An input that the model connects elsewhere is left alone.
    """
    task, signals = task_of(observer), observer.context.signals
    for name, port in observer.ports.items():
        if port.signal != name:
            continue
        if (signal := task.signals.get(name)) in signals:
            port.signal, port.spec, port.connected = signal, signals[signal].spec, True
        elif name in ROLES and name in task.signals.values():
            port.connected = False
    return task


def require_task_inputs(reader: Module, names: Iterable[str]) -> None:
    """Refuse a module of the loop whose inputs `names` miss the task's outputs of those names.

    Unlike an observer's, they cannot be connected now: the order of the loop depends on them.
    """
    task = task_of(reader)
    lost = {
        name: signal
        for name in names
        if (signal := task.signals.get(name)) not in (None, (port := reader.ports[name]).signal)
        and (not port.connected or port.signal in task.signals.values())
    }
    if lost:
        renamed = " and ".join(f"{name} as '{signal}'" for name, signal in lost.items())
        pairs = ", ".join(f"{name}: {signal}" for name, signal in lost.items())
        raise MismatchError(
            f"the task writes {renamed}, which this node does not read. Give it 'in: {{{pairs}}}'."
        )


def steerable(cursor_step: ValueIn) -> tuple[str, ...]:
    """The directions in which an input can move the cursor.

    Parameters
    ----------
    cursor_step : ValueIn
        A task's input of the user's steps. It is described from `declare` on.

    Returns
    -------
    tuple of str
        Those of right, left, up and down that the decoder learnt. All four, if the input's writer
        does not say.
    """
    return tuple(cursor_step.spec.info.get("directions", CLASSES))


def require_directions(cursor_step: ValueIn, needed: Collection[str], remedy: str) -> None:
    """Refuse a task that the decoder cannot do. Call it in `check`.

    Parameters
    ----------
    cursor_step : ValueIn
        The task's input of the user's steps.
    needed : collection of str
        The directions in which the task's targets lie.
    remedy : str
        A sentence that tells the operator what to do instead.

    Raises
    ------
    MismatchError
        If the decoder never learnt one of them.
    """
    known = steerable(cursor_step)
    if missing := [name for name in CLASSES if name in needed and name not in known]:
        raise MismatchError(
            f"the decoder learnt only {' and '.join(known)}, so the cursor cannot reach a target "
            f"that needs {' or '.join(missing)}. {remedy}"
        )
