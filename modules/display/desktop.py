"""A picture of the computer's screen. It stays in the window's process, and is never recorded."""

import math
import time

from main.support.errors import InputError, import_extra
from modules.display.sdl import pygame
from modules.task.drawing import WHOLE_SCREEN

UNSEEN_DRIVERS = ("offscreen", "dummy", "evdev")
REFRESH_S = 2.0


class DesktopPicture:
    """The first monitor. It is taken anew while all of it is shown, and kept while a part is."""

    def __init__(self) -> None:
        self.problem = ""
        """Why there is no picture."""
        self._whole: pygame.Surface | None = None
        self._taken = -math.inf
        self._request: tuple[tuple[float, ...], tuple[int, int]] | None = None
        self._part: pygame.Surface | None = None

    def part(self, view: tuple[float, ...], size: tuple[int, int]) -> pygame.Surface | None:
        """Scale `view`, the left, top, right and bottom as shares, to `size` pixels."""
        is_new, now = (view, size) != self._request, time.monotonic()
        is_due = view == WHOLE_SCREEN and (is_new or now - self._taken > REFRESH_S)
        if is_due or self._request is None:
            self._whole, self._taken = self._take(), now
        if is_due or is_new:
            self._request = view, size
            self._part = _enlarged(self._whole, view, size) if self._whole else None
        return self._part

    def _take(self) -> pygame.Surface | None:
        if pygame.display.get_driver() in (*UNSEEN_DRIVERS, "wayland"):
            self.problem = "There is no desktop that can be pictured."
            return None
        try:
            mss = import_extra("mss", "assist")
        except InputError:
            self.problem = "To see the screen here, install the extra 'assist'."
            return None
        try:
            with mss.MSS() as camera:
                shot = camera.grab(camera.monitors[1])
        except mss.ScreenShotError:
            self.problem = "The system refused a picture of the screen."
            return None
        return pygame.image.frombuffer(shot.rgb, shot.size, "RGB")


def _enlarged(
    whole: pygame.Surface, view: tuple[float, ...], size: tuple[int, int]
) -> pygame.Surface:
    width, height = whole.get_size()
    left, top, right, bottom = (
        round(s * n) for s, n in zip(view, (width, height) * 2, strict=True)
    )
    area = pygame.Rect(left, top, max(1, right - left), max(1, bottom - top))
    area = area.clamp(whole.get_rect()).clip(whole.get_rect())
    return pygame.transform.smoothscale(whole.subsurface(area), size)
