"""What the manual shows of the interface, as plain data, and what today's interface lacks of it.

To freeze a new release: python -m tests.released_interface > tests/stored/interface.json
"""

import argparse
import dataclasses
import inspect
import json
import re
import subprocess
import sys
import tempfile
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
from tests.support import ROOT, synaptick, write

OUR_PACKAGES = ("main", "modules", "scripts", "Offline_EEGNet", "SJtools")
# Lists of what a caller must give: these may shrink, where everything else may only grow.
REQUIRED = "(required)"
# In order: some read what an earlier one wrote.
JSON_COMMANDS = [
    "demo --fast --inline --seconds 4 --out demo",
    "run sim/open_loop --fast --inline --headless --set prompt_s=3 --set rest_s=0.5 --out prompts",
    "replay demo --inline --set kf_clda.gain=0.4 --out again",
    "analyze demo prompts",
    "train train.yaml --out decoder",
    "sweep train.yaml --workers 1 --out sweep",
    "protocol protocol.yaml --subject P01 --yes --simulated --fast --inline --headless --out P01",
    "validate demo/closed_loop",
    "modules copilot",
    "check --board synthetic --seconds 1 --no-impedance",
    "export demo --to csv --out export",
    "info demo",
    "generate --signal pink_noise --channels 4 --duration 10 --output-dir noise",
    "calibrate --kernel csp --dataset noise --windows 8 --labels 4x0,4x1 --output csp.cortex_state",
    "apply --state csp.cortex_state --input noise --output out.float32 --verify",
    "bench kalman --seconds 0.01",
]
PROTOCOL = """
    steps:
      - name: prompts
        run: exp/open_loop_text_cyton
        set: {blocks: 1, prompt_s: 1, rest_s: 0.5}
"""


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


def printed_keys(folder):
    """The keys that each command prints with --json, when it is run in `folder`."""
    write(folder / "train.yaml", "{recordings: [prompts], method: csp_lda, folds: 2}")
    write(folder / "protocol.yaml", PROTOCOL)
    runs = {
        line.split()[0]: synaptick(*line.split(), "--json", cwd=folder) for line in JSON_COMMANDS
    }
    runs["an error"] = synaptick("info", "missing.edf", "--json", cwd=folder)
    copilot_test = [sys.executable, "-m", "SJtools.copilot.test", "none", "-trials=2", "--json"]
    runs["copilot test"] = subprocess.run(copilot_test, cwd=folder, capture_output=True, text=True)
    keys = {name: json_keys(json.loads(run.stdout)) for name, run in runs.items()}
    # Below their first level, these two print the names of a model's parts, not keys.
    return keys | {name: dict.fromkeys(keys[name]) for name in ("validate", "modules")}


def documented(interface, root):
    """Keep only what README.md and docs/ under `root` show as code."""
    pages = [root / "README.md", *sorted((root / "docs").rglob("*.md"))]
    text = "\n".join(page.read_text(encoding="utf-8") for page in pages)
    code = "\n".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))

    def shown(name):
        is_marker = re.fullmatch(
            r"\(.*\)|__\w+__|\*+|\[\]|by name|(position|argument) \d+", str(name)
        )
        return is_marker or re.search(rf"(?<![\w-]){re.escape(str(name))}(?![\w-])", code)

    def keep(value):
        if isinstance(value, dict):
            return {
                key: item if key == REQUIRED else keep(item)
                for key, item in value.items()
                if shown(key)
            }
        return [item for item in value if shown(item)] if isinstance(value, list) else value

    def keep_members(name, members):
        """A word such as `name` is all over the manual, so a member must be shown as one."""
        if not (isinstance(members, dict) and "()" in members):
            return members
        pattern = rf"(\b{name}\.|\b(self|{name.lower()}|result)\.|`){{}}\b"
        return {
            key: item
            for key, item in members.items()
            if key in ("()", *members["()"])
            or key.startswith("__")
            or re.search(pattern.format(key), code)
        }

    python = {
        path: {name: keep(keep_members(name, thing)) for name, thing in names.items()}
        for path, names in interface["python"].items()
    }
    return {
        "python": python,
        "commands": {name: keep(flags) for name, flags in interface["commands"].items()},
        "modules": {
            name: {part: keep(found) for part, found in parts.items()}
            for name, parts in interface["modules"].items()
        },
        "models": {
            name: {part: keep(found) for part, found in parts.items()}
            for name, parts in interface["models"].items()
            if shown(name) or shown(Path(name).name)
        },
        "training": keep(interface["training"]),
        "json": {command: keep(keys) for command, keys in interface["json"].items()},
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
    with tempfile.TemporaryDirectory() as scratch:
        whole = describe() | {"json": printed_keys(Path(scratch))}
    print(json.dumps(documented(whole, ROOT), indent=1))
