"""Turning each entry of a model into a module with checked parameters."""

import enum
import inspect
import re
import typing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from main.module import Context, Module, Observer, Source, declared_params
from main.params import REQUIRED, Param
from main.planning.migration import REMOVED_PARAMETERS, migrate_model
from main.planning.model import Model, NodeConfig
from main.planning.module_types import ModuleType, describe, find_type
from main.planning.raspy_files import STOCK_TYPES, is_experiment, needs_import
from main.planning.script_module import ScriptModule
from main.planning.session_code import refuse_unknown_code
from main.support.errors import InputError, Problems, suggest
from main.support.schema import meant
from main.support.yaml_file import Entry, locate, parse_value, read_yaml
from main.timer import Timer

_TUPLE = re.compile(r"\([-+\w., ]*\)")


class Role(enum.Enum):
    """When a node runs."""

    TIMER = "timer"
    IN_LOOP = "in the loop"
    OBSERVER = "observer"
    BACKGROUND = "background"


@dataclass
class Node:
    """A module in its place in a model."""

    config: NodeConfig
    type: ModuleType
    module: Module
    params: dict[str, Any] = field(default_factory=dict)
    """Every parameter's value as the model resolves it, defaults included."""
    variables: dict[str, str] = field(default_factory=dict)
    """The variable behind each parameter that was written as `${name}`."""
    valid: bool = True
    """False if its parameters or inputs have problems, so that it cannot be prepared."""
    mismatch: str | None = None
    """The message of the `MismatchError` for which it was refused, if it was."""
    after: tuple[str, ...] = ()
    """The in-loop nodes that wake this one. If there are none, the timer does."""

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def role(self) -> Role:
        if isinstance(self.module, Timer):
            return Role.TIMER
        if isinstance(self.module, Observer):
            return Role.OBSERVER
        return Role.IN_LOOP if self.config.loop else Role.BACKGROUND

    @property
    def acts(self) -> bool:
        """Whether it drives something outside, and so runs only live and unpaused."""
        return self.module.acts

    @property
    def is_source(self) -> bool:
        """Whether a replay cannot run it, so that its outputs must be recorded."""
        if self.acts and self.role is Role.IN_LOOP:
            return True
        return isinstance(self.module, Source) or self.config.source or self.role is Role.BACKGROUND

    @property
    def records_session(self) -> bool:
        """Whether it writes the session's files."""
        return isinstance(self.module, Observer) and self.module.records_session

    @property
    def is_essential(self) -> bool:
        """Whether the session ends if this node fails."""
        return not isinstance(self.module, Observer) or self.module.essential


def find_types(model: Model, trust: bool = False) -> dict[str, ModuleType]:
    """Find each node's type, importing nothing. A type that is not found is left out.

    Without `trust`, code that comes from someone else's session is refused.
    """
    extra_folders = []
    for entry in model.module_paths:
        if folder := locate(entry):
            extra_folders.append(folder)
        else:
            model.problems.add(entry.place, f"the folder {entry.value} does not exist.")
    types = {}
    for name, config in model.nodes.items():
        if config.type.reported:
            continue
        beside = (config.type.place.file or model.path).parent
        try:
            types[name] = find_type(config.type.value, [beside, model.path.parent, *extra_folders])
        except (InputError, OSError) as error:
            model.problems.add(config.type.place, str(error))
    if any(_needs_raspy(model, config, types.get(name)) for name, config in model.nodes.items()):
        raise needs_import(model.path, "experiment")
    if not trust:
        refuse_unknown_code(model, types)
    return types


def _needs_raspy(model: Model, config: NodeConfig, found: ModuleType | None) -> bool:
    """Whether the node is written for one of RASPy's scripts, which was not found."""
    name = config.type.value
    if not config.constructor or model.is_stored:
        return False
    if found:
        is_raspys = name == "logger" and not found.file and "log" in config.params
    else:
        is_raspys = name in STOCK_TYPES
    return is_raspys and is_experiment(read_yaml(model.path, Problems()))


