"""A model as its author wrote it, before any module type is looked up."""

import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from main.planning.model_files import Variables, extended, find_model, read_extended
from main.planning.raspy_files import is_training_configuration, needs_import
from main.session import MANIFEST
from main.signals import ValueSpec
from main.support.errors import InputError, Place, Problems, suggest
from main.support.locations import BUNDLED_MODELS
from main.support.schema import FirstProblems, YamlSection, meant
from main.support.settings import Setting, read_settings
from main.support.yaml_file import Entry

MAX_NODES = 256
MAX_DIMENSIONS = 8
MODEL_FILE = "model.yaml"
TIMER = "timer"
EVERY_NODE = "global"

_WITHOUT_FILE = Path("python")
"""The path of a model that was given as a tree. What it names is in the working directory."""
_MODEL_KEYS = ("extends", "vars", "signals", "modules", "group_params")
_PATH_KEYS = ("module_paths", "paths_to_copy")
_NODE_KEYS = ("name", "params", "in", "out", "sync", "cycle", "trigger", "enabled", "acts")
_SCRIPT_KEYS = ("constructor", "destructor", "loop", "source", "as_raspy")
_NAME = re.compile(r"\w[\w-]{0,99}")
_SHAPE = re.compile(r"[(\[]?\s*(\d{1,18}\s*,\s*)*(\d{1,18}\s*)?[)\]]?")

Connections = list[Entry] | dict[str, Entry]
"""Signal names, alone or by port."""


@dataclass
class NodeConfig:
    """One entry under `modules`."""

    name: str
    place: Place
    type: Entry
    params: dict[str, Entry] = field(default_factory=dict)
    inputs: Connections = field(default_factory=list)
    outputs: Connections = field(default_factory=list)
    sync: list[Entry] = field(default_factory=list)
    cycle: int = 1
    trigger: bool = False
    constructor: bool = False
    destructor: bool = False
    loop: bool = True
    source: bool = False
    acts: bool = False
    as_raspy: bool | None = None
    """Whether a script gets RASPy's `__name__` and its lab's packages first; None if unsaid."""


@dataclass
class Group:
    """Parameters that overwrite those of `nodes`, or of every node that takes them if None."""

    nodes: list[Entry] | None
    params: dict[str, Entry]
    typed: dict[str, str] = field(default_factory=dict)
    """The same parameters as they were typed, if they come from the command line."""


@dataclass
class Model:
    """The files' contents with `extends`, variables and the command line's settings applied."""

    path: Path
    seed: int
    subject: str | None
    variables: dict[str, Entry]
    nodes: dict[str, NodeConfig]
    signals: dict[str, Entry]
    """The explicit ones; each entry's value is a `ValueSpec`."""
    groups: list[Group]
    module_paths: list[Entry]
    paths_to_copy: list[Entry]
    disabled: set[str]
    problems: Problems
    """What is wrong so far. Building the graph adds to them, and raises them all together."""

    @property
    def is_stored(self) -> bool:
        """Whether it is a session's own copy, which names every parameter that there then was."""
        return self.path.name == MODEL_FILE and self.path.with_name(MANIFEST).is_file()

    def given(self, node: str) -> dict[str, Entry]:
        """Return what the files, their groups and the command line give `node` as parameters."""
        params = dict(self.nodes[node].params)
        for group in self.groups:
            if group.nodes is None or any(member.value == node for member in group.nodes):
                params |= group.params
        return params


def load_model(name: str | Path | Entry, settings: Iterable[str | Setting] = ()) -> Model:
    """Read a model. Each setting is `variable=value`, `node.param=value` or `*.param=value`."""
    problems = FirstProblems()
    if isinstance(name, Entry):
        path, tree, name = _WITHOUT_FILE, extended(name, problems), "FILE"
    else:
        path = find_model(name)
        tree = read_extended(path, problems)
    if is_training_configuration(tree):
        raise needs_import(path, "training configuration")
    if "steps" in tree.value and "modules" not in tree.value:
        raise InputError(
            f"{path} is a protocol, not a model. Run it with: "
            f"synaptick protocol {name} --subject ID"
        )
    written = YamlSection(tree, "a model", problems, _MODEL_KEYS + _PATH_KEYS)
    built_in = {"seed": Entry(0, tree.place), "subject": Entry(None, tree.place)}
    values = built_in | written.section("vars").entries
    overrides = _apply_settings(settings, values, problems)
    if values["seed"].value in (None, "random"):
        values["seed"] = Entry(secrets.randbits(32), values["seed"].place)
    variables = Variables(values, problems)
    body = {key: entry for key, entry in written.entries.items() if key != "vars"}
    top = YamlSection(variables.fill(Entry(body, tree.place)), "a model", problems)
    filled = Entry({name: variables.fill(values[name]) for name in built_in}, tree.place)
    common = YamlSection(filled, "'vars'", problems)
    nodes, disabled = _read_nodes(top.section("modules"), problems)
    return Model(
        path=path,
        seed=common.whole_number("seed", 0, least=0),
        subject=common.text("subject", "").value or None,
        variables=values,
        nodes=nodes,
        signals=_read_signals(top.section("signals"), problems),
        groups=_read_groups(top.section("group_params"), problems) + overrides,
        module_paths=top.names("module_paths"),
        paths_to_copy=top.names("paths_to_copy"),
        disabled=disabled,
        problems=problems,
    )


def live_tick_us() -> int:
    """Return the tick of the shipped live models, in microseconds."""
    return int(load_model(BUNDLED_MODELS / "templates" / "session.yaml").given("timer")["dt"].value)


