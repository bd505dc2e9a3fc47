"""Refusing to run the code that someone else's session names.

Each run that records a lab's code leaves a digest of it in a folder of the user's own. The digest
covers the files that the session holds, since they decide what that code imports and opens.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from main.planning.model import MODEL_FILE, Model
from main.planning.module_types import ModuleType
from main.session import MANIFEST
from main.support.errors import InputError
from main.support.locations import user_state_folder
from main.support.yaml_file import Entry

TRUST_PARAMETERS = ("trust", "trust_types")
"""The parameters by which a model lets a node run further code."""

_COPIES = ("files", "used")
_IMPORTABLE = (".py", ".pyw", ".pyc", ".pyd", ".so")
_CHUNK_BYTES = 1 << 20


def stored_code(model: Model, types: Mapping[str, ModuleType]) -> dict[Path, set[str]]:
    """Name the code that `model` takes from sessions, by session folder. Runs none of it."""
    named: list[tuple[Entry, ModuleType | str]] = [
        (model.nodes[node].type, found) for node, found in types.items() if not found.is_installed
    ]
    named += [(entry, f"module_paths: {entry.value}") for entry in model.module_paths]
    named += [
        (entry, f"{key}: {entry.plain()}")
        for key, entry in trust_entries(model)
        if entry.place.file  # Otherwise the user typed it.
    ]
    code: dict[Path, set[str]] = {}
    for entry, what in named:
        file = model.path if model.is_stored else entry.place.file
        if file and (folder := _session_holding(file)):
            name = what if isinstance(what, str) else _type_name(what, folder)
            code.setdefault(folder, set()).add(name)
    return code


def _session_holding(file: Path) -> Path | None:
    """Find the session that `file` lies in, at any depth: its model can extend any of its files."""
    for folder in file.parent.resolve(), *file.parent.resolve().parents:
        if (folder / MANIFEST).is_file() and (folder / MODEL_FILE).is_file():
            return folder
    return None


def trust_entries(model: Model) -> Iterator[tuple[str, Entry]]:
    """Yield the name and the value of each of `TRUST_PARAMETERS` that is set."""
    sections = [node.params for node in model.nodes.values()]
    for params in sections + [group.params for group in model.groups]:
        for key in TRUST_PARAMETERS:
            if key in params and params[key].value not in (None, []):
                yield key, params[key]


def _type_name(found: ModuleType, folder: Path) -> str:
    if not found.file:
        return found.name
    file = found.file.relative_to(folder) if found.file.is_relative_to(folder) else found.file
    return f"{file.as_posix()}:{found.class_name}".removesuffix(":")


def refuse_unknown_code(model: Model, types: Mapping[str, ModuleType]) -> None:
    """Raise an `InputError` if `model` takes code from a session that this user never recorded."""
    for folder, names in stored_code(model, types).items():
        try:
            unknown = [name for name, mark in _marks(folder, names).items() if not mark.is_file()]
        except (OSError, RuntimeError):  # A file cannot be read, or the user has no home folder.
            unknown = list(names)
        if unknown:
            raise InputError(
                f"The session {folder} would run code that your own runs have not recorded with "
                f"these files: {', '.join(map(ascii, sorted(unknown)))}. If you trust whoever made "
                "it, replay it with --trust (in Python, trust=True). To run or validate its "
                f"model, use a copy of the folder without {MANIFEST}."
            )


def refuse_stored_acting(model: Model, acting: Iterable[str]) -> None:
    """Raise an `InputError` if a session's files name one of the nodes `acting`.

    Typing can run any command, so it is no safer than the session's own code.
    """
    for name in acting:
        file = model.path if model.is_stored else model.nodes[name].type.place.file
        if file and (folder := _session_holding(file)):
            raise InputError(
                f"'{name}' acts outside Synaptick, which the model in the session {folder} may "
                "not turn on. Run the original model with --set act=true. If you trust whoever "
                f"made the session, you can also use a copy of the folder without {MANIFEST}."
            )


def remember_code(folder: Path, names: Iterable[str]) -> None:
    """Note that this user has run `names`, with the files that the session `folder` now holds."""
    # A session must not fail for this. Its replay then asks for trust.
    with suppress(OSError, RuntimeError):
        for mark in _marks(folder, names).values():
            mark.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            mark.touch()


def _marks(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """Give, for each name, the empty file whose existence says that the user has recorded it."""
    files, marks = _digest_files(folder), user_state_folder() / "recorded_code"
    return {
        name: marks / hashlib.sha256(files + ascii(name).encode()).hexdigest() for name in names
    }


def _digest_files(folder: Path) -> bytes:
    """Digest the session's copies, and whatever else in its folder Python could import."""
    whole = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        place, content = path.relative_to(folder), hashlib.sha256()
        if path.is_symlink():
            kind = b"link"  # No run records one.
        elif path.is_file() and (place.parts[0] in _COPIES or path.suffix.lower() in _IMPORTABLE):
            kind = b"file"
            with path.open("rb") as file:
                while chunk := file.read(_CHUNK_BYTES):
                    content.update(chunk)
        else:
            continue
        whole.update(kind + os.fsencode(place.as_posix()) + b"\0" + content.digest())
    return whole.digest()
