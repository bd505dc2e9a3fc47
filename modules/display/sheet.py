"""Instructions or a question on the participant's screen: its layout, its keys and its clicks."""

import re
import time
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from modules.display.fonts import font_for, typeface
from modules.display.loan import Reply, Sheet
from modules.display.sdl import pygame
from modules.display.window import Viewport
from modules.task.drawing import Color, Shape

DEAF_S = 0.4
"""A new sheet ignores input for this long, so that a double click cannot answer two questions."""
_WIDTH = 2.1
_TOP, _BOTTOM = 0.9, -0.78
_FOOT_Y = -0.93
_LEADING = 1.4
_TEXT_SIZES = (0.09, 0.08, 0.07, 0.06, 0.052, 0.045, 0.038)
_MEASURING_SIZE = 80
_MAX_LINE_CHARACTERS = 150
_WIDE = "\u2e80-\u9fff\uf900-\ufaff\uff00-\uffef"
_WIDE_PUNCTUATION = "\u3001\u3002\u300d\u300f\uff01\uff09\uff0c\uff0e\uff1a\uff1b\uff1f"
_WORD = re.compile(rf"[{_WIDE}][{_WIDE_PUNCTUATION}]* *|[^ {_WIDE}]+ *")
"""A line may end after a space, or after a Chinese or Japanese sign and its punctuation."""
_COMMANDS = {
    "back": (-0.72, "Back", "Backspace"),
    "skip": (0.0, "No answer", "Delete"),
    "next": (0.72, "Continue", "Enter"),
}
_COMMAND_KEYS = {
    pygame.K_BACKSPACE: "back",
    pygame.K_DELETE: "skip",
    pygame.K_RETURN: "next",
    pygame.K_KP_ENTER: "next",
    pygame.K_SPACE: "next",
}
_ARROWS = {pygame.K_LEFT: -1, pygame.K_UP: -1, pygame.K_RIGHT: 1, pygame.K_DOWN: 1}


