"""A menu that narrows a picture of the screen down to a place, and clicks there."""

from collections.abc import Sequence

from modules.choice.menu import UNDO, Action, Key, Menu, grid

_SIDE = 3
"""Cells along each side. It is odd, so that the middle cell has the picture's own centre."""
_DEEPEST = 5
"""Steps after which a cell is 8 by 4 pixels of a full-HD screen."""
_GOAL_DEPTH = 4
"""Steps to which a place to copy is rounded. The click is then within 0.7% of the screen."""
_CELLS = [Key(str(n), "", box) for n, box in enumerate(grid(_SIDE**2, _SIDE), 1)]
"""They have no label, so that the picture shows through them."""
_CLICK = Key("click", "Click", (0.0, -0.9, 0.58, 0.2))

Picture = tuple[float, float, float, float]


class Pointer(Menu):
    """Each cell fills the board with its own part of the screen. Click clicks the centre.

    The text is the place of the last click: x and y, as shares of the screen from its top left.
    """

    most_keys = len(_CELLS) + 1
    longest_label = len(_CLICK.label)
    actions = ({"click": [0.5, 0.5]},)

    def __init__(self) -> None:
        self._set_path([])

    def keys(self) -> list[Key]:
        depth = len(self._path)
        click = _CLICK._replace(weight=1 + 2 * depth)  # A narrow picture is likelier to do.
        return [*_CELLS, click] if depth < _DEEPEST else [click]

    def press(self, name: str) -> list[Action]:
        if name != _CLICK.name:
            self._set_path([*self._path, int(name) - 1])
            return []
        place = _centre(self._path)
        self.text = _as_text(self._path)
        self._set_path([])
        return [{"click": place}]

    def undo(self) -> list[Action]:
        self._set_path(self._path[:-1])
        return []

    @property
    def can_undo(self) -> bool:
        return bool(self._path)

    def check_goal(self, goal: str) -> str:
        return _as_text(_path_to(goal))

    def next_key(self, goal: str) -> str:
        if _as_text(self._path) == goal:
            return _CLICK.name
        wanted, depth = _path_to(goal), len(self._path)
        if depth < len(wanted) and self._path == wanted[:depth]:
            return _CELLS[wanted[depth]].name
        return UNDO

    def _set_path(self, path: list[int]) -> None:
        self._path = path
        self.picture = _picture(path)


def _picture(path: Sequence[int]) -> Picture:
    """Return the part of the screen that is left after choosing these cells in turn."""
    left, top, size = 0.0, 0.0, 1.0
    for cell in path:
        row, column = divmod(cell, _SIDE)
        size /= _SIDE
        left, top = left + column * size, top + row * size
    return left, top, left + size, top + size


def _centre(path: Sequence[int]) -> list[float]:
    left, top, right, bottom = _picture(path)
    return [round((left + right) / 2, 6), round((top + bottom) / 2, 6)]


def _as_text(path: Sequence[int]) -> str:
    return "{:.3f},{:.3f}".format(*_centre(path))


def _path_to(place: str) -> list[int]:
    """Return the cells that lead to a place, which is written as X,Y."""
    advice = "give a place as X,Y: shares of the screen from its top left, such as 0.25,0.8."
    try:
        x, y = map(float, place.split(","))
    except ValueError:
        raise ValueError(advice) from None
    if not (0 <= x <= 1 and 0 <= y <= 1):
        raise ValueError(advice)
    cells = _SIDE**_GOAL_DEPTH
    column, row = (min(int(share * cells), cells - 1) for share in (x, y))
    scales = [_SIDE**power for power in reversed(range(_GOAL_DEPTH))]
    return [row // scale % _SIDE * _SIDE + column // scale % _SIDE for scale in scales]
