"""Reading YAML safely, as its author meant it, and remembering the line of every key."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import yaml

from main.support.errors import InputError, Place, Problems
from main.support.locations import expand_home
from main.support.text import read_text

MAX_BYTES = 1 << 20
MAX_DEPTH = 32
MAX_VALUES = 100_000
"""Counted with every alias expanded."""

_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null"), None),
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    ".inf": float("inf"),
    "-.inf": float("-inf"),
    ".nan": float("nan"),
}
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,40}(?<!_)")
_HEXADECIMAL = re.compile(r"0x[0-9a-fA-F]{1,32}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_VARIABLE = re.compile(r"\$\{([\w.-]+)\}")
_HIDDEN_VARIABLE = re.compile("\\$\ue000([\\w.-]+)\ue001")
_Loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _TypedKey(str):
    """A key written as a bare whole number or null, which `Entry.plain` gives back as one."""


def key_of(key: object) -> str:
    """The key of an `Entry`'s mapping that stands for one of a Python dict."""
    return _TypedKey(key) if type(key) is int else str(key)


@dataclass(frozen=True)
class Entry:
    """A value with where it was written and, for a scalar, how it was spelled.

    The spelling lets a text parameter keep `007` or `no` as typed.
    """

    value: Any
    place: Place
    spelling: str | None = None
    variable: str | None = None
    """The model variable that the value came from, if it was written as `${name}`."""
    reported: bool = False
    """True for a placeholder: the real value has a problem that the user is already told of."""

    def plain(self, as_text: bool = False) -> Any:
        """The value as ordinary dicts, lists and scalars; `as_text` keeps scalars as spelled."""
        if isinstance(self.value, dict):
            return {
                _scalar(key) if type(key) is _TypedKey and not as_text else str(key): (
                    entry.plain(as_text)
                )
                for key, entry in self.value.items()
            }
        if isinstance(self.value, list):
            return [entry.plain(as_text) for entry in self.value]
        if as_text and self.value is not None and self.spelling is not None:
            return self.spelling
        return self.value

    @classmethod
    def of(cls, value: Any, place: Place) -> "Entry":
        """Wrap plain data that was not read from YAML."""
        if isinstance(value, dict):
            return cls({str(key): cls.of(item, place) for key, item in value.items()}, place)
        if isinstance(value, list | tuple):
            return cls([cls.of(item, place) for item in value], place)
        return cls(str(value) if isinstance(value, Path) else value, place)


def locate(
    entry: Entry, is_wanted: Callable[[Path], bool] = Path.exists, beside: Path | None = None
) -> Path | None:
    """The path that `entry` names: beside its file, or else in the working directory.

    `beside` is another file to look next to. Backslashes work on every system, so that a file
    written on Windows does. A folder that may not be searched is an `InputError`.
    """
    name, file = str(entry.plain(as_text=True)), beside or entry.place.file
    folders = [file.parent, Path()] if file else [Path()]
    bare = name.strip() or name
    spellings, refusal = (name, bare, bare.replace("\\", "/")), None
    for folder, spelling in product(folders, spellings):
        try:
            if is_wanted(path := folder / expand_home(spelling)):
                return path
        except PermissionError as error:
            refusal = error.strerror
        except (OSError, ValueError):
            continue
    if refusal:
        raise InputError(f"{entry.place}: cannot look for {name}: {refusal}.")
    return None


def read_yaml(path: Path, problems: Problems | None = None) -> Entry:
    """The file as a tree: an `Entry` holds a scalar, a list of entries or a dict of them.

    Keys are always text. A duplicate key is added to `problems`, or raised if there are none.
    """
    found = Problems() if problems is None else problems
    tree = _Parser(path, found).parse(read_text(path, MAX_BYTES))
    if problems is None:
        found.raise_if_any()
    return tree


