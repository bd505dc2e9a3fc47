"""Cached anti-aliased shapes and text, and a canvas that repaints only what has changed.

A shape is a field of distances to its edge, so a pixel's coverage is its distance, clipped.
Sizes are in pixels.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from modules.display import palette
from modules.display.fonts import font_for, typeface
from modules.display.palette import Color
from modules.display.sdl import pygame

MAX_CHARACTERS = 200
"""Longer text is cut short."""
_SMALLEST_TYPE = 9
_FINE_TYPE = 80
"""Smaller type is drawn larger and scaled down, which spaces its letters evenly."""
_JOINERS = "\u200c\u200d"
"""They print nothing, but decide how Persian and Indian letters join."""

Stroke = tuple[tuple[float, float], ...]
"""The corners of a line, from -1 to 1, y down."""
CHECK: tuple[Stroke, ...] = (((-0.9, 0.05), (-0.3, 0.65), (0.9, -0.65)),)
CROSS: tuple[Stroke, ...] = (((-0.7, -0.7), (0.7, 0.7)), ((-0.7, 0.7), (0.7, -0.7)))
PLUS: tuple[Stroke, ...] = (((-1, 0), (1, 0)), ((0, -1), (0, 1)))
RIGHT: tuple[Stroke, ...] = (((-0.9, 0), (0.9, 0)), ((0.15, -0.75), (0.9, 0), (0.15, 0.75)))
LEFT = tuple(tuple((-x, y) for x, y in stroke) for stroke in RIGHT)
UP = tuple(tuple((y, -x) for x, y in stroke) for stroke in RIGHT)
DOWN = tuple(tuple((y, x) for x, y in stroke) for stroke in RIGHT)


@lru_cache(maxsize=32)
def solid(radius: int, color: Color, square: bool = False) -> pygame.Surface:
    """A disc, or a square of side 2 * `radius`."""
    return _inked(_from_center(*_grid(radius), square) - radius, color)


@lru_cache(maxsize=128)
def outline(
    radius: int, width: int, color: Color, square: bool = False, part: float = 1.0
) -> pygame.Surface:
    """The inner `width` of a `solid`'s edge: `part` of it, clockwise from the top."""
    x, y = _grid(radius)
    distance = np.abs(_from_center(x, y, square) - radius + width / 2) - width / 2
    if part < 1:
        past_half = np.arctan2(-x, y) - math.tau * (part - 0.5)
        distance = np.maximum(distance, past_half * radius)
    return _inked(distance, color)


@lru_cache(maxsize=64)
def symbol(strokes: Sequence[Stroke], radius: int, width: int, color: Color) -> pygame.Surface:
    x, y = _grid(radius + width)
    points = (x + 1j * y) / radius
    distance = np.full(points.shape, np.inf)
    for stroke in strokes:
        for start, end in pairwise(complex(*corner) for corner in stroke):
            along = np.clip(((points - start) / (end - start)).real, 0, 1)
            distance = np.minimum(distance, np.abs(points - start - along * (end - start)))
    return _inked(distance * radius - width / 2, color)


