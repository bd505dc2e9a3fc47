"""The flickering patches that stand for directions, and the limits on all flickering shapes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from modules.task.drawing import FLICKER_AREA, Arrow, Shape
from modules.task.targets import Point

HALF_EXTENT = 1.14
"""Workspace units from the middle to the edge of the view, which leaves room for captions."""

PATCH_SIZE = 0.22
_REACH = 0.3
"""The distance of each patch from the middle of the four."""
_SIDES: dict[Arrow, Point] = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}
_RIM = 0.015
_UNIMPORTANT = ("background", "panel", "faint", "copilot")
"""The colours of shapes that a patch may hide without a trace."""


def patch_places(middle: Point) -> dict[Arrow, Point]:
    """Place a patch on each side of `middle`. Near an edge the four stop together, in view."""
    limit = HALF_EXTENT - _REACH - PATCH_SIZE / 2
    x, y = (min(limit, max(-limit, value)) for value in middle)
    return {side: (x + _REACH * dx, y + _REACH * dy) for side, (dx, dy) in _SIDES.items()}


def patches(
    middle: Point, flicker_hz: Mapping[str, float], behind: Sequence[Shape] = ()
) -> Iterator[Shape]:
    """Draw a patch for each direction, with a dark rim, and nothing across it but its arrow.

    A patch that hides a shape of `behind`, such as a small cue, is framed in that shape's colour.
    """
    for side, at in patch_places(middle).items():
        if side not in flicker_hz:
            continue
        yield Shape("square", at, PATCH_SIZE + 2 * _RIM, "background")
        if hidden := [s for s in behind if s.color not in _UNIMPORTANT and _is_hidden(s, at)]:
            yield Shape("frame", at, PATCH_SIZE + 4 * _RIM, hidden[-1].color, line=_RIM)
        yield Shape("square", at, PATCH_SIZE, flicker_hz=flicker_hz[side])
        yield Shape(side, at, 0.06, line=0.01)


def _is_hidden(shape: Shape, patch: Point) -> bool:
    """Tell whether a patch covers the middle of a shape that is too small to show around it."""
    x, y = map(float, shape.at)
    covered = PATCH_SIZE + 2 * _RIM
    is_small = float(shape.size) < math.sqrt(2) * covered
    return is_small and max(abs(x - patch[0]), abs(y - patch[1])) < covered / 2


def made_safe(shapes: list[Shape]) -> list[Shape]:
    """Make flickering shapes grey, and shrink them about their centres if they cover too much."""
    area = sum(_area(shape) for shape in shapes if shape.flicker_hz)
    scale = math.sqrt(FLICKER_AREA / max(area, FLICKER_AREA))

    def safe(shape: Shape) -> Shape:
        size, width = scale * _in_view(shape.size), scale * _in_view(shape.width)
        return replace(shape, color="faint", size=size, width=width)

    return [safe(shape) if shape.flicker_hz else shape for shape in shapes]


def _area(shape: Shape) -> float:
    size = _in_view(shape.size)
    if shape.kind == "card":
        return size * _in_view(shape.width)
    return size**2 * (math.pi / 4 if shape.kind == "disc" else 1)


def _in_view(length: float | str) -> float:
    return min(float(length), 2 * HALF_EXTENT)
