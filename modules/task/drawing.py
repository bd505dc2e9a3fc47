"""A task's picture as plain data, which a window or a web page can draw."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from modules.task.targets import CENTER, Point

Part = Literal["targets", "cursor", "prompt", "score", "countdown"]
"""A ready-made part of the picture. It draws nothing if the task lacks the outputs for it."""
PARTS: tuple[Part, ...] = get_args(Part)

Kind = Literal["disc", "square", "ring", "frame", "check", "cross", "plus", "text", "card"]
Color = Literal[
    "background", "panel", "faint", "muted", "bright", "cued", "accent", "good", "copilot", "bad"
]


@dataclass(frozen=True)
class Shape:
    """A simple shape or a line of text. Lengths are in workspace units: -1 to 1, y up.

    Parameters
    ----------
    kind : str
        A filled "disc", "square" or "card"; the outlines "ring" and "frame"; the marks "check",
        "cross" and "plus"; or "text".
    at : (float, float) or str
        Its centre, or the name of the task's output that holds it. At NaN it is not drawn.
    size : float or str
        Its height, or the name of the output that holds it.
    color : str
        One of the screen's colours, such as "bright", "muted", "cued", "good" or "bad".
    text : str
        The words of a "text". `{}` in them stands for `value`.
    value : str, optional
        The name of the output whose number a "text" shows, with `decimals` decimals.
    decimals : int
    when : str, optional
        The name of an output. The shape is drawn only while that is not 0.
    line : float
        The thickness of an outline or a mark.
    part : float or str
        How much of an outline is drawn, clockwise from the top, from 0 to 1; or an output's name.
    width : float
        The width of a "card", and the most that a "text" may take.
    align : str
        Whether `at` is the "center" of a "text", or its "left" or "right" end.
    """

    kind: Kind
    at: Point | str = CENTER
    size: float | str = 0.1
    color: Color = "bright"
    text: str = ""
    value: str | None = None
    decimals: int = 0
    when: str | None = None
    line: float = 0.014
    part: float | str = 1.0
    width: float = 2.1
    align: Literal["center", "left", "right"] = "center"

    @property
    def outputs(self) -> list[tuple[str, int]]:
        """Each output that it names, and how many numbers that must hold."""
        named = (self.at, 2), (self.size, 1), (self.value, 1), (self.when, 1), (self.part, 1)
        return [(name, size) for name, size in named if isinstance(name, str)]


def write_text(output: NDArray[np.uint8], text: str, keep_end: bool = False) -> None:
    """Put `text` into a task's output of bytes. What does not fit is cut from its end, or start."""
    encoded = text.encode()
    kept = encoded[-len(output) :] if keep_end else encoded[: len(output)]
    output[:] = np.frombuffer(kept.ljust(len(output), b"\0"), np.uint8)


def read_text(output: ArrayLike) -> str:
    """The text that `write_text` put into an output."""
    return np.asarray(output, np.uint8).tobytes().rstrip(b"\0").decode(errors="ignore")
