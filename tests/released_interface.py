"""The public interface as plain data, and what an earlier one had that it lacks.

To freeze a new release: python -m tests.released_interface > tests/stored/vN/interface.json
"""

import argparse
import dataclasses
import inspect
import json
from contextlib import suppress
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import typer

from main.module import declared_params
from main.planning.model_files import find_model, read_extended
from main.planning.module_types import find_type
from main.support.locations import IMPORT_ROOT
from main.support.schema import FirstProblems
from Offline_EEGNet.config import TrainingOptions
from scripts.cli._app import COMMANDS, load_command
from scripts.reference.interface import PUBLIC
from scripts.report.module_types import describe_installed

OUR_PACKAGES = ("main", "modules", "scripts", "Offline_EEGNet", "SJtools")
# Lists of what a caller must give: these may shrink, where everything else may only grow.
REQUIRED = "(required)"


def describe():
    return {
        "python": {
            path: {name: _thing(getattr(import_module(path), name)) for name in names.split()}
            for modules in PUBLIC.values()
            for path, names in modules.items()
        },
        "commands": {name: _command(load_command(name)) for name in COMMANDS} | _other_programs(),
        "modules": {name: _module(found) for name, found in describe_installed().items()},
        "models": _models(),
        "training": {
            name: _choices(field.annotation) for name, field in TrainingOptions.model_fields.items()
        },
    }


def losses(then, now, where=""):
    """A line for each thing in `then` that is gone from `now`, or has changed."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{where}/{key} is gone"
            elif key == REQUIRED:
                yield from (
                    f"{where}/{new} is now required" for new in now[key] if new not in value
                )
            else:
                yield from losses(value, now[key], f"{where}/{key}")
    elif isinstance(then, list) and isinstance(now, list):
        yield from (f"{where}/{item} is gone" for item in then if item not in now)
    elif then not in (now, None):
        yield f"{where} was {then!r}, and is {now!r}"


def json_keys(value):
    """The keys of a JSON value at every depth, with those of a list's objects merged."""
    if isinstance(value, dict):
        return {key: json_keys(item) for key, item in value.items()}
    objects = [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []
    merged = {key: keys for item in objects for key, keys in json_keys(item).items()}
    return {"[]": merged} if merged else None


def _thing(thing):
    if not isinstance(thing, type):
        return _signature(thing) if callable(thing) else None
    if issubclass(thing, Enum):
        return {name: member.value for name, member in thing.__members__.items()}
    ours = [base for base in thing.__mro__ if base.__module__.partition(".")[0] in OUR_PACKAGES]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    members = {}
    for name in sorted(names):
        if not name.startswith("_") or name in ("__getitem__", "__len__", "__iter__", "__enter__"):
            member = getattr(thing, name, None)
            is_method = inspect.isroutine(member) and getattr(member, "__name__", "") == name
            members[name] = _signature(member) if is_method else None
    if issubclass(thing, Exception):
        return members | {"(bases)": [base.__name__ for base in thing.__mro__]}
    return members | {"()": _signature(thing)}


def _signature(function):
    """Each argument's position, and whether it can be given by name."""
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    described = {REQUIRED: []}
    for position, p in enumerate(parameters):
        if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            described["*" if p.kind is p.VAR_POSITIONAL else "**"] = None
            continue
        ways = [] if p.kind is p.POSITIONAL_ONLY else ["by name"]
        described[p.name] = ways + ([] if p.kind is p.KEYWORD_ONLY else [f"position {position}"])
        if p.default is p.empty:
            described[REQUIRED].append(p.name)
    return described


def _command(command):
    described = {REQUIRED: []}
    positional = [p for p in command.params if p.param_type_name == "argument"]
    for p in command.params:
        flags = [f"argument {positional.index(p)}"] if p in positional else p.opts
        described[REQUIRED] += flags if p.required else []
        choices = p.metavar.split("|") if "|" in (p.metavar or "") else None
        described |= dict.fromkeys([*flags, *p.secondary_opts], choices)
    return described


def _other_programs():
    alone = typer.Typer(add_completion=False)
    alone.command()(import_module("scripts.run_model").run_model)
    found = {"scripts.run_model": _command(typer.main.get_command(alone))}
    for name in ("train", "imitation", "test"):
        found[f"SJtools.copilot.{name}"] = _flags(import_module(f"SJtools.copilot.{name}").main)
    return found


def _flags(main):
    """Those of a program that uses argparse, which is stopped before it reads its arguments."""
    stop = mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    )
    with stop as parse, suppress(SystemExit):
        main([])
    described = {REQUIRED: []}
    for action in parse.call_args.args[0]._actions:
        flags = action.option_strings or [action.dest]
        described[REQUIRED] += flags if action.required else []
        described |= dict.fromkeys(flags, list(action.choices or ()) or None)
    return described


def _module(found):
    params = declared_params(find_type(found["name"], []).load())
    inputs = dict.fromkeys(found["inputs"])
    return {
        "kind": found["kind"],
        "inputs": inputs | {REQUIRED: [n for n in inputs if not found["inputs"][n]["optional"]]},
        "outputs": list(found["outputs"]),
        "params": {n: _choices(p.annotation) + list(p.named_paths) for n, p in params.items()}
        | {REQUIRED: [name for name, item in found["params"].items() if item["required"]]},
    }


def _choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _models():
    """The variables and nodes of each shipped model, and the variables of each protocol."""
    folder, found = Path(IMPORT_ROOT, "models"), {}
    for path in sorted(folder.rglob("*.yaml")):
        written = read_extended(find_model(path), FirstProblems()).value
        found[path.relative_to(folder).with_suffix("").as_posix()] = {
            key: list(written[key].value) for key in ("vars", "modules") if key in written
        }
    return found


if __name__ == "__main__":
    print(json.dumps(describe(), indent=1))
