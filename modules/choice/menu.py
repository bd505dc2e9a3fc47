"""What every menu is: pages of keys, the text so far, and what pressing a key does."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

Box = tuple[float, float, float, float]
"""A key's centre x and y, its width and its height, in workspace units."""
Action = dict[str, Any]
"""One thing to do outside, as data. It has one key, such as {"speak": "Yes"}."""

BOARD: Box = (0.0, -0.1, 2.1, 1.35)
"""Where a menu's own keys lie. The text is above it, and Undo and Sleep are below."""
UNDO = "undo"
_GAP = 0.02


class Key(NamedTuple):
    """One option of a page."""

    name: str
    """What is recorded. It is unique on its page."""
    label: str
    """What the key shows."""
    box: Box
    weight: float = 1.0
    """How likely it is to be wanted, beside the page's other keys. It is above 0."""


class Menu(ABC):
    """A menu's state. It depends on nothing but the keys that were pressed, so that it replays."""

    most_keys: int
    """The most keys that `keys` ever returns."""
    longest_label: int
    """The most bytes that a key's label takes in UTF-8."""
    actions: Sequence[Action] = ()
    """Each kind of action that it can return, and each chord, to be checked before the start."""
    text = ""
    """What has been said so far."""
    picture: tuple[float, float, float, float] | None = None
    """The part of the computer's screen that fills `BOARD`: its left, top, right and bottom, as
    shares of the screen's width and height."""

    @abstractmethod
    def keys(self) -> list[Key]:
        """The present page. The task adds Undo and Sleep to it."""

    @abstractmethod
    def press(self, name: str) -> list[Action]:
        """Take the key `name` of the present page, and return what it does outside."""

    @abstractmethod
    def undo(self) -> list[Action]:
        """Take back the last press, and return what takes it back outside, if anything can."""

    @property
    @abstractmethod
    def can_undo(self) -> bool:
        """Whether there is a press to take back."""

    def check_goal(self, goal: str) -> str:
        """Return the text to copy as this menu would write it, or raise a ValueError."""
        raise ValueError("this menu cannot copy a text. Use copy=random.")

    def next_key(self, goal: str) -> str:
        """The name of the key that leads best from `text` to `goal`. It may be `UNDO`."""
        raise NotImplementedError

    def random_key(self, rng: np.random.Generator) -> str:
        """The name of a key of the present page, for `copy=random`."""
        keys = self.keys()
        return keys[int(rng.integers(len(keys)))].name


def grid(count: int, columns: int | None = None, area: Box = BOARD) -> list[Box]:
    """Lay out `count` equal boxes in `area`, row by row from the top left."""
    columns = columns or min(count, math.ceil(math.sqrt(count * area[2] / area[3])))
    x, y, width, height = area
    across, down = width / columns, height / math.ceil(count / columns)
    return [
        (
            x - width / 2 + across * (index % columns + 0.5),
            y + height / 2 - down * (index // columns + 0.5),
            across - _GAP,
            down - _GAP,
        )
        for index in range(count)
    ]
