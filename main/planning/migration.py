"""Bringing the model and the commands that an earlier release stored in a session up to date.

A setting that is gone is dropped, and a value that is gone gives way to the parameter's default.
A parameter that is newer than the session gets its default, as in any model.
"""

import logging
from collections.abc import Mapping
from typing import Any

from main.messages import Message
from main.module import Module, declared_params
from main.params import Param
from main.planning.model import Model
from main.planning.script_module import ScriptModule

REMOVED_PARAMETERS = ("catch_up_s", "wait_if_all_railed")
_REMOVED_VALUES = {"sureness": 0, "freeze_s": None, "scope": "machine"}


def migrate_model(model: Model, classes: Mapping[str, type[Module]]) -> None:
    """Update a session's own model in place. `classes` has the class of each node."""
    for name, module_class in classes.items():
        config = model.nodes[name]
        if module_class is ScriptModule:
            # Sessions of format 1 do not have the key, and their scripts ran without it.
            config.as_raspy = bool(config.as_raspy)
            continue
        declared = declared_params(module_class)
        for key, entry in list(config.params.items()):
            from_command_line = entry.place.file is None
            if not from_command_line and _is_removed(key, entry.value, declared):
                del config.params[key]
                if key in declared:
                    logging.getLogger(__name__).warning(
                        "%s.%s was %s, which this release does not take. Its default is used.",
                        *(name, key, entry.spelling),
                    )


def migrate_command(command: Message, classes: Mapping[str, type[Module]]) -> Message:
    """Update an operator's recorded command in place, and return it."""
    for node, values in command.get("set", {}).items():
        declared = declared_params(classes[node]) if node in classes else {}
        for key, value in values.items():
            if key in declared and _is_removed(key, value, declared):
                values[key] = declared[key].default
    return command


def _is_removed(key: str, value: Any, declared: Mapping[str, Param]) -> bool:
    """Ask the node's class, since a lab's own may inherit the setting or have one of that name."""
    if key not in declared:
        return key in REMOVED_PARAMETERS
    if key not in _REMOVED_VALUES or value != _REMOVED_VALUES[key]:
        return False
    try:
        declared[key].convert(value)
    except ValueError:
        return True
    return False
