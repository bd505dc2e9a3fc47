"""docs/reference/commands.md, from the commands' own flags and help."""

import inspect
from collections.abc import Iterator
from typing import Any

from scripts.cli._app import COMMANDS, load_command
from scripts.reference.markdown import document, table

_SHARED = ("--json", "--debug")
_CONVENTIONS = """\
- `--json` prints one JSON object on standard output, and all other text on standard error.
- `--debug` shows the traceback of an error.
- `--out` names what to create. Nothing that exists is ever overwritten.
- `--seconds` is session time without pauses, also under `--fast`.
- The exit status is 0 when done or stopped by the user, 1 after a failure while running, and 2 for
  bad input."""
_OTHER_PROGRAMS = (
    ("`python3 scripts/bootstrap.py`", "[sets up a checkout](../install.md)"),
    ("`python scripts/run_model.py`", "[`run` with RASPy's flags](../raspy.md#raspys-commands)"),
    ("`python Offline_EEGNet/pipeline_kf_func.py`", "[`train`](../training.md), as in RASPy"),
    ("`python -m SJtools.copilot.train`", "[trains a copilot](../copilot.md) by reward"),
    ("`python -m SJtools.copilot.imitation`", "trains one by imitation"),
    ("`python -m SJtools.copilot.test`", "scores one"),
)


def page() -> str:
    return document("Commands", _blocks())


def _blocks() -> Iterator[str]:
    yield _CONVENTIONS
    for name in COMMANDS:
        command = load_command(name)
        yield f"## {name}"
        yield f"`synaptick {name} {' '.join(_usage(command.params))}`"
        yield inspect.cleandoc(command.help or "").replace("\b\n", "")
        listed = [p for p in command.params if p.opts[0] not in _SHARED and not p.hidden]
        arguments = ((f"`{_spelling(p)}`", _default(p), p.help or "") for p in listed)
        yield table(("argument", "default", "meaning"), arguments)
    yield "## Other programs"
    yield "Each takes `--help`."
    yield table(("program", "what it does"), _OTHER_PROGRAMS)


def _usage(parameters: list[Any]) -> Iterator[str]:
    for parameter in parameters:
        words = _spelling(parameter) + ("..." if parameter.nargs < 0 else "")
        if parameter.required:
            yield words
        elif parameter.param_type_name == "argument" or words == "--json":
            yield f"[{words}]"
    yield "[OPTIONS]"


def _spelling(parameter: Any) -> str:
    placeholder = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return placeholder
    flags = ", ".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {placeholder}"


def _default(parameter: Any) -> str:
    if parameter.required:
        return "required"
    default = getattr(parameter.default, "value", parameter.default)
    return "" if default is None or default is False else str(default)
