"""A menu of words."""

from collections.abc import Sequence

from modules.choice.menu import Action, Key, Menu, grid


class WordBoard(Menu):
    """Keys that each say a word or a phrase."""

    def __init__(self, words: Sequence[str]) -> None:
        boxes = grid(len(words))
        self._keys = [Key(word, word, box) for word, box in zip(words, boxes, strict=True)]
        self._said: list[str] = []
        self.most_keys = len(words)
        self.longest_label = max(len(word.encode()) for word in words)

    def keys(self) -> list[Key]:
        return self._keys

    def press(self, name: str) -> list[Action]:
        self._said.append(name)
        self.text = " ".join(self._said)
        return [{"speak": name}]

    def undo(self) -> list[Action]:
        self._said.pop()
        self.text = " ".join(self._said)
        return []

    @property
    def can_undo(self) -> bool:
        return bool(self._said)