@lru_cache(maxsize=128)
def card(
    width: int, height: int, corner: int, color: Color, line: int = 0, part: float = 1.0
) -> pygame.Surface:
    """A rounded rectangle, or the inner `line` of its edge: `part` of it, from the left."""
    corner = min(corner, width // 2, height // 2)
    x = np.abs(np.arange(width, dtype=np.float32) - (width - 1) / 2)[:, None] - width / 2 + corner
    y = np.abs(np.arange(height, dtype=np.float32) - (height - 1) / 2) - height / 2 + corner
    distance = np.hypot(x.clip(0), y.clip(0)) + np.maximum(x, y).clip(max=0) - corner
    if line:
        distance = np.abs(distance + line / 2) - line / 2
    distance[math.ceil(part * width) :] = np.inf
    return _inked(distance, color)


@lru_cache(maxsize=256)
def text(
    words: str, size: int, color: Color, room: int = 10_000, font: Path | None = None
) -> pygame.Surface:
    """Render one line of text, shrinking it if it is wider than `room`."""
    if len(words) > MAX_CHARACTERS:
        words = words[:MAX_CHARACTERS] + "..."
    words = "".join(
        letter if letter.isprintable() or letter in _JOINERS else " " for letter in words
    )
    file, size = font_for(words, font), max(size, _SMALLEST_TYPE)
    if not (length := typeface(file, _FINE_TYPE).getlength(words) / _FINE_TYPE):
        return pygame.Surface((0, 0))
    size = max(_SMALLEST_TYPE, min(size, int((room - 1) / length)))
    finer = math.ceil(_FINE_TYPE / size)
    face = typeface(file, size * finer)
    _, top, _, bottom = face.getbbox(words, anchor="lm")
    half = math.ceil(max(face.size / 2, -top, bottom))
    ink = Image.new("L", (math.ceil(face.getlength(words)), 2 * half))
    ImageDraw.Draw(ink).text((0, half), words, 255, face, anchor="lm")
    ink = ink.reduce(finer)
    image = pygame.Surface(ink.size, pygame.SRCALPHA)
    image.fill(color)
    pygame.surfarray.pixels_alpha(image)[:] = np.asarray(ink).T
    if ink.width > room:
        return pygame.transform.smoothscale(image, (max(0, room), image.get_height()))
    return image


@lru_cache(maxsize=256)
def rimmed(image: pygame.Surface, width: int, color: Color) -> pygame.Surface:
    """Surround `image` with a rim, which keeps it readable on any background."""
    shadow = recolored(image, color)
    whole = pygame.Surface(image.get_rect().inflate(2 * width, 2 * width).size, pygame.SRCALPHA)
    for angle in np.linspace(0, math.tau, 16, endpoint=False):
        for reach in width / 2, width:
            x, y = reach * math.cos(angle), reach * math.sin(angle)
            whole.blit(shadow, (width + round(x), width + round(y)))
    whole.blit(image, (width, width))
    return whole


def recolored(image: pygame.Surface, color: Color) -> pygame.Surface:
    """Copy a shape in another colour."""
    copy = pygame.Surface(image.get_size(), pygame.SRCALPHA)
    copy.fill(color)
    pygame.surfarray.pixels_alpha(copy)[:] = pygame.surfarray.pixels_alpha(image)
    return copy


def _grid(radius: int) -> tuple[NDArray, NDArray]:
    """The centres of the pixels of a square image: (side, 1) and (1, side)."""
    axis = np.arange(-radius - 1, radius + 1, dtype=np.float32) + 0.5
    return axis[:, None], axis[None, :]


def _from_center(x: NDArray, y: NDArray, square: bool) -> NDArray:
    return np.maximum(np.abs(x), np.abs(y)) if square else np.hypot(x, y)


def _inked(distance: NDArray, color: Color) -> pygame.Surface:
    image = pygame.Surface(distance.shape, pygame.SRCALPHA)
    image.fill(color)
    pygame.surfarray.pixels_alpha(image)[:] = 255 * np.clip(0.5 - distance, 0, 1)
    return image


class Stamp(NamedTuple):
    """An image and its top left corner. The image must not change once it has been stamped."""

    image: pygame.Surface
    corner: tuple[int, int]

    @property
    def rect(self) -> pygame.Rect:
        return self.image.get_rect(topleft=self.corner)


def place(image: pygame.Surface, **anchor: tuple[float, float]) -> Stamp:
    """Position `image` by one point of its rectangle, as in `place(image, center=(x, y))`."""
    rounded = {name: (round(x), round(y)) for name, (x, y) in anchor.items()}
    return Stamp(image, image.get_rect(**rounded).topleft)


class Canvas:
    """Keeps `surface` equal to the newest frame."""

    def __init__(self, surface: pygame.Surface) -> None:
        self.surface = surface
        self._shown: set[Stamp] | None = None

    def paint(self, stamps: Sequence[Stamp]) -> list[pygame.Rect]:
        """Draw `stamps`, back to front, and return the areas that changed."""
        wanted = set(stamps)
        if self._shown is None:
            changed = [self.surface.get_rect()]
        else:
            changed = _merged([stamp.rect for stamp in wanted ^ self._shown])
        rects = [stamp.rect for stamp in stamps] if changed else []
        for area in changed:
            self.surface.set_clip(area)
            self.surface.fill(palette.BACKGROUND)
            self.surface.blits([stamps[n] for n in area.collidelistall(rects)], False)
        self.surface.set_clip(None)
        self._shown = wanted
        return changed


def _merged(areas: list[pygame.Rect]) -> list[pygame.Rect]:
    merged: list[pygame.Rect] = []
    for area in areas:
        while (index := area.collidelist(merged)) >= 0:
            area = area.union(merged.pop(index))
        merged.append(area)
    return merged
