"""A keyboard that expects and completes the words of a language."""

import math
import unicodedata
from typing import NamedTuple

from modules.choice.menu import BOARD, UNDO, Action, Key, Menu, grid
from modules.choice.vocabulary import ENGLISH_LETTERS, load_language

SPACE, STOP, DELETE = "space", ".", "delete"
COMPLETION = "word:"
"""The name of a key that completes a word is this and the word, so that it is like no other."""
COMPLETIONS = 5

_LABELS = {SPACE: "Space", DELETE: "Delete"}
_UNEXPECTED = 0.08
"""The share of the prior that all keys have equally, so that any name can be spelt."""
_DELETING = 0.03
_ENDING_SENTENCE = 0.1
"""The share of words that a full stop follows."""


class _Typed(NamedTuple):
    text: str = ""
    space_due: bool = False
    """True after a completion. Its space waits for the next key, which may be a full stop."""

    @property
    def spaced(self) -> str:
        return self.text + " " * self.space_due

    @property
    def word(self) -> str:
        """The unfinished word."""
        return self.spaced.rpartition(" ")[2].rpartition(STOP)[2]


class Keyboard(Menu):
    """Letters, space, a full stop and delete and, with `word_prior`, keys that complete a word."""

    actions = ({"type": "a"}, {"press": "backspace"}, {"speak": "a"})

    def __init__(self, language: str = "en", word_prior: bool = True) -> None:
        self._language, self._letters, self._vocabulary = language, ENGLISH_LETTERS, None
        if word_prior:
            self._letters, self._vocabulary = load_language(language)
        elif language != "en":
            self._letters, _ = load_language(language)
        self._names = [*self._letters, SPACE, STOP, DELETE]
        self._history = [_Typed()]
        self.longest_label = max(len(label) for label in _LABELS.values())
        self._boxes = grid(len(self._names))
        if self._vocabulary:
            self.longest_label = max(self.longest_label, self._vocabulary.longest_bytes)
            x, y, width, height = BOARD
            columns = math.ceil(math.sqrt(2 * len(self._names)))
            row = height / (math.ceil(len(self._names) / columns) + 1)
            self._boxes = [
                *grid(len(self._names), columns, (x, y - row / 2, width, height - row)),
                *grid(COMPLETIONS, COMPLETIONS, (x, y + (height - row) / 2, width, row)),
            ]
        self.most_keys = len(self._boxes)

    def keys(self) -> list[Key]:
        return [
            Key(name, _LABELS.get(name, name.removeprefix(COMPLETION)), box, weight)
            for (name, weight), box in zip(self._prior().items(), self._boxes, strict=False)
        ]

    def press(self, name: str) -> list[Action]:
        now, finished = self._history[-1], ""
        if name == DELETE:
            after = _Typed(now.text[:-1])
        elif name == SPACE:
            after, finished = _Typed(now.text + " "), now.word
        elif name == STOP:
            after, finished = _Typed(now.text + STOP), now.text.rpartition(STOP)[2].strip()
        elif name.startswith(COMPLETION):
            finished = name.removeprefix(COMPLETION)
            after = _Typed(now.spaced.removesuffix(now.word) + finished, space_due=True)
        else:
            after = _Typed(now.spaced + name)
        self._history.append(after)
        actions = self._update_text()
        return [*actions, {"speak": finished}] if finished else actions

    def undo(self) -> list[Action]:
        self._history.pop()
        return self._update_text()

    @property
    def can_undo(self) -> bool:
        return len(self._history) > 1

    def check_goal(self, goal: str) -> str:
        if self._language == "tr":
            goal = goal.replace("I", "\N{LATIN SMALL LETTER DOTLESS I}").replace("İ", "i")
        goal = goal.lower().replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        goal = " ".join(unicodedata.normalize("NFC", goal).split())
        if missing := sorted(set(goal) - {*self._letters, " ", STOP}):
            raise ValueError(
                f"the keyboard of the language '{self._language}' has no key for "
                f"{', '.join(map(repr, missing))}. It has letters, space and a full stop."
            )
        if not goal:
            raise ValueError("there is nothing in it to type.")
        return goal

    def next_key(self, goal: str) -> str:
        now = self._history[-1]
        if goal.startswith(now.text + STOP):
            return STOP
        if not goal.startswith(now.spaced) or goal == now.text:
            return UNDO if now.space_due else DELETE
        rest = goal[len(now.spaced) :]
        word = now.word + rest.partition(" ")[0].partition(STOP)[0]
        if self._vocabulary and word in self._vocabulary.completions(now.word, COMPLETIONS):
            return COMPLETION + word
        return SPACE if rest[0] == " " else rest[0]

    def _update_text(self) -> list[Action]:
        """Bring `text` up to date, and return the keystrokes that do the same outside."""
        before, self.text = self.text, self._history[-1].text
        kept = min(len(before), len(self.text))  # Only the end of the text ever changes.
        actions: list[Action] = [{"press": "backspace"} for _ in before[kept:]]
        return [*actions, {"type": self.text[kept:]}] if self.text[kept:] else actions

    def _prior(self) -> dict[str, float]:
        """Each key's weight, in the order of their places."""
        if not (words := self._vocabulary):
            return dict.fromkeys(self._names, 1.0)
        now = self._history[-1]
        start = now.word
        uses = {letter: words.frequency_beginning(start + letter) for letter in self._letters}
        ending = words.frequency(start)
        uses |= {SPACE: (1 - _ENDING_SENTENCE) * ending, STOP: _ENDING_SENTENCE * ending, DELETE: 0}
        if now.space_due:
            uses[STOP] = _ENDING_SENTENCE * words.frequency_beginning("")
        elif now.text.endswith(STOP):
            uses[SPACE] = math.fsum(uses.values())
        for word in words.completions(start, COMPLETIONS):
            uses[COMPLETION + word] = words.frequency(word)
            uses[word[len(start)]] -= words.frequency(word)
        if not (total := sum(uses.values())):
            return dict.fromkeys(uses, 1.0)
        weights = {name: use / total + _UNEXPECTED / len(uses) for name, use in uses.items()}
        weights[DELETE] += _DELETING * bool(now.text)
        # No key is likelier than all the others together, or it would need almost no evidence.
        likeliest = max(weights, key=weights.__getitem__)
        weights[likeliest] = min(weights[likeliest], sum(weights.values()) - weights[likeliest])
        return weights
