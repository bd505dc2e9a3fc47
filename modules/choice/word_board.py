"""A menu of words, with submenus."""

import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from modules.choice.menu import UNDO, Action, Key, Menu, grid

BACK = Key("go back", "Go back", (0.0, -0.9, 0.58, 0.2))
_CONTROLS = (UNDO, "sleep", "wake", BACK.name)

_Labels = tuple[str, ...]
"""The labels that lead from the first page to a key."""


class Word(NamedTuple):
    """One key of a word board. It has either actions or a submenu."""

    label: str
    actions: tuple[Action, ...] = ()
    submenu: "tuple[Word, ...]" = ()

    @classmethod
    def spoken(cls, label: str) -> "Word":
        """Make a key that says its label."""
        return cls(label, ({"speak": label},))

    @property
    def shown(self) -> str:
        """The label, in quotes if it could be taken for one of the menu's own controls."""
        return f'"{self.label}"' if self.label.casefold() in _CONTROLS else self.label

    @property
    def text(self) -> str:
        """What it adds to the text: what it says or, if it is silent, its label."""
        return next((action["speak"] for action in self.actions if "speak" in action), self.label)


class _State(NamedTuple):
    page: _Labels = ()
    text: str = ""
    typed: int = 0
    """How many characters the last press typed outside."""


class WordBoard(Menu):
    """Keys that each say or do something, and then return to the first page, or open a submenu."""

    def __init__(self, words: Sequence[Word]) -> None:
        self._words = dict(_walk(words, ()))
        self._pages = {(): _keys(words, ())} | {
            path: [*_keys(word.submenu, path), BACK]
            for path, word in self._words.items()
            if word.submenu
        }
        self._paths_by_text: dict[str, list[_Labels]] = {}
        for path, word in self._words.items():
            if not word.submenu:
                self._paths_by_text.setdefault(word.text, []).append(path)
        self._history = [_State()]
        self._erasable = 0
        self.most_keys = max(map(len, self._pages.values()))
        self.longest_label = max(len(k.label.encode()) for p in self._pages.values() for k in p)
        self.actions = [action for word in self._words.values() for action in word.actions]

    def keys(self) -> list[Key]:
        return self._pages[self._history[-1].page]

    def press(self, name: str) -> list[Action]:
        page = self._history[-1].page
        if name == BACK.name:
            self._history.append(_State(page[:-1], self.text))
            return []
        path = (*page, next(key.label for key in self.keys() if key.name == name))
        word = self._words[path]
        if word.submenu:
            self._history.append(_State(path, self.text))
            return []
        typed = "".join(action.get("type", "") for action in word.actions)
        self._erasable += len(typed)
        if not typed.isprintable() or any("press" in action for action in word.actions):
            self._erasable = 0  # The caret may have moved, so backspace could erase other text.
        self.text = f"{self.text} {word.text}".lstrip()
        self._history.append(_State((), self.text, len(typed)))
        return list(word.actions)

    def undo(self) -> list[Action]:
        erased = min(self._history.pop().typed, self._erasable)
        self._erasable -= erased
        self.text = self._history[-1].text
        return [{"press": "backspace"} for _ in range(erased)]

    @property
    def can_undo(self) -> bool:
        return len(self._history) > 1

    def check_goal(self, goal: str) -> str:
        words = [word for word in self._words.values() if not word.submenu]
        texts = {word.label.casefold(): word.text for word in words}
        texts |= {word.text.casefold(): word.text for word in words}
        found = _split(unicodedata.normalize("NFC", goal).casefold(), texts)
        if not found:
            some = " ".join(word.label for word in words[:3])
            raise ValueError(f"give this menu's words with spaces between them, such as '{some}'.")
        return " ".join(found)

    def next_key(self, goal: str) -> str:
        if self.text and not goal.startswith(self.text + " "):
            return UNDO
        found = _split(goal[len(self.text) :], {text: text for text in self._paths_by_text})
        if not found:
            return UNDO
        page = self._history[-1].page
        for path in sorted(self._paths_by_text[found[0]], key=len):
            if path[: len(page)] == page:
                return _name(path[: len(page) + 1])
        return BACK.name


def _walk(words: Sequence[Word], page: _Labels) -> Iterator[tuple[_Labels, Word]]:
    for word in words:
        yield (*page, word.shown), word
        yield from _walk(word.submenu, (*page, word.shown))


def _keys(words: Sequence[Word], page: _Labels) -> list[Key]:
    return [
        Key(_name((*page, word.shown)), word.shown, box)
        for word, box in zip(words, grid(len(words)), strict=True)
    ]


def _name(path: _Labels) -> str:
    return "/".join(path)


def _split(goal: str, texts: Mapping[str, str]) -> list[str] | None:
    """Cut `goal` into the fewest keys of `texts` and return their values, or None if none fit."""
    words = goal.split()
    longest = max(text.count(" ") for text in texts) + 1
    endings: dict[int, list[str]] = {len(words): []}
    for start in reversed(range(len(words))):
        ways = [
            [texts[phrase], *endings[stop]]
            for stop in range(start + 1, start + longest + 1)
            if stop in endings and (phrase := " ".join(words[start:stop])) in texts
        ]
        if ways:
            endings[start] = min(ways, key=len)
    return endings.get(0)
