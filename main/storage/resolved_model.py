"""Saving a model with everything it needs, so that its session replays from anywhere."""

import shutil
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic_core import PydanticSerializationError, to_jsonable_python

from main.module import declared_params
from main.planning.graph import Graph
from main.planning.local_imports import imported_files
from main.planning.model import MODEL_FILE, Connections, load_model
from main.planning.module_types import script_part
from main.planning.node import Node, Role, find_types
from main.planning.script_module import ScriptModule
from main.planning.session_code import TRUST_PARAMETERS, remember_code, stored_code
from main.session import MANIFEST
from main.support.errors import InputError
from main.support.yaml_file import format_yaml, locate


def save_resolved_model(graph: Graph, folder: Path) -> None:
    """Write model.yaml with every default spelled out, and copy in the files that it names."""
    _Resolver(graph, folder).save()
    # Running a session's model again does not make its code the user's own.
    if not graph.model.is_stored and any(map(_runs_lab_code, graph.nodes)):
        with suppress(InputError):  # A model that cannot be read again cannot be replayed either.
            saved = load_model(folder / MODEL_FILE)
            code = stored_code(saved, find_types(saved, trust=True))
            remember_code(folder, code.get(folder.resolve(), ()))


def _runs_lab_code(node: Node) -> bool:
    return not node.type.is_installed or any(node.params.get(key) for key in TRUST_PARAMETERS)


class _Resolver:
    def __init__(self, graph: Graph, folder: Path) -> None:
        self._graph = graph
        self._folder = folder
        self._copies: dict[Path, str] = {}
        self._variables: dict[str, Any] = {"seed": graph.model.seed}
        if graph.model.subject:
            self._variables["subject"] = escaped(graph.model.subject)

    def save(self) -> None:
        model = self._graph.model
        for entry in model.paths_to_copy:
            if path := locate(entry):
                if model.is_stored and not _lies_in(path, model.path.parent):
                    raise InputError(
                        f"{entry.place}: a session's model may copy only the session's own files, "
                        f"and {path.resolve()} lies outside. Remove it from paths_to_copy."
                    )
                self._copy(path, self._place_in_files(path, Path(entry.value)))
        # Replay needs the paths of the other nodes, so they get first claim on each variable.
        by_need = sorted(self._graph.nodes, key=lambda node: not _runs_in_replay(node))
        nodes = {node.name: self._node(node) for node in by_need}
        resolved = {
            "vars": self._variables,
            "signals": {
                name: {"shape": list(entry.value.shape), "dtype": entry.value.dtype}
                for name, entry in model.signals.items()
            },
            "modules": {node.name: nodes[node.name] for node in self._graph.nodes},
            "paths_to_copy": escaped([c for c in self._copies.values() if c.startswith("files/")]),
        }
        text = format_yaml({key: value for key, value in resolved.items() if value})
        (self._folder / MODEL_FILE).write_text(text, encoding="utf-8")

    def _node(self, node: Node) -> dict[str, Any]:
        config, present = node.config, self._graph.model.nodes
        defaults = {"cycle": 1, "trigger": False, "loop": True, "source": False}
        defaults |= {"constructor": False, "destructor": False, "acts": False}
        described: dict[str, Any] = {
            "name": escaped(self._type(node)),
            "params": {key: self._param(node, key) for key in node.params if _writable(node, key)},
            "in": _names(config.inputs),
            "out": _names(config.outputs),
            "sync": [entry.value for entry in config.sync if entry.value in present],
        }
        if isinstance(node.module, ScriptModule):
            described["as_raspy"] = node.module.as_raspy
        changed = {key: getattr(config, key) for key in defaults}
        return {key: value for key, value in described.items() if value} | {
            key: value for key, value in changed.items() if value != defaults[key]
        }

    def _type(self, node: Node) -> str:
        file = node.type.file
        if not file:
            return node.type.name
        place = self._place_in_files(file, Path(node.name, file.name))
        parts = ("constructor", "destructor") if node.type.is_script else ()
        # Code finds its other files by their places, so a copy made elsewhere will not do.
        for own in filter(Path.is_file, [file, *(script_part(file, part) for part in parts)]):
            sources = {Path(own.name): own, **imported_files(own)}
            self._copy_code(sources, (self._folder / place).parent)
        return f"{place}:{node.type.class_name}" if node.type.class_name else place

    def _copy_code(self, sources: dict[Path, Path], folder: Path) -> None:
        for relative, source in sources.items():
            (folder / relative).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, folder / relative)

    def _param(self, node: Node, key: str) -> Any:
        value = node.params[key]
        variable = node.variables.get(key)
        if _runs_in_replay(node):
            value = self._with_copies(value, variable or f"{node.name}.{key}")
        if not node.type.is_script:
            value = to_jsonable_python(value)
        value = escaped(value)
        if variable and self._variables.setdefault(variable, value) == value:
            return f"${{{variable}}}"
        return value

    def _with_copies(self, value: Any, name: str) -> Any:
        """A path, or each of a list of paths, as the place of its copy under used/."""
        if isinstance(value, Path):
            if value.suffix == ".py":
                self._copy_code(imported_files(value), self._folder / "used")
            return self._copy(value, f"used/{name}{value.suffix if value.is_file() else ''}")
        if isinstance(value, list | tuple) and any(isinstance(item, Path) for item in value):
            return [self._with_copies(item, f"{name}-{n}") for n, item in enumerate(value, 1)]
        return value

    def _place_in_files(self, path: Path, fallback: Path) -> str:
        """Files keep their places relative to the model, so that they still find each other."""
        beside = self._graph.model.path.resolve().parent
        if path.resolve().is_relative_to(beside):
            relative = path.resolve().relative_to(beside)
            # A replay's own model already lies beside a files/ folder.
            in_session = relative.parts[:1] == ("files",) and (beside / MANIFEST).is_file()
            parts = relative.parts[1:] if in_session else relative.parts
        else:
            parts = tuple(part for part in fallback.parts if part not in ("..", fallback.anchor))
        return Path("files", *parts).as_posix()

    def _copy(self, source: Path, place: str) -> str:
        source = source.resolve()
        if source in self._copies or not source.exists():
            return self._copies.get(source, place)
        while place in self._copies.values():
            place = str(Path(place).with_stem(Path(place).stem + "_").as_posix())
        target = self._folder / place
        if ".." in Path(place).parts or not _lies_in(target, self._folder):
            raise InputError(f"Cannot keep a copy as {place}. Give its variable a plain name.")
        target.parent.mkdir(parents=True, exist_ok=True)
        if source.is_dir():
            self._copy_folder(source, target, source)
        else:
            shutil.copyfile(source, target)
            if (sidecar := Path(f"{source}.json")).is_file():
                _copy_file(sidecar, Path(f"{target}.json"), source.parent)
        self._copies[source] = place
        return place

    def _copy_folder(self, source: Path, target: Path, top: Path) -> None:
        """Contents only: a read-only original must not make a copy that cannot be removed."""
        target.mkdir(exist_ok=True)
        for child in source.iterdir():
            holds_sessions = self._folder.resolve().is_relative_to(child.resolve())
            if child.is_file():
                _copy_file(child, target / child.name, top)
            elif child.is_dir() and not (
                holds_sessions or child.is_symlink() or child.name in ("__pycache__", ".git")
            ):
                self._copy_folder(child, target / child.name, top)