def format_yaml(data: Any) -> str:
    """Plain data as text that `read_yaml` reads back the same."""
    return yaml.dump(data, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def parse_value(text: str) -> Entry:
    """A value from the command line: a scalar, or YAML's `[a, b]` or `{a: b}`."""
    if text.startswith(("[", "{")):
        problems = Problems()
        tree = _Parser(None, problems).parse(text)
        problems.raise_if_any()
        return tree
    return Entry(_scalar(text), Place(), text)


def _scalar(text: str) -> Any:
    """Unlike YAML 1.1, `1e3` is a number, `010` is ten, and `1:30` and dates are text."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    return float(text) if len(text) < 64 and _FLOAT.fullmatch(text) else text


class _Dumper(yaml.SafeDumper):
    def represent_text(self, text: str) -> yaml.ScalarNode:
        style = None if isinstance(_scalar(text), str) else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", text, style)


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(str, lambda dumper, text: dumper.represent_text(str(text)))


class _Parser:
    """Builds the tree from PyYAML's events, so that limits hold before anything is expanded.

    `yaml.compose` would build it all first. Its C version crashes on deep nesting in PyYAML 6.0.2,
    and its Python version takes seconds for a large file.
    """

    def __init__(self, path: Path | None, problems: Problems) -> None:
        self._path = path
        self._problems = problems
        self._anchors: dict[str, tuple[Entry, int, int]] = {}
        self._values = 0
        self._deepest = 0
        self._events: Iterator[Any]

    def parse(self, text: str) -> Entry:
        # YAML would take the braces of a variable for a mapping's in `{dt: ${dt}}`.
        self._events = yaml.parse(_VARIABLE.sub("$\ue000\\1\ue001", text), _Loader)
        documents = []
        try:
            for event in self._events:
                if isinstance(event, yaml.NodeEvent):
                    documents.append(self._node(event, 0))
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 0
            if "nesting depth" in str(error.problem):
                self._count(0, MAX_DEPTH + 1, Place(self._path, line))
            hint = " Indent with spaces, not tabs." if "\t" in text else ""
            if "mapping values" in str(error.problem):
                hint += " Check the indentation, and put a text that holds ': ' in quotes."
            raise InputError(
                f"{Place(self._path, line)}: this is not valid YAML: {error.problem}.{hint}"
            ) from error
        except (yaml.YAMLError, UnicodeError) as error:
            raise InputError(f"{Place(self._path)}: this is not YAML text.") from error
        filled = [document for document in documents if document.value is not None]
        if len(filled) > 1:
            raise InputError(f"{filled[1].place}: a second YAML document. Keep one in a file.")
        return filled[0] if filled else Entry(None, Place(self._path))

    def _node(self, event: Any, depth: int) -> Entry:
        place = Place(self._path, event.start_mark.line + 1)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise InputError(f"{place}: *{event.anchor} is not defined before this line.")
            entry, size, height = self._anchors[event.anchor]
            self._count(size, depth + height, place)
            return entry
        values_before, deepest_before = self._values, self._deepest
        self._deepest = depth
        self._count(1, depth, place)
        if event.tag and not event.tag.endswith((":str", ":int", ":float", ":bool", "/tuple")):
            raise InputError(f"{place}: the tag {event.tag} is not supported. Remove it.")
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag.endswith(":str") if event.tag else bool(event.style)
            if not event.style and re.search("(^-?|:)\xa0", event.value):
                raise InputError(f"{place}: a no-break space stands here. Type an ordinary one.")
            text = _HIDDEN_VARIABLE.sub(r"${\1}", event.value)
            entry = Entry(text if is_text else _scalar(text), place, text)
        elif isinstance(event, yaml.SequenceStartEvent):
            entry = Entry(list(self._children(depth)), place)
        else:
            entry = Entry(self._mapping(depth), place)
        if event.anchor:
            size, height = self._values - values_before, self._deepest - depth
            self._anchors[event.anchor] = entry, size, height
        self._deepest = max(self._deepest, deepest_before)
        return entry

    def _count(self, values: int, depth: int, place: Place) -> None:
        self._values += values
        self._deepest = max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise InputError(f"{place}: nested deeper than the limit of {MAX_DEPTH} levels.")
        if self._values > MAX_VALUES:
            raise InputError(
                f"{place}: more than the limit of {MAX_VALUES:,} values once aliases are expanded."
            )

    def _children(self, depth: int) -> Iterator[Entry]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield self._node(event, depth + 1)

    def _mapping(self, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        inherited: dict[str, Entry] = {}
        children = self._children(depth)
        for key, entry in _rejoin_tuples(zip(children, children, strict=True)):
            if key.spelling is None:
                raise InputError(f"{key.place}: a key must be a name, not a list or a mapping.")
            if key.spelling == "<<":
                for base in entry.value if isinstance(entry.value, list) else [entry]:
                    if not isinstance(base.value, dict):
                        raise InputError(f"{key.place}: << takes a mapping, or a list of them.")
                    inherited = base.value | inherited
            elif key.spelling in own:
                first = own[key.spelling].place.line
                self._problems.add(
                    key.place, f"'{key.spelling}' is already set on line {first}. Remove one."
                )
                own[key.spelling] = Entry(entry.value, own[key.spelling].place, entry.spelling)
            else:
                is_typed = key.value is None or type(key.value) is int
                name = _TypedKey(key.spelling) if is_typed else key.spelling
                own[name] = Entry(entry.value, key.place, entry.spelling)
        return inherited | own


def _rejoin_tuples(pairs: Iterator[tuple[Entry, Entry]]) -> list[tuple[Entry, Entry]]:
    """YAML cuts `{shape: (1250, 17)}` at the comma, and takes `17)` for a key with no value."""
    joined: list[tuple[Entry, Entry]] = []
    for key, entry in pairs:
        last = joined[-1][1] if joined else entry
        is_open = isinstance(last.value, str) and re.fullmatch(r"\([^()]{0,200}", last.value)
        if is_open and entry.spelling == "" and re.fullmatch(r"[-+\d. ]*\)?", key.spelling or "?"):
            text = f"{last.value}, {key.spelling}"
            joined[-1] = joined[-1][0], Entry(text, last.place, text)
        else:
            joined.append((key, entry))
    return joined
