"""The parameters of a running session that may change, and the checks that a change must pass."""

import copy
import json
from collections.abc import Mapping
from functools import cached_property
from typing import Any

from main.module import declared_params
from main.params import Param
from main.planning.graph import Graph
from main.planning.node import Node, Role, value_of
from main.support.errors import InputError, Place, suggest
from main.support.yaml_file import Entry, parse_value

Values = dict[str, dict[str, Any]]
"""By node, then by parameter."""


class LiveParameters:
    """The parent's account of the live parameters' values."""

    def __init__(self, graph: Graph) -> None:
        self._nodes = {node.name: node for node in graph.nodes}
        self._live: dict[str, tuple[Node, str, Param]] = {
            f"{node.name}.{key}": (node, key, declared)
            for node in graph.nodes
            if node.role in (Role.IN_LOOP, Role.OBSERVER)
            for key, declared in declared_params(type(node.module)).items()
            if declared.live
        }
        self._values = {name: node.params[key] for name, (node, key, _) in self._live.items()}
        # As they are before their setup, which an inline session runs on the originals.
        self._prepared = {node.name: copy.copy(node.module) for node, *_ in self._live.values()}

    @cached_property
    def _schemas(self) -> dict[str, dict[str, Any]]:
        """Slow to make: a console asks ten times a second, and most sessions never do."""
        return {name: declared.schema() for name, (*_, declared) in self._live.items()}

    def describe(self) -> list[dict[str, Any]]:
        """Each one's `name`, `value`, `help`, `unit` and JSON `schema`.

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
        """The module's own `check`, on a copy that has every change so far."""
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
        value = value_of(declared, entry, name, None)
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
