"""The participant's view in the window: each of a scene's shapes becomes a stamp."""

import math
from dataclasses import dataclass
from pathlib import Path

from modules.display import palette, sprites
from modules.display.canvas import Stamp, place
from modules.display.layers import shapes_of
from modules.display.scene import Scene
from modules.display.sdl import pygame
from modules.task.drawing import Shape

_HALF_EXTENT = 1.14
"""Workspace units from the middle to the edge of the view, which leaves room for captions."""
_OUTLINE_STEPS = 60
_MARKS = {"check": sprites.CHECK, "cross": sprites.CROSS, "plus": sprites.PLUS}
_ANCHORS = {"center": "center", "left": "midleft", "right": "midright"}


@dataclass(frozen=True)
class Viewport:
    """Maps the workspace onto the largest square in the middle of `area`."""

    area: pygame.Rect
    font: Path | None = None

    @property
    def scale(self) -> float:
        return min(self.area.size) / (2 * _HALF_EXTENT)

    def pixels(self, length: float) -> int:
        """At least one, and never so many that an image would fill the memory."""
        return max(1, round(min(2 * _HALF_EXTENT, length) * self.scale))

    def stamp(self, shape: Shape) -> Stamp:
        """For a shape that holds numbers, not the names of outputs."""
        x, y = map(float, shape.at)
        point = self.area.centerx + x * self.scale, self.area.centery - y * self.scale
        return place(self._image(shape), **{_ANCHORS[shape.align]: point})

    def _image(self, shape: Shape) -> pygame.Surface:
        kind, size, color = shape.kind, float(shape.size), getattr(palette, shape.color.upper())
        height, width = self.pixels(size), self.pixels(shape.width)
        radius, line = self.pixels(size / 2), self.pixels(shape.line)
        if kind == "text":
            return sprites.text(shape.text, height, color, width, self.font)
        if kind == "card":
            return sprites.card(width, height, self.pixels(0.05), color)
        if kind in _MARKS:
            return sprites.symbol(_MARKS[kind], radius, line, color)
        if kind in ("disc", "square"):
            return sprites.solid(radius, color, kind == "square")
        part = math.ceil(float(shape.part) * _OUTLINE_STEPS) / _OUTLINE_STEPS
        return sprites.outline(radius, line, color, kind == "frame", part)


def task_stamps(scene: Scene, stage: Viewport) -> list[Stamp]:
    return [stage.stamp(shape) for shape in shapes_of(scene)]