def make_nodes(model: Model, types: dict[str, ModuleType]) -> dict[str, Node]:
    """Import each type and make its module. A node that cannot be made is left out."""
    classes: dict[str, type[Module]] = {}
    for name, found in types.items():
        try:
            module_class = ScriptModule if found.is_script else found.load()
            declared_params(module_class)  # Evaluates its annotations, which may be wrong.
            classes[name] = module_class
        except Exception as error:
            model.problems.add(model.nodes[name].type.place, describe(error))
    if model.is_stored:
        migrate_model(model, classes)
    given = _apply_groups(model, classes)
    nodes: dict[str, Node] = {}
    # Sources come first, since the meaning of another node's `auto` depends on who makes the EEG.
    for name in sorted(classes, key=lambda name: not issubclass(classes[name], Source)):
        sources = [node.module for node in nodes.values() if isinstance(node.module, Source)]
        is_person = bool(sources) and not any(source.is_stand_in for source in sources)
        config = model.nodes[name]
        try:
            nodes[name] = _make_node(
                config, types[name], classes[name], given[name], model, is_person
            )
            if config.acts:
                nodes[name].module.acts = True
        except Exception as error:
            model.problems.add(config.place, f"{name}: {describe(error)}")
    return {name: nodes[name] for name in classes if name in nodes}


def _apply_groups(model: Model, classes: dict[str, type[Module]]) -> dict[str, dict[str, Entry]]:
    """Each node's parameters once groups, and then the command line, have overwritten them."""
    given = {name: dict(model.nodes[name].params) for name in classes}
    for group in model.groups:
        for member in group.nodes or []:
            if member.value not in model.nodes and member.value not in model.disabled:
                hint = suggest(member.value, model.nodes)
                model.problems.add(member.place, f"there is no node '{member.value}'. {hint}")
        members = list(model.nodes) if group.nodes is None else [m.value for m in group.nodes]
        known = [name for name in members if name in classes]
        for key, entry in group.params.items():
            takers = [
                name
                for name in known
                if classes[name] is ScriptModule or key in declared_params(classes[name])
            ]
            for name in takers:
                given[name][key] = entry
                if key in group.typed and classes[name] is ScriptModule:
                    # Kept among the parameters, so that they are saved and replay with them.
                    typed = given[name].get("commandline_args", Entry({}, entry.place)).plain()
                    typed = (typed if isinstance(typed, dict) else {}) | {key: group.typed[key]}
                    given[name]["commandline_args"] = Entry.of(typed, entry.place)
            if not takers and known == members:
                choices = {choice for name in known for choice in declared_params(classes[name])}
                who = f"{known[0]} has no" if len(known) == 1 else "no node takes the"
                model.problems.add(entry.place, f"{who} parameter '{key}'. {suggest(key, choices)}")
                for name in known:
                    if intended := meant(key, declared_params(classes[name])):
                        given[name][intended] = Entry(None, entry.place, reported=True)
    return given


