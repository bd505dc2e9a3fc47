"""Carrying out the operator's commands, between two steps of a module."""

from collections.abc import Callable

from numpy.typing import NDArray

from main.messages import decode
from main.module import Module, declared_params


def obeyer(module: Module) -> Callable[[NDArray], None]:
    """Make a function that passes the changes and marks in rows of commands to `module`."""
    live = {name: p for name, p in declared_params(type(module)).items() if p.live}
    # Taken from the class, since a module's `setup` may keep data under the same names.
    marked, changed = type(module).marked, type(module).changed

    def obey(rows: NDArray) -> None:
        for _, command in decode(rows):
            if "mark" in command:
                marked(module, command)
                for index in command.get("returns", ()):
                    marked(module, command | {"trial": index})
            values = command.get("set", {}).get(module.context.node, {})
            # A source's stand-in in a replay has none of its parameters.
            names = [name for name in values if name in live]
            for name in names:
                setattr(module, name, live[name].from_json(values[name]))
            for name in names:
                changed(module, name)
            for node, theirs in command.get("set", {}).items():
                if node != module.context.node:
                    for name, value in theirs.items():
                        module.changed_elsewhere(node, name, value)

    return obey
