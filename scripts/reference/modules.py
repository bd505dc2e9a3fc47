"""docs/reference/modules.md, from the ports and parameters that each type declares."""

import json
from collections.abc import Iterator
from typing import Any

from scripts.reference.markdown import document, table
from scripts.report.module_types import describe_installed, qualities

_INTRODUCTION = """\
The types that a [model](models.md)'s nodes can have. `synaptick modules TYPE` also gives each
port's shape and meaning, and describes [your own types](../extending.md). A *source* touches the
outside world, and replay puts its recorded outputs in its place. An *observer* reads finished
ticks, and holds nothing up."""


def page() -> str:
    return document("Modules", _blocks(describe_installed()))


def _blocks(types: dict[str, dict[str, Any]]) -> Iterator[str]:
    yield _INTRODUCTION
    for name, found in types.items():
        yield f"## {name}"
        kind = "" if found["kind"] == "module" else f"*{found['kind'].capitalize()}.* "
        yield kind + found["description"]
        for side in ("inputs", "outputs"):
            if found[side]:
                yield f"{side.capitalize()}: {', '.join(f'`{port}`' for port in found[side])}."
        yield table(
            ("parameter", "default", "takes", "meaning"),
            (_parameter(*entry) for entry in found["params"].items()),
        )


def _parameter(name: str, item: dict[str, Any]) -> tuple[str, ...]:
    default = "" if item["default"] is None else f"`{json.dumps(item['default'], default=str)}`"
    takes = ", ".join(qualities({**item, "default": None, "required": False}))
    return f"`{name}`", "required" if item["required"] else default, takes, item["help"]
