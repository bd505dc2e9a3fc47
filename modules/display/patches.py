"""The flickering patches that stand for directions, and the limits on all flickering shapes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from modules.task.drawing import Arrow, Kind, Shape
from modules.task.targets import Point

HALF_EXTENT = 1.14
"""Workspace units from the middle to the edge of the view, which leaves room for captions."""
MOST_FLICKER_AREA = HALF_EXTENT**2
"""All flickering shapes together cover at most a quarter of the task's square view."""

PATCH_SIZE = 0.22
_REACH = 0.3
"""The distance of each patch from the middle of the four."""
_SIDES: dict[Arrow, Point] = {"left": (-1, 0), "right": (1, 0), "up": (0, 1), "down": (0, -1)}
_OUTLINES: dict[Kind, Kind] = {"disc": "ring", "square": "frame", "card": "border"}


def patch_places(middle: Point) -> dict[Arrow, Point]:
    """Place a patch on each side of `middle`. Near an edge the four stop together, in view."""
    limit = HALF_EXTENT - _REACH - PATCH_SIZE / 2
    x, y = (min(limit, max(-limit, value)) for value in middle)
    return {side: (x + _REACH * dx, y + _REACH * dy) for side, (dx, dy) in _SIDES.items()}


def patches(
    middle: Point, flicker_hz: Mapping[str, float], behind: Sequence[Shape] = ()
) -> Iterator[Shape]:
    """Draw a patch for each direction, and over it the outline of what it hides in `behind`."""
    places = {side: at for side, at in patch_places(middle).items() if side in flicker_hz}
    for side, at in places.items():
        yield Shape("square", at, PATCH_SIZE, flicker_hz=flicker_hz[side])
    for shape in behind:
        if shape.kind != "desktop" and any(_touches(shape, at) for at in places.values()):
            yield replace(shape, kind=_OUTLINES.get(shape.kind, shape.kind), flicker_hz=0.0)
    for side, at in places.items():
        yield Shape(side, at, 0.06, line=0.01)


def _touches(shape: Shape, patch: Point) -> bool:
    x, y = map(float, shape.at)
    width = shape.width if shape.kind in ("card", "border", "text") else shape.size
    is_level = abs(y - patch[1]) < (float(shape.size) + PATCH_SIZE) / 2
    return is_level and abs(x - patch[0]) < (float(width) + PATCH_SIZE) / 2


def made_safe(shapes: list[Shape]) -> list[Shape]:
    """Make flickering shapes grey, and shrink them about their centres if they cover too much."""
    area = sum(_area(shape) for shape in shapes if shape.flicker_hz)
    scale = math.sqrt(MOST_FLICKER_AREA / max(area, MOST_FLICKER_AREA))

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
