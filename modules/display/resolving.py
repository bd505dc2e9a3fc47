"""Filling a task's drawing in with the values of its outputs."""

import math
import textwrap
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from modules.display.scene import FAR_OFF_SCREEN, Drawn
from modules.task.drawing import Condition, Part, Shape, read_text

_WIDE_KINDS = ("card", "border", "desktop")
_LETTER_WIDTH = 0.56
"""A usual letter's width, as a share of its type size. A line that proves wider is shrunk."""
_WRAPPED_HEIGHT = 1.3
"""The height of all the lines of a wrapped text, as a multiple of its size."""
_MOST_LINES = 4


class Resolver:
    """Resolves a drawing tick after tick, but only the shapes whose outputs have changed."""

    def __init__(self, drawing: tuple[Part | Shape, ...]) -> None:
        self._shapes = [
            (index, shape, {name for name, _ in shape.outputs})
            for index, shape in enumerate(drawing)
            if isinstance(shape, Shape)
        ]
        self._names = {name for _, _, names in self._shapes for name in names}
        self._drawn: list[Drawn] = list(drawing)
        self._seen: dict[str, bytes] | None = None

    def resolve(self, output: Callable[[str], NDArray]) -> tuple[Drawn, ...]:
        """Return the drawing with `output(name)` in the place of each name."""
        values = {name: output(name) for name in self._names}
        before, self._seen = self._seen, {name: value.tobytes() for name, value in values.items()}
        for index, shape, names in self._shapes:
            if before is None or any(before[name] != self._seen[name] for name in names):
                self._drawn[index] = _drawn(shape, {name: values[name] for name in names})
        return tuple(self._drawn)


def _drawn(shape: Shape, values: Mapping[str, NDArray]) -> Drawn:
    if shape.boxes:
        return tuple(line for one in _in_boxes(shape, values, shape.boxes) for line in _fitted(one))
    if not (one := _resolved(shape, values)):
        return ()
    lines = _fitted(one)
    return lines[0] if len(lines) == 1 else tuple(lines)


def _in_boxes(shape: Shape, values: Mapping[str, NDArray], name: str) -> Iterator[Shape]:
    boxes = values[name]
    by_row = {name: rows for name, rows in values.items() if len(rows) == len(boxes)}
    for row, (x, y, width, height) in enumerate(boxes.tolist()):
        if not (math.hypot(x, y) < FAR_OFF_SCREEN and width > 0 and height > 0):
            continue
        own = {name: rows[row].ravel() for name, rows in by_row.items()}
        if one := _resolved(shape, {**values, **own}):
            across, up = map(float, one.at)
            is_wide, shorter = one.kind in _WIDE_KINDS, min(width, height)
            yield replace(
                one,
                at=(x + across * width, y + up * height),
                size=float(one.size) * (height if is_wide else shorter),
                width=float(one.width) * width,
                line=one.line if is_wide else one.line * shorter,
            )


def _resolved(shape: Shape, values: Mapping[str, NDArray]) -> Shape | None:
    """Replace each name in `shape` with its value. Return None if the shape is hidden."""

    def number(given: float | str) -> float:
        return float(values[given][0]) if isinstance(given, str) else given

    def holds(condition: Condition) -> bool:
        if isinstance(condition, str):
            return bool(number(condition))
        return all(
            least <= found <= most
            for name, (least, most) in condition.items()
            for found in values[name].ravel().tolist()
        )

    if (shape.when and not holds(shape.when)) or (shape.unless and holds(shape.unless)):
        return None
    x, y = values[shape.at].tolist() if isinstance(shape.at, str) else shape.at
    view = tuple(values[shape.view].tolist()) if isinstance(shape.view, str) else shape.view
    size, width, part = number(shape.size), number(shape.width), number(shape.part)
    in_sight = math.hypot(x, y) < FAR_OFF_SCREEN and math.isfinite(sum(view))
    if not (in_sight and size > 0 and width > 0 and part > 0):
        return None
    flicker_hz = number(shape.flicker_hz)
    text = shape.text
    if shape.value:
        text = text.replace("{}", _written(values[shape.value], shape.decimals))
    return Shape(
        shape.kind,
        (x, y),
        size,
        shape.color,
        text,
        line=shape.line,
        part=min(part, 1),
        width=width,
        align=shape.align,
        overflow=shape.overflow,
        view=view,
        flicker_hz=flicker_hz if 0 < flicker_hz < math.inf else 0.0,
    )


def _written(value: NDArray, decimals: int) -> str:
    if value.dtype == np.uint8 and len(value) > 1:
        return read_text(value)
    return f"{value[0]:.{decimals}f}"


def _fitted(shape: Shape) -> list[Shape]:
    """Wrap or scroll a text. Its width is estimated, so that every viewer breaks it alike."""
    text, size = shape.text, float(shape.size)
    room = float(shape.width) / size
    if shape.overflow == "shrink" or text_width(text) <= room:
        return [shape]
    if shape.overflow == "scroll":
        start = next((n for n in range(len(text)) if text_width(text[n:]) <= room - 1), 0)
        return [replace(shape, text="…" + text[start:])]
    lines = max(
        (wrapped(text, count) for count in range(1, _MOST_LINES + 1)),
        key=lambda lines: min(_WRAPPED_HEIGHT / len(lines), room / max(map(text_width, lines))),
    )
    size *= min(1, _WRAPPED_HEIGHT / len(lines), room / max(map(text_width, lines)))
    x, y = map(float, shape.at)
    top = y + 1.1 * size * (len(lines) - 1) / 2
    return [
        replace(shape, text=line, size=size, at=(x, top - 1.1 * size * index))
        for index, line in enumerate(lines)
    ]


def wrapped(text: str, count: int) -> list[str]:
    """Break `text` into about `count` lines. Chinese and Japanese break between any letters."""
    letters = math.ceil(len(text) / count) + 1
    return textwrap.wrap(text, letters, break_long_words=any(map(_is_wide, text))) or [text]


def text_width(text: str) -> float:
    """Estimate the width of `text`, as a multiple of its type size."""
    return sum(1 if _is_wide(letter) else _LETTER_WIDTH for letter in text)


def _is_wide(letter: str) -> bool:
    return unicodedata.east_asian_width(letter) in ("W", "F")