def _lies_in(path: Path, folder: Path) -> bool:
    return path.resolve().is_relative_to(folder.resolve())


def _copy_file(source: Path, target: Path, folder: Path) -> None:
    """Copy a file that was found in `folder`. A link out of it could give away any other file."""
    if not _lies_in(source, folder):
        raise InputError(
            f"{source} is a symbolic link to {source.resolve()}, outside {folder}, so it cannot be "
            "copied into the session. Remove the link, or put the file itself in its place."
        )
    shutil.copyfile(source, target)


def _writable(node: Node, key: str) -> bool:
    """False for a default that a model could not give, such as infinity: it stays unsaid."""
    declaration = declared_params(type(node.module)).get(key)
    if declaration is None or node.params[key] is not declaration.default:
        return True
    try:
        declaration.convert(to_jsonable_python(declaration.default))
    except (ValueError, PydanticSerializationError):
        return False
    return True


def _runs_in_replay(node: Node) -> bool:
    return node.role is Role.IN_LOOP and not node.is_source


def _names(connections: Connections) -> list[str] | dict[str, str]:
    if isinstance(connections, dict):
        return {port: entry.value for port, entry in connections.items()}
    return [entry.value for entry in connections]


def escaped(value: Any) -> Any:
    """Text that looks like a variable has to stay text."""
    if isinstance(value, dict):
        return {key: escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return value.replace("${", "$${") if isinstance(value, str) else value