class SheetView:
    """A sheet while it is shown. A click gives an option; keys mark one, and Enter gives it."""

    def __init__(self, sheet: Sheet, font: Path | None) -> None:
        self._sheet, self._font = sheet, font
        self._marked, self._typed = sheet.marked, ""
        self._buttons: list[tuple[Shape, Reply]] = []
        self._listens_from = time.monotonic() + DEAF_S
        self.reply: Reply | None = None
        """What the participant has given. Nothing changes it afterwards."""
        self.shapes = self._lay_out()

    def handle(self, event: pygame.event.Event) -> None:
        if self.reply is not None or time.monotonic() < self._listens_from:
            return
        if event.type == pygame.MOUSEBUTTONDOWN and event.button == pygame.BUTTON_LEFT:
            self._click(event.pos)
        elif event.type == pygame.KEYDOWN:
            self._press(event.key, event.unicode.lower())
        else:
            return
        self.shapes = self._lay_out()

    def _click(self, pixel: tuple[int, int]) -> None:
        view = Viewport(pygame.display.get_surface().get_rect())
        for card, reply in self._buttons:
            if view.stamp(card).rect.collidepoint(pixel):
                self._give(reply)

    def _press(self, key: int, letter: str) -> None:
        keys = [option.key for option in self._sheet.options]
        if key in _COMMAND_KEYS:
            self._give(_COMMAND_KEYS[key])
        elif key in _ARROWS and keys:
            step, self._typed = _ARROWS[key], ""
            if self._marked is None:
                self._marked = 0 if step > 0 else len(keys) - 1
            else:
                self._marked = min(max(self._marked + step, 0), len(keys) - 1)
        elif letter and keys:
            goes_on = any(each.startswith(self._typed + letter) for each in keys)
            self._typed = self._typed + letter if goes_on else letter
            self._marked = keys.index(self._typed) if self._typed in keys else None

    def _give(self, reply: Reply) -> None:
        if isinstance(reply, int):
            self.reply = self._marked = reply
        elif reply == "next" and self._sheet.options:
            self.reply = self._marked
        elif reply in self._sheet.commands:
            self.reply = reply

    def _lay_out(self) -> tuple[Shape, ...]:
        """Use the largest type in which everything fits, in the middle of the screen."""
        for size in _TEXT_SIZES:
            height = _TOP - self._body(size, _TOP)[1]
            if height <= _TOP - _BOTTOM:
                break
        shapes, _ = self._body(size, min(_TOP, (_TOP + _BOTTOM + height) / 2))
        heading = Shape("text", (0, 1.03), 0.06, "muted", self._sheet.heading)
        return (heading, *shapes, *self._foot())

    def _body(self, size: float, top: float) -> tuple[list[Shape], float]:
        """Lay out the text and the options from `top` down, and return where they end."""
        sheet, y = self._sheet, top
        shapes: list[Shape] = []
        self._buttons = []
        for paragraph in sheet.paragraphs:
            lines = wrapped(paragraph, _WIDTH / size, self._font)
            shapes += _lines(lines, (-_WIDTH / 2, _WIDTH / 2), y, size, "bright", paragraph)
            y -= (len(lines) + 0.6) * size * _LEADING
        if sheet.options:
            lay_out = self._scale if sheet.is_scale else self._choices
            y = lay_out(shapes, 0.8 * size, y - 0.04)
        return shapes, y

    def _scale(self, shapes: list[Shape], size: float, top: float) -> float:
        options, height = self._sheet.options, 0.22
        pitch = _WIDTH / len(options)
        for index, option in enumerate(options):
            at = (pitch * (index + 0.5) - _WIDTH / 2, top - height / 2)
            shapes += self._button(index, at, pitch - 0.015, height)
            shapes.append(Shape("text", at, min(0.09, pitch / 2), text=option.key, width=pitch))
        top, room = top - height - 0.04, 0.45 * _WIDTH
        left, right = (wrapped(options[end].text, room / size, self._font) for end in (0, -1))
        for row, line in enumerate(left):
            at = (-_WIDTH / 2, top - (row + 0.5) * size * _LEADING)
            shapes.append(Shape("text", at, size, text=line, width=room, align="left"))
        for row, line in enumerate(right):
            at = (_WIDTH / 2, top - (row + 0.5) * size * _LEADING)
            shapes.append(Shape("text", at, size, text=line, width=room, align="right"))
        return top - max(len(left), len(right)) * size * _LEADING

    def _choices(self, shapes: list[Shape], size: float, top: float) -> float:
        edges = (0.2 - _WIDTH / 2, _WIDTH / 2 - 0.05)
        for index, option in enumerate(self._sheet.options):
            lines = wrapped(option.text, (edges[1] - edges[0]) / size, self._font)
            height = len(lines) * size * _LEADING + size
            middle = top - height / 2
            shapes += self._button(index, (0, middle), _WIDTH, height)
            shapes.append(Shape("text", (0.1 - _WIDTH / 2, middle), size, "accent", option.key))
            shapes += _lines(lines, edges, top - size / 2, size, "bright", option.text)
            top -= height + 0.3 * size
        return top

    def _foot(self) -> Iterator[Shape]:
        commands = list(self._sheet.commands)
        if self._marked is not None:
            commands.append("next")
        for command in commands:
            x, words, key = _COMMANDS[command]
            yield from self._button(command, (x, _FOOT_Y), 0.66, 0.19)
            yield Shape("text", (x, _FOOT_Y + 0.03), 0.06, text=words)
            yield Shape("text", (x, _FOOT_Y - 0.045), 0.042, "muted", key)
        if self._sheet.options:
            hint = "Click an answer, or mark it with its key or the arrows and press Enter."
            yield Shape("text", (0, -1.08), 0.045, "muted", hint)

    def _button(
        self, reply: Reply, at: tuple[float, float], width: float, height: float
    ) -> list[Shape]:
        is_marked = reply == self._marked
        card = Shape("card", at, height, "cued" if is_marked else "panel", width=width)
        self._buttons.append((card, reply))
        color: Color = "bright" if is_marked else "faint"
        return [card, Shape("border", at, height, color, line=0.006, width=width)]


def _lines(
    lines: list[str], edges: tuple[float, float], top: float, size: float, color: Color, whole: str
) -> Iterator[Shape]:
    """Set the `lines` of the text `whole` against the edge at which its script begins."""
    directions = (unicodedata.bidirectional(letter) for letter in whole)
    from_right = next((each for each in directions if each in ("L", "R", "AL")), "L") != "L"
    left, right = edges
    for row, line in enumerate(lines):
        y = top - (row + 0.5) * size * _LEADING
        if from_right:
            yield Shape("text", (right, y), size, color, line, width=right - left, align="right")
        else:
            yield Shape("text", (left, y), size, color, line, width=right - left, align="left")


def wrapped(text: str, ems: float, font: Path | None) -> list[str]:
    """Break `text` into lines that are at most `ems` times as wide as the type is high."""
    face = typeface(font_for(text, font), _MEASURING_SIZE)

    def fits(line: str) -> bool:
        is_narrow = face.getlength(line.rstrip()) <= ems * _MEASURING_SIZE
        return is_narrow and len(line) <= _MAX_LINE_CHARACTERS

    lines = [""]
    for word in _WORD.findall(text):
        # A script without spaces, such as Thai, has to be broken between letters.
        for piece in [word] if fits(word) else word:
            if unicodedata.category(piece[0]).startswith("M") or fits(lines[-1] + piece):
                lines[-1] += piece
            else:
                lines.append(piece)
    return [line.strip() for line in lines if line.strip()]
