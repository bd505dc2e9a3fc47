"""Module types as plain data, for `synaptick modules` and the reference page."""

import inspect
import re
from pathlib import Path
from typing import Any

from main.module import Observer, Source, declared_params, declared_ports
from main.params import REQUIRED, Param
from main.planning.module_types import find_type, registered_types
from main.ports import Port, ValueIn, ValueOut
from main.support.errors import InputError

_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


def describe_installed() -> dict[str, dict[str, Any]]:
    described = {}
    for name in sorted(registered_types()):
        try:
            described[name] = describe_type(name, [])
        except InputError as error:
            described[name] = {"name": name, "unavailable": str(error)}
    return described


def describe_type(name: str, folders: list[Path]) -> dict[str, Any]:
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


def _describe_port(port: Port) -> dict[str, Any]:
    if isinstance(port, ValueIn):
        holds = f"{port.dtype or 'any type'} {port.shape or 'of any shape'}"
    elif isinstance(port, ValueOut):
        holds = f"{port.spec.dtype} {port.shape or 'of a shape that the model settles'}"
    else:
        holds = "stream"
    return {"type": holds, "optional": port.optional, "feedback": port.feedback, "help": port.help}


def _describe_param(param: Param) -> dict[str, Any]:
    kind, required = param.annotation, param.default is REQUIRED
    spelled = kind.__name__ if type(kind) is type else str(kind)
    return {
        "type": re.sub(r"\b(typing|pathlib|collections)[\w.]*\.", "", spelled),
        "required": required,
        "default": None if required else param.default,
        "live": param.live,
        "unit": param.unit,
        "bounds": {kind: limit for kind, limit in param.bounds.items() if kind in _BOUNDS},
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