def _apply_settings(
    settings: Iterable[str | Setting], variables: dict[str, Entry], problems: Problems
) -> list[Group]:
    """Set variables in place, and return the settings of parameters as groups."""
    groups = []
    for setting in read_settings(settings, problems):
        node, dot, parameter = setting.name.partition(".")
        if dot:
            nodes = None if node == "*" else [Entry(node, Place())]
            groups.append(Group(nodes, {parameter: setting.entry}, {parameter: setting.text}))
        elif node == "subject":
            variables[node] = _subject_name(setting)
        elif node in variables:
            variables[node] = setting.entry
        else:
            problems.add(Place(), f"the model has no variable '{node}'. {suggest(node, variables)}")
            if intended := meant(node, variables):
                variables[intended] = setting.entry
    return groups


def _subject_name(setting: Setting) -> Entry:
    """Take a name as it was typed, even one that looks like a list or a variable."""
    if setting.given is not None and setting.given.value is None:
        return setting.given
    escaped = setting.text.replace("${", "$${")
    return Entry(escaped, Place(), escaped)


def _read_nodes(modules: YamlSection, problems: Problems) -> tuple[dict[str, NodeConfig], set[str]]:
    if not modules.entries:
        problems.add(modules.place, "the model has no nodes. List them under 'modules'.")
    if len(modules.entries) > MAX_NODES:
        raise InputError(f"{modules.place}: more than the limit of {MAX_NODES} nodes.")
    nodes, disabled = {}, set()
    for name, entry in modules.entries.items():
        if not _NAME.fullmatch(name):
            problems.add(entry.place, f"name the node '{name}' with letters, digits, _ and - only.")
        node = YamlSection(entry, f"the node '{name}'", problems, _NODE_KEYS + _SCRIPT_KEYS)
        if not node.flag("enabled", True):
            disabled.add(name)
            continue
        nodes[name] = NodeConfig(
            name=name,
            place=entry.place,
            type=node.text("name", name),
            params=node.section("params").entries,
            inputs=_read_connections(node, "in"),
            outputs=_read_connections(node, "out"),
            sync=node.names("sync"),
            cycle=node.whole_number("cycle", 1, least=1),
            trigger=node.flag("trigger", False),
            constructor=node.flag("constructor", False),
            destructor=node.flag("destructor", False),
            loop=node.flag("loop", True),
            source=node.flag("source", False),
            acts=node.flag("acts", False),
            as_raspy=node.flag("as_raspy", True) if "as_raspy" in node.entries else None,
        )
    if TIMER not in nodes and all(node.type.value != TIMER for node in nodes.values()):
        nodes = {TIMER: NodeConfig(TIMER, modules.place, Entry(TIMER, modules.place)), **nodes}
    return nodes, disabled


def _read_connections(node: YamlSection, key: str) -> Connections:
    if not isinstance(node.get(key).value, dict):
        return node.names(key)
    ports = node.section(key)
    return {port: ports.text(port, port) for port in ports.entries}


def _read_groups(groups: YamlSection, problems: Problems) -> list[Group]:
    found = []
    for name, entry in groups.entries.items():
        group = YamlSection(entry, f"the group '{name}'", problems, ("modules", "params"))
        nodes = None if name == EVERY_NODE else group.names("modules")
        if name != EVERY_NODE and group.get("modules").value is None:
            problems.add(
                entry.place, f"list the nodes of '{name}' under 'modules', or call it 'global'."
            )
            continue
        found.append(Group(nodes, group.section("params").entries))
    return found


def _read_signals(signals: YamlSection, problems: Problems) -> dict[str, Entry]:
    found = {}
    for name, entry in signals.entries.items():
        problems_before = len(problems)
        signal = YamlSection(entry, f"the signal '{name}'", problems, ("shape", "dtype"))
        spec = ValueSpec(_read_shape(signal, problems), _read_dtype(signal, problems))
        reported = len(problems) > problems_before or signal.get("shape").reported
        found[name] = Entry(spec, entry.place, reported=reported)
    return found


def _read_shape(signal: YamlSection, problems: Problems) -> tuple[int, ...]:
    entry = signal.get("shape")
    sizes = entry.plain()
    if isinstance(sizes, str) and len(sizes) < 200 and _SHAPE.fullmatch(sizes.strip()):
        sizes = [int(size) for size in re.findall(r"\d+", sizes)]
    sizes = sizes if isinstance(sizes, list) else [sizes]
    whole = all(type(n) in (int, float) and 1 <= n < 2**63 and n == int(n) for n in sizes)
    if whole and len(sizes) <= MAX_DIMENSIONS:
        return tuple(int(size) for size in sizes)
    if not entry.reported:
        problems.add(
            entry.place,
            f"'shape' takes up to {MAX_DIMENSIONS} positive sizes, as in 2, (7,) or [1250, 17].",
        )
    return (1,)


def _read_dtype(signal: YamlSection, problems: Problems) -> str:
    entry = signal.text("dtype", "")
    name = re.sub(r"^(np|numpy)\.", "", entry.value)
    if re.fullmatch(r"[<=|]?(b1|[iu][1248]|f[248]|c8|c16)", name) or name in _DTYPE_NAMES:
        return np.dtype(name).name
    if not entry.reported:
        problems.add(entry.place, f"'dtype' must name a number type. {suggest(name, _DTYPE_NAMES)}")
    return "float32"


_DTYPE_NAMES = (
    *("bool", "int", "float", "double", "float16", "float32", "float64"),
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
    *("complex64", "complex128"),
)
