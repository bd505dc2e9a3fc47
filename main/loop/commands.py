"""Carrying out the operator's commands, between two steps of a module."""

from collections.abc import Callable

from numpy.typing import NDArray

from main.messages import decode
from main.module import Module, declared_params


def obeyer(module: Module) -> Callable[[NDArray], None]:
    """A function that gives `module` the changes and marks in some rows of the commands."""
    live = {name: p for name, p in declared_params(type(module)).items() if p.live}

    def obey(rows: NDArray) -> None:
        for _, command in decode(rows):
            # A module that is older than these hooks may use their names for its data.
            if "mark" in command and callable(module.marked):
                module.marked(command)
            values = command.get("set", {}).get(module.context.node, {})
            # A source's stand-in in a replay has none of its parameters.
            names = [name for name in values if name in live]
            for name in names:
                setattr(module, name, live[name].from_json(values[name]))
            for name in names if callable(module.changed) else ():
                module.changed(name)
            for node, theirs in command.get("set", {}).items():
                if node != module.context.node:
                    for name, value in theirs.items():
                        module.changed_elsewhere(node, name, value)

    return obey
