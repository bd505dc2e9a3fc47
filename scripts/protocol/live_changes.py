"""What the operator changes during a session, carried on to the visit's later sessions."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from main.module import declared_params
from main.planning.model import Model
from main.planning.node import find_types, value_of
from main.session import open_session
from main.support.locations import BUNDLED_MODELS
from main.support.yaml_file import parse_value
from main.timer import COMMANDS
from modules.recordings.session.marks import SET, recorded_marks
from modules.task.contract import Task
from scripts.protocol.definition import Step

_TEMPLATES = (BUNDLED_MODELS / "templates").resolve()


def changes_to_keep(session: Path, step: Step, model: Model) -> dict[str, str]:
    """Read the operator's last values, as JSON by NODE.PARAM, from a session of `step`.

    A change to one of the step's own settings stays with that step. A muted channel never does,
    because it is a fault of the cap.
    """
    marks = recorded_marks(open_session(session))
    texts = (mark.text for mark in marks if (mark.kind, mark.stream) == (SET, COMMANDS))
    return {
        name: value
        for name, _, value in (text.partition("=") for text in texts)
        if name.endswith(".mute") or not _is_steps_own(name, step, model)
    }


def changes_for(step: Step, model: Model, changes: Mapping[str, str]) -> dict[str, str]:
    """Choose the `changes` that `step` takes: those of live parameters that it leaves open."""
    types, taken = find_types(model), {}
    for name, value in changes.items():
        node, _, key = name.partition(".")
        if node not in types or types[node].is_script:
            continue
        # Anyone could have written progress.json, and other parameters can name code.
        module_type = types[node].load()
        declared = declared_params(module_type).get(key)
        if not (declared and declared.live):
            continue
        # Wake and Sleep are for the moment. A menu that began awake unasked could select falsely.
        if key == "awake" and issubclass(module_type, Task):
            continue
        if not _is_steps_own(name, step, model):
            taken[name] = value
        elif key == "mute":
            # The step's own list is added to. Only an empty one in its settings unmutes.
            with suppress(KeyError, ValueError):  # Running the step reports a bad list.
                own = value_of(declared, model.given(node)[key], name, {})
                if own or not _is_set_by(step, name, model):
                    muted = value_of(declared, parse_value(value), name, {})
                    taken[name] = json.dumps(list(dict.fromkeys([*own, *muted])))
    return taken


def _is_steps_own(name: str, step: Step, model: Model) -> bool:
    """Whether the step or its model gives NODE.PARAM a value. A template's is only a default."""
    node, _, key = name.partition(".")
    if node not in model.nodes:
        return False
    if _is_set_by(step, name, model):
        return True
    entry = model.given(node).get(key)
    file = entry.place.file if entry and entry.value is not None else None
    return file is not None and file.resolve().parent != _TEMPLATES


def _is_set_by(step: Step, name: str, model: Model) -> bool:
    """Whether the step's settings give NODE.PARAM a value, directly or through a variable."""
    node, _, key = name.partition(".")
    entries = [each[key] for each in (model.nodes[node].params, model.given(node)) if key in each]
    return bool(step.settings.keys() & {name, f"*.{key}", *(entry.variable for entry in entries)})
