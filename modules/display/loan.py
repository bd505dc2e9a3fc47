"""The messages between a standing window and the display that borrows it."""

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
