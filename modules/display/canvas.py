"""A frame is a list of stamps, and only what differs from the last frame is painted."""

from collections.abc import Sequence
from typing import NamedTuple

from modules.display import palette
from modules.display.sdl import pygame


class Stamp(NamedTuple):
    """An image and its top left corner. The image must not change once it has been stamped."""

    image: pygame.Surface
    corner: tuple[int, int]

    @property
    def rect(self) -> pygame.Rect:
        return self.image.get_rect(topleft=self.corner)


def place(image: pygame.Surface, **anchor: tuple[float, float]) -> Stamp:
    """`image` with one point of its rectangle given: `place(image, center=(x, y))`."""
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
        for area in changed:
            self.surface.set_clip(area)
            self.surface.fill(palette.BACKGROUND)
            self.surface.blits(stamps, False)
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
