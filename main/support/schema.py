"""Reading typed values out of a YAML tree, noting each problem and carrying on."""

import difflib
from collections.abc import Collection
from typing import Any

from main.support.errors import Place, Problems, suggest
from main.support.yaml_file import Entry, parse_value

MAX_PROBLEMS = 100


class FirstProblems(Problems):
    """Gives up after `MAX_PROBLEMS`: nobody reads more, and each suggestion takes time."""

    def add(self, place: Place | None, message: str) -> None:
        if len(self) >= MAX_PROBLEMS:
            self.raise_if_any()
        super().add(place, message)


def meant(word: str, choices: Collection[str], likeness: float = 0.75) -> str | None:
    """The choice that `word` is plainly a slip for. Reading on as if it were avoids noise."""
    return next(iter(difflib.get_close_matches(word.lower(), list(choices), 1, likeness)), None)


class YamlSection:
    """A YAML mapping. A value of the wrong kind is reported, and read as if it were absent."""

    def __init__(
        self,
        entry: Entry,
        title: str,
        problems: Problems,
        keys: Collection[str] | None = None,
    ) -> None:
        """`keys` are the ones allowed, or None for any. An empty value is an empty section."""
        self.place = entry.place
        self.entries: dict[str, Entry] = {}
        self._problems = problems
        if entry.value is not None and not isinstance(entry.value, dict):
            problems.add(entry.place, f"{title} must hold 'key: value' lines.")
            return
        for key, value in (entry.value or {}).items():
            if keys is None or key in keys:
                self.entries[key] = value
            else:
                problems.add(value.place, f"{title} has no key '{key}'. {suggest(key, keys)}")
                if (intended := meant(key, keys)) and intended not in (entry.value or {}):
                    self.entries[intended] = value

    def get(self, key: str) -> Entry:
        return self.entries.get(key, Entry(None, self.place))

    def section(self, key: str, keys: Collection[str] | None = None) -> "YamlSection":
        return YamlSection(self.get(key), f"'{key}'", self._problems, keys)

    def flag(self, key: str, default: bool) -> bool:
        value = self._unquoted(key)
        if value in (True, False):
            return bool(value)
        self._refuse(key, "true or false")
        return default

    def whole_number(self, key: str, default: int, least: int) -> int:
        value = self._unquoted(key)
        if type(value) in (int, float) and least <= value < 2**63 and value == int(value):
            return int(value)
        self._refuse(key, f"a whole number, {least} or more")
        return default

    def text(self, key: str, default: str) -> Entry:
        entry = self.get(key)
        if entry.value is None or isinstance(entry.value, dict | list):
            self._refuse(key, "a name")
            return Entry(default, self.place, reported=entry.reported or entry.value is not None)
        return Entry(str(entry.plain(as_text=True)), entry.place)

    def names(self, key: str) -> list[Entry]:
        """A list of text, each with its place. One name alone counts as a list of one."""
        entry = self.get(key)
        items = entry.value if isinstance(entry.value, list) else [entry]
        if any(isinstance(item.value, dict | list) for item in items):
            self._refuse(key, "a list of names")
            return []
        return [Entry(str(i.plain(as_text=True)), i.place) for i in items if i.value is not None]

    def _unquoted(self, key: str) -> Any:
        value = self.get(key).value
        return parse_value(value).value if isinstance(value, str) and value.isalnum() else value

    def _refuse(self, key: str, expected: str) -> None:
        entry = self.get(key)
        if entry.value is not None:
            found = str(entry.plain(as_text=True))[:60]
            self._problems.add(entry.place, f"'{key}' must be {expected}, not {found}.")
