"""The spot in the middle of the screen on which the eyes stay through prompts and rests.

Reading a wide line moves the eyes, differently for each class, and a decoder would learn that.
So every prompt is set small, in short lines, inside one ring that can be read without a glance.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

from modules.display.resolving import text_width, wrapped
from modules.display.scene import Scene
from modules.task.drawing import Shape
from modules.task.targets import CENTER

SPOT_SIZE = 0.36
"""The diameter that the words fit in: about 4 degrees on a 24-inch monitor at 70 cm."""
_LARGEST_SPOT = 2.0
_SMALLEST_TYPE, _LARGEST_TYPE = 0.05, 0.08
_LINE_SPACING = 1.1
_MOST_LINES = 12
_RING_MARGIN = 0.04


def fixation_spot(scene: Scene) -> Iterator[Shape]:
    """Draw the prompt, or a cross between prompts, inside the ring that shows the progress."""
    type_size, diameter = _sizes((*scene.prompts, scene.prompt or ""))
    if not scene.cursor:  # Beside a cursor, the ring would look like a target.
        yield from progress_ring(scene, diameter + 2 * _RING_MARGIN)
    if scene.prompt is None:
        yield Shape("plus", CENTER, 0.1, "muted")
        return
    lines = _lines(scene.prompt)
    for index, line in enumerate(lines):
        y = _LINE_SPACING * type_size * ((len(lines) - 1) / 2 - index)
        yield Shape("text", (0, y), type_size, text=line, width=diameter)


def progress_ring(scene: Scene, diameter: float) -> Iterator[Shape]:
    """Draw a faint ring, of which the share of the prompts that is done is a little brighter."""
    yield Shape("ring", CENTER, diameter, "faint", line=0.007)
    if scene.progress:
        yield Shape("ring", CENTER, diameter, "muted", line=0.01, part=scene.progress)


@lru_cache(maxsize=32)
def _sizes(prompts: tuple[str, ...]) -> tuple[float, float]:
    """Choose one type size and one spot for all `prompts`. The spot grows only to stay legible."""
    diagonal = max(_diagonal(_lines(prompt)) for prompt in prompts)
    diameter = min(_LARGEST_SPOT, max(SPOT_SIZE, _SMALLEST_TYPE * diagonal))
    return min(_LARGEST_TYPE, diameter / diagonal), diameter


@lru_cache(maxsize=32)
def _lines(prompt: str) -> list[str]:
    """Break `prompt` into the lines that fit in the smallest circle."""
    return min((wrapped(prompt, count) for count in range(1, _MOST_LINES + 1)), key=_diagonal)


def _diagonal(lines: list[str]) -> float:
    return math.hypot(max(map(text_width, lines)), _LINE_SPACING * len(lines))
