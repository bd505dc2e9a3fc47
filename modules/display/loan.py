"""The messages between a standing window, its owner, and the display that borrows it."""

from pathlib import Path
from typing import NamedTuple

from modules.display.scene import Scene
from modules.display.vitals import Vitals

ADDRESS_VARIABLE = "SYNAPTICK_SCREEN"
"""While a window stands, this environment variable holds its key, a space, and its address."""
PATIENCE_S = 5.0
"""A window that is silent for longer is taken to hang."""


class WindowSettings(NamedTuple):
    """The arguments of `Window`."""

    size: tuple[int, int]
    fullscreen: bool
    monitor: int
    font: Path | None
    obeys_keys: bool = True
    can_flicker: bool = False


class Option(NamedTuple):
    """One answer to a question, and what to type for it."""

    key: str
    text: str


class Sheet(NamedTuple):
    """Instructions or a question, to which the participant replies by key or mouse."""

    heading: str
    paragraphs: tuple[str, ...]
    options: tuple[Option, ...] = ()
    is_scale: bool = False
    """Whether the options stand in a row, with the texts of the first and the last below."""
    commands: tuple[str, ...] = ()
    """Those of "back", "skip" and "next" that the participant may give."""
    marked: int | None = None
    """The option that was given before."""


Reply = int | str
"""The index of one of a sheet's options, or one of its commands."""


class Frame(NamedTuple):
    """One picture. Once it is drawn, the answer is the keys' requests and a `ShownFrame`."""

    settings: WindowSettings
    scene: Scene
    lane_uv: float | None
    """None while the operator view is hidden."""
    vitals: Vitals | None
    """None if they have not changed."""
    cores: set[int]
    """The display's, which keep drawing off the loop's core."""