def _make_node(
    config: NodeConfig,
    found: ModuleType,
    module_class: type[Module],
    given: dict[str, Entry],
    model: Model,
    is_person: bool,
) -> Node:
    context, problems = Context(node=config.name, subject=model.subject), model.problems
    if config.acts and not config.loop:
        problems.add(config.place, f"{config.name} acts, so it needs a loop that a pause can hold.")
    variables = {key: entry.variable for key, entry in given.items() if entry.variable}
    if found.is_script and found.file:
        plain = {key: entry.plain() for key, entry in given.items()}
        as_raspy = config.as_raspy is not False
        script = ScriptModule(context, config, found.file, plain, as_raspy)
        return Node(config, found, script, plain, variables)
    declared = declared_params(module_class)
    unknown = [key for key in given if key not in declared]
    for key in unknown:
        removed = "An earlier release had it. Delete it: CHANGELOG.md has the details."
        hint = removed if key in REMOVED_PARAMETERS else suggest(key, declared)
        problems.add(given[key].place, f"{config.name} has no parameter '{key}'. {hint}")
    misspelled = {meant(key, declared) for key in unknown} - given.keys()
    facts = {name: entry.plain() for name, entry in model.variables.items()}
    facts |= {"subject": model.subject, "is_person": is_person}
    values: dict[str, Any] = {}
    for key, declaration in declared.items():
        entry = given.get(key, Entry(None, config.place))
        if entry.reported or key in misspelled:
            continue
        # By the variable's name, a bad value that several nodes share is one problem.
        setting = entry.variable or f"{config.name}.{key}"
        try:
            values[key] = value_of(declaration, entry, setting, facts)
        except ValueError as error:
            problems.add(entry.place, f"{setting} {error}")
    valid = len(values) == len(declared)
    values = dict.fromkeys(declared) | values
    module = module_class(context, **values)
    return Node(config, found, module, values, variables, valid)


def value_of(declaration: Param, entry: Entry, setting: str, facts: dict[str, Any]) -> Any:
    """A parameter's value. Empty means the default; so does `null`, unless None is allowed."""
    if entry.value is None:
        if entry.spelling and declaration.accepts(type(None)):
            return None
        if declaration.default is REQUIRED:
            raise ValueError(f"needs a value. Give it with --set {setting}=...")
        if not _default_names_paths(declaration):
            return declaration.default
        entry = Entry.of(declaration.default, entry.place)
    is_list = isinstance(entry.value, list)
    if declaration.holds_paths and (is_list or not declaration.accepts(Path)):
        items = entry.value if is_list else [entry]
        return declaration.convert([_existing_path(declaration, item, facts) for item in items])
    if declaration.accepts(Path):
        return _existing_path(declaration, entry, facts)
    if isinstance(entry.value, str) and declaration.is_sequence:
        if _TUPLE.fullmatch(entry.value):
            entry = parse_value(f"[{entry.value[1:-1]}]")
        elif not declaration.accepts(str) and (
            "," in entry.value or _holds_only_text(declaration.annotation)
        ):
            entry = parse_value(f"[{entry.value}]")
    try:
        return declaration.convert(entry.plain(as_text=_holds_only_text(declaration.annotation)))
    except ValueError as error:
        shown = str(entry.plain(as_text=True))[:60]
        if entry.value == "null":
            shown = "the text 'null'"
        raise ValueError(f"cannot be {shown}: {error}.") from None


def _default_names_paths(declaration: Param) -> bool:
    if isinstance(declaration.default, list | tuple):
        return declaration.holds_paths
    return isinstance(declaration.default, str) and declaration.accepts(Path)


def _existing_path(declaration: Param, entry: Entry, facts: dict[str, Any]) -> Path | str:
    written = str(entry.plain(as_text=True))
    if written in declaration.words:
        return written
    if written in declaration.named_paths:
        find = declaration.named_paths[written]
        told = {name: facts[name] for name in facts.keys() & inspect.signature(find).parameters}
        try:
            return find(**told).resolve()
        except InputError as error:
            raise ValueError(f"is '{written}': {error}") from None
    if path := locate(entry):
        return path.resolve()
    words = " or ".join(f"'{word}'" for word in [*declaration.named_paths, *declaration.words])
    hint = f"Check the path, or use {words}." if words else "Check the path."
    if declaration.missing_hint:
        hint = declaration.missing_hint(written)
    raise ValueError(f"is {written}, which does not exist. {hint}")


def _holds_only_text(annotation: Any) -> bool:
    """Whether `007`, `1e3` and `no` can only have been meant as text."""
    if annotation in (str, type(None), Ellipsis) or isinstance(annotation, str):
        return True
    parts = typing.get_args(annotation)
    return bool(parts) and all(_holds_only_text(part) for part in parts)
