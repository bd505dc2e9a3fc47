"""What every import needs: RASPy's settings and paths, the draft of a model, and the result."""

import json
import os
import textwrap
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any, Literal

from main.planning.raspy_files import lab_folders
from main.support.errors import InputError
from main.support.locations import expand_home
from main.support.yaml_file import format_yaml, parse_value


@dataclass
class Imported:
    """The result of `synaptick import`."""

    kind: Literal["trained_model", "training_configuration", "experiment"]
    path: Path
    """The decoder's folder, or the YAML file."""
    next_command: str
    not_carried_over: list[str] = field(default_factory=list)
    """A sentence for each thing that will behave differently."""
    to_do: list[str] = field(default_factory=list)
    """A sentence for each thing that the user must settle before it runs."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further keys for `--json`."""

    def lists(self) -> list[tuple[str, list[str]]]:
        """Each list that holds anything, under its title."""
        both = (("Not carried over", self.not_carried_over), ("To do before it runs", self.to_do))
        return [(title, notes) for title, notes in both if notes]


@dataclass
class Draft:
    """The model so far, and what there is to say about it."""

    source: Path
    result: Imported
    variables: dict[str, Any] = field(default_factory=dict)
    nodes: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    stand_ins: list[str] = field(default_factory=list)
    """Settings in place of files that are not at hand, so that the rest can still be checked."""
    can_be_checked: bool = True

    @property
    def out(self) -> Path:
        return self.result.path.parent

    def set(self, node: str, **params: Any) -> None:
        self.nodes[node].setdefault("params", {}).update(params)

    def note(self, sentence: str) -> None:
        self.result.not_carried_over.append(sentence)

    def to_do(self, sentence: str) -> None:
        self.result.to_do.append(sentence)


class RaspyParams:
    """Values that are taken out one by one, so that what is left is what was not carried over."""

    def __init__(self, owner: str, values: Mapping[Any, Any]) -> None:
        self.owner = owner
        self.left = {str(key): value for key, value in values.items()}

    def take(self, key: str, default: Any = None) -> Any:
        value = self.left.pop(key, None)
        return default if value is None else value

    def number(self, key: str, default: float | None = None) -> Any:
        value = self.take(key, default)
        value = parse_value(value).value if isinstance(value, str) else value
        if value is not None and type(value) not in (int, float):
            raise InputError(f"{self.owner}: '{key}' must be a number, not {shown(value)}.")
        return value

    def flag(self, key: str, default: bool = False) -> bool:
        return bool(self.take(key, default))

    def drop_if(self, harmless: Mapping[str, Any]) -> None:
        """Drop each key whose value asks for what Synaptick does anyway."""
        for key, value in harmless.items():
            if self.left.get(key) in (value, None):
                self.left.pop(key, None)

    def rest(self) -> str:
        return ", ".join(f"{key} = {shown(value)}" for key, value in self.left.items())


def shown(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 80 else f"{text[:77]}..."


def as_list(value: Any) -> list[Any]:
    """Make a list of a list, a tuple that is written as text, a single value or None."""
    if isinstance(value, str) and value.startswith("(") and value.endswith(")"):
        value = parse_value(value.replace("(", "[").replace(")", "]")).plain()
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def mapping(value: Any, what: str) -> dict[Any, Any]:
    if value is not None and not isinstance(value, dict):
        raise InputError(f"{what} must hold 'key: value' lines, not {shown(value)}.")
    return dict(value or {})


def is_absolute(text: Any) -> bool:
    """Tell whether a path is absolute on any system, since the lab's may differ from this one."""
    return isinstance(text, str) and bool(PureWindowsPath(text).root or text.startswith("~/"))


def find_path(text: str, source: Path, least_parts: int = 1) -> Path | None:
    """Find a path that `source` names. Another computer's is looked for by its last parts."""
    written = expand_home(text.replace("\\", "/"))
    tails = [written]
    if is_absolute(text):
        tails += [Path(*written.parts[n:]) for n in range(1, len(written.parts) - least_parts + 1)]
    paths = (folder / tail for tail in tails for folder in lab_folders(source))
    return next((path.resolve() for path in paths if _exists(path)), None)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except (OSError, ValueError):  # Such as another user's home folder.
        return False


def why_missing(text: str) -> str:
    if is_absolute(text):
        return f"{text} is a path on the lab's computer, and does not exist on this one"
    return f"{text} was not found from the file's folder or the working directory"


def seen_from(out: Path, path: Path) -> str:
    """Spell `path` relative to `out` if they lie in one tree, which can then be moved whole."""
    out = out.resolve()
    if any(path.is_relative_to(near) and near != near.parent for near in out.parents[:3]):
        return Path(os.path.relpath(path, out)).as_posix()
    return path.as_posix()


def write_result(imported: Imported, source: Path, content: dict[str, Any]) -> None:
    """Write the YAML file, followed by the result's notes as comments."""
    lines = [*_comment(f"Imported from RASPy's {source.name}."), format_yaml(content).rstrip()]
    for title, notes in imported.lists():
        lines += ["", f"# {title}:", *(line for note in notes for line in _comment(note, "- "))]
    try:
        imported.path.parent.mkdir(parents=True, exist_ok=True)
        imported.path.write_text("\n".join([*lines, ""]), encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {imported.path}: {error.strerror}.") from error


def _comment(text: str, bullet: str = "") -> list[str]:
    return textwrap.wrap(
        "".join(letter if letter.isprintable() else " " for letter in text),
        100,
        initial_indent=f"# {bullet}",
        subsequent_indent="# " + " " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
