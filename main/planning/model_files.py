"""Finding a model's file, laying it over the ones it extends, and filling in its variables."""

import re
from dataclasses import replace
from pathlib import Path

from main.support.errors import InputError, Place, Problems, suggest
from main.support.locations import BUNDLED_MODELS, expand_home
from main.support.yaml_file import MAX_BYTES, MAX_DEPTH, MAX_VALUES, Entry, read_yaml

MAX_EXTENDS = 16
MAX_VARIABLE_DEPTH = 16
MAX_EXPANDED_BYTES = 4 * MAX_BYTES
_SUFFIXES = ("", ".yaml", ".yml")
_VARIABLE = re.compile(r"\$(\$?)\{([^{}]*)\}")


def is_file(path: Path) -> bool:
    """Like `Path.is_file`, but also false for a name that the system refuses."""
    try:
        return path.is_file()
    except OSError:
        return False


def find_model(name: str | Path, extended_by: Path | None = None) -> Path:
    """A path, or a name under models/: the working directory's first, then the bundled one."""
    folders = [Path(), Path("models"), BUNDLED_MODELS]
    if extended_by:
        folders.insert(0, extended_by.parent)
    for folder in folders:
        for suffix in _SUFFIXES:
            path = folder / f"{expand_home(name)}{suffix}"
            # A lab's own models/exp/x.yaml may extend the bundled exp/x.
            if is_file(path) and not (extended_by and path.samefile(extended_by)):
                return path
    known = {
        path.relative_to(folder).with_suffix("").as_posix()
        for folder in (Path("models"), BUNDLED_MODELS)
        for path in folder.rglob("*.y*ml")
    }
    raise InputError(f"There is no model '{name}'. {suggest(name, known)}")


def read_extended(path: Path, problems: Problems, chain: tuple[Path, ...] = ()) -> Entry:
    """The model at `path`, merged over whatever it extends."""
    return extended(read_yaml(path, problems), problems, chain)


def extended(tree: Entry, problems: Problems, chain: tuple[Path, ...] = ()) -> Entry:
    """A model that is already read, or is in no file, merged over whatever it extends."""
    path = tree.place.file
    if not isinstance(tree.value, dict):
        raise InputError(f"{path} is not a model: it needs the key 'modules'.")
    own = dict(tree.value)
    extends = own.pop("extends", None)
    if extends is None or extends.value is None:
        return Entry(own, tree.place)
    chain = (*chain, path.resolve()) if path else chain
    try:
        base = find_model(str(extends.plain(as_text=True)), path)
    except InputError as error:
        raise InputError(f"{extends.place}: {error}") from None
    if base.resolve() in chain or len(chain) >= MAX_EXTENDS:
        raise InputError(
            f"{extends.place}: models extend each other in a circle, or more than "
            f"{MAX_EXTENDS} deep. Remove one 'extends'."
        )
    return _merge(read_extended(base, problems, chain), Entry(own, tree.place), ())


def _merge(base: Entry, over: Entry, keys: tuple[str, ...]) -> Entry:
    """Mappings merge key by key. Lists, scalars and a node given another type replace."""
    if over.value is None and isinstance(base.value, dict):
        return base
    if not (isinstance(base.value, dict) and isinstance(over.value, dict)):
        return over
    if len(keys) == 2 and keys[0] == "modules" and "name" in over.value:
        old_type = base.value["name"].value if "name" in base.value else keys[1]
        if over.value["name"].value != old_type:
            return over
    merged = dict(base.value)
    for key, entry in over.value.items():
        merged[key] = _merge(merged[key], entry, (*keys, key)) if key in merged else entry
    return Entry(merged, over.place)


class Variables:
    """Replaces `${name}`. Alone in a value it keeps the variable's type; `$${` is a plain `${`."""

    def __init__(self, values: dict[str, Entry], problems: Problems) -> None:
        self._values = values
        self._problems = problems
        self._filled = 0
        self._characters = 0

    def fill(self, entry: Entry, using: tuple[str, ...] = (), depth: int = 0) -> Entry:
        self._filled += 1
        if self._filled > 2 * MAX_VALUES or len(using) > MAX_VARIABLE_DEPTH or depth > MAX_DEPTH:
            raise InputError(
                f"{entry.place}: variables expand beyond the limit of {MAX_VALUES:,} values or "
                f"{MAX_DEPTH} levels, or refer to each other more than {MAX_VARIABLE_DEPTH} deep."
            )
        value = entry.value
        if isinstance(value, dict):
            filled = {key: self.fill(item, using, depth + 1) for key, item in value.items()}
            return replace(entry, value=filled)
        if isinstance(value, list):
            return replace(entry, value=[self.fill(item, using, depth + 1) for item in value])
        self._count(entry.spelling or "", entry.place)
        if not isinstance(value, str) or "${" not in value:
            return entry
        whole = _VARIABLE.fullmatch(value)
        if whole and not whole[1]:
            return replace(self._look_up(whole[2], entry.place, using, depth), variable=whole[2])
        return self._fill_text(entry, using, depth)

    def _fill_text(self, entry: Entry, using: tuple[str, ...], depth: int) -> Entry:
        parts = []

        def spelled(match: re.Match[str]) -> str:
            if match[1]:
                return match[0][1:]
            parts.append(found := self._look_up(match[2], entry.place, using, depth))
            return "" if found.value is None else str(found.plain(as_text=True))

        text = _VARIABLE.sub(spelled, entry.value)
        if any(part.reported for part in parts):
            return Entry(None, entry.place, reported=True)
        return Entry(text, entry.place, text)

    def _count(self, text: str, place: Place) -> None:
        self._characters += len(text)
        if self._characters > MAX_EXPANDED_BYTES:
            raise InputError(
                f"{place}: aliases and variables expand beyond the limit of "
                f"{MAX_EXPANDED_BYTES >> 20} MiB."
            )

    def _look_up(self, name: str, place: Place, using: tuple[str, ...], depth: int) -> Entry:
        if name in using:
            self._problems.add(place, f"the variable '{name}' is defined in terms of itself.")
        elif name not in self._values:
            self._problems.add(place, f"'{name}' is not in vars. {suggest(name, self._values)}")
        else:
            return self.fill(self._values[name], (*using, name), depth)
        return Entry(None, place, reported=True)
