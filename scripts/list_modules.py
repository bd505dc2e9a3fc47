"""`synaptick modules`: the module types, and the ports and parameters that each declares."""

import inspect
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from main.errors import InputError
from scripts.common.console import command, print_json, results, run_as_script
from scripts.common.options import JsonFlag

if TYPE_CHECKING:
    from main.params import Param
    from main.ports import Port

_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
TypeArgument = Annotated[
    str | None,
    Argument(metavar="TYPE", help="An installed type, FILE.py, or package.module:Class."),
]


@command
def modules(name: TypeArgument = None, as_json: JsonFlag = False) -> None:
    """List the module types, or show one type's ports and parameters."""
    described = _describe(name, [Path()]) if name else {"modules": describe_installed()}
    if as_json:
        print_json(described)
    elif name:
        _print_type(described)
    else:
        width = max(map(len, described["modules"]))
        for found in described["modules"].values():
            summary = found.get("summary", f"Unavailable: {found.get('unavailable')}")
            results.print(f"{found['name']:{width}}  {summary}")
        results.print("\n`synaptick modules TYPE` shows a type's ports and parameters.")


def describe_installed() -> dict[str, dict[str, Any]]:
    from main.planning.module_types import registered_types

    described = {}
    for name in sorted(registered_types()):
        try:
            described[name] = _describe(name, [])
        except InputError as error:
            described[name] = {"name": name, "unavailable": str(error)}
    return described


def _describe(name: str, folders: list[Path]) -> dict[str, Any]:
    from main.module import Observer, Source, declared_params, declared_ports
    from main.planning.module_types import find_type

    found = find_type(name, folders)
    if found.is_script:
        raise InputError(f"{name} is a script module: its ports and parameters are in the model.")
    module = found.load()
    doc, ports = inspect.getdoc(module) or "", declared_ports(module)
    kind = next((base for base in (Observer, Source) if issubclass(module, base)), None)
    return {
        "name": name,
        "kind": kind.__name__.lower() if kind else "module",
        "summary": " ".join(doc.partition("\n\n")[0].split()),
        "description": doc,
        "inputs": {key: _describe_port(port) for key, port in ports.items() if port.is_input},
        "outputs": {key: _describe_port(port) for key, port in ports.items() if not port.is_input},
        "params": {key: _describe_param(param) for key, param in declared_params(module).items()},
    }


def _describe_port(port: "Port") -> dict[str, Any]:
    from main.ports import ValueIn, ValueOut

    if isinstance(port, ValueIn):
        holds = f"{port.dtype or 'any type'} {port.shape or 'of any shape'}"
    elif isinstance(port, ValueOut):
        holds = f"{port.spec.dtype} {port.shape or 'of a shape that the model settles'}"
    else:
        holds = "stream"
    return {"type": holds, "optional": port.optional, "feedback": port.feedback, "help": port.help}


def _describe_param(param: "Param") -> dict[str, Any]:
    from main.params import REQUIRED

    kind, required = param.annotation, param.default is REQUIRED
    spelled = kind.__name__ if type(kind) is type else str(kind)
    return {
        "type": re.sub(r"\b(typing|pathlib|collections)[\w.]*\.", "", spelled),
        "required": required,
        "default": None if required else param.default,
        "live": param.live,
        "unit": param.unit,
        "bounds": param.bounds,
        "named_paths": list(param.named_paths),
        "help": param.help,
    }


def qualities(item: dict[str, Any]) -> list[str]:
    """A described port's or parameter's type, default, unit and bounds, as short phrases."""
    notes = [
        item["type"],
        *(f for f in ("optional", "feedback", "required", "live") if item.get(f)),
    ]
    if item.get("default") is not None:
        notes.append(f"default {item['default']}")
    notes += [f"in {item['unit']}"] if item.get("unit") else []
    notes += [f"{_BOUNDS[kind]} {n:,}" for kind, n in item.get("bounds", {}).items()]
    return notes + [f"or '{word}'" for word in item.get("named_paths", ())]


def _print_type(described: dict[str, Any]) -> None:
    results.print(f"{described['name']} ({described['kind']})\n\n{described['description']}")
    for title in ("inputs", "outputs", "params"):
        if described[title]:
            results.print(f"\n{title}:")
        for name, item in described[title].items():
            results.print(f"  {name}: {', '.join(qualities(item))}")
            if item["help"]:
                results.print(f"      {item['help']}")


if __name__ == "__main__":
    run_as_script(modules)
