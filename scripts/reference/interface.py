"""docs/reference/python.md, from the signatures and docstrings of the names listed here."""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from main import api
from scripts.reference.markdown import document, first_paragraph, table

PUBLIC = {
    "Start here": {
        "synaptick": "read Recording train TrainingResult evaluate EvaluationResult open_decoder "
        "Decoder Decoding run open_session Session replay ReplayResult sweep SweepResult "
        "study_table export Export",
    },
    "Writing a module": {
        "main.api": " ".join(name for name in api.__all__ if name != "REQUIRED"),
        "main.harness": "Harness",
        "modules.kernel": "kernel",
        "modules.task.contract": "Task Declaration Score Shape steerable require_directions",
    },
    "Sessions": {
        "main.run": "run_session RunOptions RunResult Progress",
        "main.replay": "replay_session ReplayResult",
        "main.session": "open_session Session list_sessions latest_session",
        "modules.labels": "Cue GameState",
        "modules.task.scores": "trials_from score",
        "scripts.report.session_report": "write_report",
    },
    "Protocols": {
        "scripts.protocol.definition": "load_protocol",
        "scripts.protocol.runner": "run_protocol",
        "scripts.protocol.resume": "Choices",
    },
    "Recordings": {
        "modules.recordings.reader": "read_recording",
        "modules.recordings.recording": "Recording Event ReadOptions",
        "modules.recordings.export": "session_to_raw",
    },
    "Filtering": {
        "modules.filtering.iir": "FilterSettings design_sos SosFilter",
        "modules.filtering.csp": "CSP FilterBankCSP",
        "modules.filtering.robust_csp": "RobustCSP",
        "modules.filtering.ica": "ICA",
        "modules.filtering.spatial": "SpatialState",
        "modules.filtering.affine": "SpatialFilter",
        "modules.filtering.cortex_state": "read_state write_state",
    },
    "Decoding and training": {
        "Offline_EEGNet.pipeline": "load_config train TrainingResult",
        "Offline_EEGNet.evaluate.run": "evaluate EvaluationResult Figures",
        "modules.decoding.bundle": "DecoderBundle",
        "modules.decoding.kalman": "KalmanFilter",
        "modules.decoding.kalman_fit": "fit_kalman",
        "modules.decoding.kalman_state": "load_kalman save_kalman",
        "SJtools.copilot.env": "CopilotEnv",
        "SJtools.copilot.settings": "EnvSettings live_task",
    },
}
_DESCRIBED = ("Start here", "Writing a module")
"""The other topics' names are only listed, since `synaptick` has what most programs need."""
_INTRODUCTION = """\
What a program of yours can build on. Docstrings (`help(name)`) give the rest: types, shapes, units
and the meaning of each field. Bad input raises `InputError`, and a failure while running raises
`SynaptickError`.

Start with `import synaptick`, which [the guide](../python.md) introduces. Besides the names of the
first table, it has those of `main.api` and `modules.task.contract`, `Harness`, `Event`, and the
estimators `CSP`, `FilterBankCSP`, `RobustCSP` and `ICA`. `synaptick.modules` has the classes of
the [shipped modules](modules.md). The last table lists further names, with their modules."""


def page() -> str:
    return document("The Python interface", _blocks())


def _blocks() -> Iterator[str]:
    yield _INTRODUCTION
    for topic in _DESCRIBED:
        yield f"## {topic}"
        for path, names in PUBLIC[topic].items():
            module = import_module(path)
            yield f"### {path}"
            rows = (row for name in names.split() for row in _rows(name, getattr(module, name)))
            yield table(("name", "what it is"), rows)
    yield "## Further names"
    listed = (
        (topic, f"`{path}`", ", ".join(f"`{name}`" for name in names.split()))
        for topic, modules in PUBLIC.items()
        if topic not in _DESCRIBED
        for path, names in modules.items()
    )
    yield table(("topic", "module", "names"), listed)


def _rows(name: str, thing: Any) -> Iterator[tuple[str, str]]:
    yield f"`{name}{_arguments(thing)}`", _summary(thing)
    for member, value in vars(thing).items() if isinstance(thing, type) else ():
        if member.startswith("_") or not _summary(getattr(thing, member)):
            continue
        if isinstance(value, property):
            yield f"`{name}.{member}`", _summary(value)
        elif inspect.isfunction(value) or isinstance(value, classmethod | staticmethod):
            yield f"`{name}.{member}{_arguments(getattr(thing, member))}`", _summary(value)


def _summary(thing: Any) -> str:
    text = first_paragraph(inspect.cleandoc(thing.__doc__ or ""))
    # Python makes one up for a dataclass that has none, and each version its own.
    return "" if re.match(r"\w+\(", text) else text


def _arguments(thing: Any) -> str:
    """The signature without types, and with only those defaults that are short and plain."""
    if isinstance(thing, type) and issubclass(thing, Exception):
        return ""
    spelled: list[str] = []
    for parameter in inspect.signature(thing).parameters.values():
        starred = any(word.startswith("*") for word in spelled)
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            spelled.append("*")
        word = str(parameter.replace(annotation=parameter.empty, default=parameter.empty))
        if (default := parameter.default) is not parameter.empty:
            plain = default is None or type(default) in (bool, int, float, str, tuple)
            word += f"={default!r}" if plain else "=..."
        if word != "self":
            spelled.append(word)
    return f"({', '.join(spelled)})"
