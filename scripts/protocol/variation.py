"""How a block's session differs from one condition to another, which nothing may override."""

from dataclasses import replace
from itertools import combinations
from typing import Any

from main.planning.model import Model
from main.planning.node import find_types, make_nodes
from main.support.errors import InputError
from scripts.protocol.step_model import StepJob, model_with_any_decoder

_ABSENT = object()


def varied_parameters(job: StepJob) -> frozenset[str]:
    """Name each NODE.PARAM whose value, or whose node's presence, depends on the condition."""
    values = [_parameters(model) for model in _models(job).values()]
    return frozenset(
        name
        for name in set().union(*values)
        # A faulty electrode can be muted in any condition.
        if not name.endswith(".mute")
        and len({repr(each.get(name, _ABSENT)) for each in values}) > 1
    )


def require_distinct(job: StepJob) -> None:
    """Refuse a block whose session two conditions would leave the same, despite their settings."""
    given = {name: _given(model) for name, model in _models(job).items()}
    for first, second in combinations(given, 2):
        # Conditions without any settings differ in the room, as in what the operator does.
        has_settings = job.protocol.conditions[first] or job.protocol.conditions[second]
        if has_settings and given[first] == given[second]:
            raise InputError(
                f"The conditions '{first}' and '{second}' would run the same session. Give them "
                "different values, and remove any other setting that overrides those."
            )


def _models(job: StepJob) -> dict[str, Model]:
    """Load the block's model under each condition. Other steps have none."""
    if job.step.turn is None:
        return {}
    return {
        name: model_with_any_decoder(
            replace(job, step=replace(job.step, condition_settings=settings))
        )
        for name, settings in job.protocol.conditions.items()
    }


def _given(model: Model) -> dict[str, Any]:
    return {
        name: (node.type.value, {key: entry.plain() for key, entry in model.given(name).items()})
        for name, node in model.nodes.items()
    }


def _parameters(model: Model) -> dict[str, Any]:
    return {
        f"{name}.{key}": value
        for name, node in make_nodes(model, find_types(model)).items()
        if not (node.valid and node.module.switched_off)
        for key, value in node.params.items()
    }
