"""A task's picture as plain data, which a window or a web page can draw."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.task.targets import CENTER, Point

Part = Literal["targets", "cursor", "prompt", "score", "countdown"]
"""A ready-made part of the picture. It draws nothing if the task lacks the outputs for it."""
PARTS: tuple[Part, ...] = get_args(Part)

Arrow = Literal["left", "right", "up", "down"]
Mark = Literal["check", "cross", "plus", Arrow]
Kind = Literal["disc", "square", "ring", "frame", Mark, "text", "card", "border", "desktop"]
Color = Literal[
    "background", "panel", "faint", "muted", "bright", "cued", "accent", "good", "copilot", "bad"
]
FILLED: tuple[Kind, ...] = ("disc", "square", "card")
"""The kinds of shape that can flicker."""
FLICKER_AREA = 0.65
"""The most that all flickering shapes cover together: an eighth of the task's view."""
WHOLE_SCREEN = (0.0, 0.0, 1.0, 1.0)
Condition = str | dict[str, tuple[float, float]]
"""The name of an output that is not 0, or the least and the most that each of some outputs is."""


@dataclass(frozen=True)
class Shape:
    """A simple shape or a line of text. Lengths are in workspace units: -1 to 1, y up.

    Parameters
    ----------
    kind : str
        A filled "disc", "square" or "card"; their outlines "ring", "frame" and "border"; the marks
        "check", "cross" and "plus"; the arrows "left", "right", "up" and "down"; "text"; or
        "desktop", a picture of the computer's screen, which only the participant's window shows.
    at : (float, float) or str
        Its centre, or the name of the task's output that holds it. At NaN it is not drawn.
    size : float or str
        Its height, or the name of the output that holds it.
    color : str
        One of the screen's colours, such as "bright", "muted", "cued", "good" or "bad".
    text : str
        The words of a "text". `{}` in them stands for `value`.
    value : str, optional
        The name of the output that a "text" shows: one number, with `decimals` decimals, or
        several "uint8" that hold UTF-8, padded with zeros.
    decimals : int
    when : str or dict of str to (float, float), optional
        The shape is drawn only while the output of this name is not 0, or while every number of
        each output in the dict lies within its least and most value.
    line : float
        The thickness of an outline or a mark.
    part : float or str
        How much is drawn, from 0 to 1, or an output's name: of a "ring" or "frame" clockwise from
        the top, and of a "card" from the left, which makes a bar.
    width : float or str
        The width of a "card", "border" or "desktop", and the most that a "text" may take; or the
        name of the output that holds it.
    align : str
        Whether `at` is the "center" of a "text", or its "left" or "right" end.
    unless : str or dict of str to (float, float), optional
        A condition like `when`, under which the shape is not drawn.
    overflow : str
        What a "text" that is too wide does: "shrink", "wrap" into lines, or "scroll" to its end.
    boxes : str, optional
        The name of an output of shape (rows, 4), which holds each box's x, y, width and height.
        The shape is drawn in every box that is not NaN, and takes that row of each output with as
        many rows. `at`, `size` and `width` are then shares of the box, from its centre. A shape
        with no width of its own takes `size` and `line` as shares of the box's shorter side.
    view : (float, float, float, float) or str
        The left, top, right and bottom of what a "desktop" shows, as shares of the screen, or the
        name of the output that holds them. At NaN it is not drawn.
    flicker_hz : float or str
        The frequency at which the participant's window makes a filled shape flicker, or the name
        of the output that holds it. At 0 it is steady. It flickers from black to white whatever its
        colour, and shapes that together cover more than an eighth of the view are shrunk.
    """

    kind: Kind
    at: Point | str = CENTER
    size: float | str = 0.1
    color: Color = "bright"
    text: str = ""
    value: str | None = None
    decimals: int = 0
    when: Condition | None = None
    line: float = 0.014
    part: float | str = 1.0
    width: float | str = 2.1
    align: Literal["center", "left", "right"] = "center"
    unless: Condition | None = None
    overflow: Literal["shrink", "wrap", "scroll"] = "shrink"
    boxes: str | None = None
    view: tuple[float, float, float, float] | str = WHOLE_SCREEN
    flicker_hz: float | str = 0.0

    @property
    def outputs(self) -> list[tuple[str, int | None]]:
        """Each output that it names, and how many numbers that must hold, if that is fixed."""
        lengths = self.size, self.part, self.width
        single = *lengths, self.value, self.when, self.unless, self.flicker_hz
        named = [(self.at, 2), (self.boxes, 4), (self.view, 4), *((name, 1) for name in single)]
        ranges = [given for given in (self.when, self.unless) if isinstance(given, dict)]
        return [
            *((name, size) for name, size in named if isinstance(name, str)),
            *((name, None) for given in ranges for name in given),
        ]


def write_text(output: NDArray[np.uint8], text: str, keep_end: bool = False) -> None:
    """Put `text` into a task's output of bytes. What does not fit is cut from its end, or start."""
    encoded = text.encode()
    kept = encoded[-len(output) :] if keep_end else encoded[: len(output)]
    output[:] = np.frombuffer(kept.ljust(len(output), b"\0"), np.uint8)


def read_text(output: ArrayLike) -> str:
    """The text that `write_text` put into an output."""
    return np.asarray(output, np.uint8).tobytes().rstrip(b"\0").decode(errors="ignore")
