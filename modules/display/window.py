"""The window: opening it, its keys, and drawing the participant's and the operator's views."""

import math
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

from main.support.errors import InputError
from modules.display import palette, sprites
from modules.display.desktop import UNSEEN_DRIVERS, DesktopPicture
from modules.display.fonts import typeface
from modules.display.frame_timing import ShownFrame, grey_level, refresh_period
from modules.display.layers import shapes_of
from modules.display.operator_view import OperatorView
from modules.display.patches import HALF_EXTENT
from modules.display.scene import Scene
from modules.display.sdl import pygame
from modules.display.sprites import Canvas, Stamp, place
from modules.task.drawing import Shape

_TRIAL_FLIPS = 30
_GRAPHICS_CARDS = ("/dev/dri", "/dev/nvidiactl")
_PANEL_BUDGET_S = 0.002
"""With flicker, the operator's panel is drawn over several frames, so that it drops none."""
_RIM = 0.009
_OUTLINE_STEPS = 60
_MARKS = {
    "check": sprites.CHECK,
    "cross": sprites.CROSS,
    "plus": sprites.PLUS,
    "left": sprites.LEFT,
    "right": sprites.RIGHT,
    "up": sprites.UP,
    "down": sprites.DOWN,
}
_ANCHORS = {"center": "center", "left": "midleft", "right": "midright"}

TITLE = "Synaptick"


@dataclass(frozen=True)
class Viewport:
    """Maps the workspace onto the largest square in the middle of `area`."""

    area: pygame.Rect
    font: Path | None = None
    desktop: DesktopPicture = field(default_factory=DesktopPicture)

    @property
    def scale(self) -> float:
        return min(self.area.size) / (2 * HALF_EXTENT)

    def pixels(self, length: float) -> int:
        """Convert a length to pixels: at least one, and at most the size of the view."""
        return max(1, round(min(2 * HALF_EXTENT, length) * self.scale))

    def stamps(self, shapes: list[Shape]) -> list[Stamp]:
        """Draw `shapes`, with a rim around each text or mark that lies on a flickering one."""
        stamps: list[Stamp] = []
        flickering: list[pygame.Rect] = []
        for shape in shapes:
            stamp = self.stamp(shape)
            is_label = shape.kind == "text" or shape.kind in _MARKS
            if shape.flicker_hz:
                flickering.append(stamp.rect)
            elif is_label and stamp.rect.collidelist(flickering) >= 0:
                is_dark = shape.color in ("background", "panel")
                color = palette.BRIGHT if is_dark else palette.BACKGROUND
                image = sprites.rimmed(stamp.image, self.pixels(_RIM), color)
                stamp = place(image, center=stamp.rect.center)
            stamps.append(stamp)
        return stamps

    def stamp(self, shape: Shape) -> Stamp:
        """Draw and position a shape that holds numbers, not the names of outputs."""
        x, y = map(float, shape.at)
        point = self.area.centerx + x * self.scale, self.area.centery - y * self.scale
        anchor = {_ANCHORS[shape.align]: point}
        if shape.kind != "desktop":
            return place(self._image(shape), **anchor)
        width, height = float(shape.width), float(shape.size)
        view = tuple(map(float, shape.view))
        if picture := self.desktop.part(view, (self.pixels(width), self.pixels(height))):
            return place(picture, **anchor)
        below_centre = x, y - height / 12
        return self.stamp(Shape("text", below_centre, 0.07, text=self.desktop.problem, width=width))

    def _image(self, shape: Shape) -> pygame.Surface:
        kind, size, color = shape.kind, float(shape.size), getattr(palette, shape.color.upper())
        height, width = self.pixels(size), self.pixels(float(shape.width))
        radius, line = self.pixels(size / 2), self.pixels(shape.line)
        if kind == "text":
            return sprites.text(shape.text, height, color, width, self.font)
        part = math.ceil(float(shape.part) * _OUTLINE_STEPS) / _OUTLINE_STEPS
        if kind in ("card", "border"):
            edge = line if kind == "border" else 0
            return sprites.card(width, height, self.pixels(0.05), color, edge, part)
        if kind in _MARKS:
            return sprites.symbol(_MARKS[kind], radius, line, color)
        if kind in ("disc", "square"):
            return sprites.solid(radius, color, kind == "square")
        return sprites.outline(radius, line, color, kind == "frame", part)


class Request(Enum):
    """A command from the keyboard or the window's close button."""

    PAUSE = auto()
    OPERATOR_VIEW = auto()
    ESCAPE = auto()
    CLOSE = auto()


_KEYS = {
    pygame.K_SPACE: Request.PAUSE,
    pygame.K_o: Request.OPERATOR_VIEW,
    pygame.K_ESCAPE: Request.ESCAPE,
}


class Window:
    """A resizable window of `size` pixels, or the whole of a monitor.

    It must not obey keys while the session itself types, since they could be the session's own.
    If it `can_flicker`, each frame waits for the monitor where that is possible.
    """

    def __init__(
        self,
        size: tuple[int, int],
        fullscreen: bool,
        monitor: int,
        font: Path | None,
        obeys_keys: bool = True,
        can_flicker: bool = False,
    ) -> None:
        _start_video()
        if monitor >= (count := pygame.display.get_num_displays()):
            raise InputError(f"There is no monitor {monitor}. Choose from 0 to {count - 1}.")
        if fullscreen and monitor == 0 and not obeys_keys:
            raise InputError(
                "This session types or clicks, so its window must not cover the first monitor. "
                "Set fullscreen=false, or choose another with display.monitor."
            )
        self._keys = _KEYS if obeys_keys else {}
        os.environ["SDL_WINDOW_NO_ACTIVATION_WHEN_SHOWN"] = "0" if obeys_keys else "1"
        if font:
            _check_font(font)
        self._font, self._desktop = font, DesktopPicture()
        self._can_flicker = can_flicker
        self._stamped: tuple[list[Shape], pygame.Rect] | None = None
        self._stamps: list[Stamp] = []
        flags = pygame.RESIZABLE
        if fullscreen:
            size, flags = pygame.display.get_desktop_sizes()[monitor], pygame.FULLSCREEN
        refresh_s = _open_with_vsync(size, flags, monitor) if can_flicker else None
        if not refresh_s:
            pygame.display.set_mode((0, 0) if fullscreen else size, flags, display=monitor)
        self.shown = ShownFrame(time.perf_counter(), refresh_s=refresh_s)
        self._canvas = Canvas(pygame.display.get_surface())
        # A participant touches no key for an hour.
        pygame.display.set_allow_screensaver(False)
        pygame.mouse.set_visible(not fullscreen)

    def requests(
        self, watch: Callable[[pygame.event.Event], None] | None = None
    ) -> Iterator[Request]:
        """Handle the events since the last call, and show each to `watch`."""
        for event in pygame.event.get():
            if watch:
                watch(event)
            if event.type == pygame.QUIT:
                yield Request.CLOSE
            elif event.type == pygame.KEYDOWN and event.key in self._keys:
                yield self._keys[event.key]
            elif event.type in (pygame.WINDOWSIZECHANGED, pygame.WINDOWEXPOSED):
                self._canvas = Canvas(pygame.display.get_surface())

    def show(self, scene: Scene, operator: OperatorView | None) -> None:
        area = self._canvas.surface.get_rect()
        panels = []
        if operator:
            area, panel = _split(area)
            panels.append(operator.stamp(panel, _PANEL_BUDGET_S if self._can_flicker else math.inf))
        shapes = shapes_of(scene)
        if (shapes, area) != self._stamped or any(shape.kind == "desktop" for shape in shapes):
            self._stamps = Viewport(area, self._font, self._desktop).stamps(shapes)
            self._stamped = shapes, area
        stamps, highest_hz = self._stamps + panels, 0.0
        if self._can_flicker and scene.flickers:
            seen_at = self.shown.next_seen(time.perf_counter())
            for index, shape in enumerate(shapes):
                if frequency_hz := float(shape.flicker_hz):
                    grey, (image, corner) = grey_level(frequency_hz, seen_at), stamps[index]
                    stamps[index] = Stamp(sprites.recolored(image, (grey, grey, grey)), corner)
                    highest_hz = max(highest_hz, frequency_hz)
        if changed := self._canvas.paint(stamps):
            pygame.display.update(changed)
        elif self._can_flicker:  # Steady frames too must take their time, which is measured.
            pygame.display.flip()
        self.shown = self.shown._replace(at=time.perf_counter(), highest_hz=highest_hz)

    def close(self) -> None:
        pygame.display.quit()


def _split(area: pygame.Rect) -> tuple[pygame.Rect, pygame.Rect]:
    """The task's part and the operator's: side by side, or stacked in a tall window."""
    width, height = area.size
    if width >= height:
        edge = max(width // 2, min(height, width * 3 // 5))
        return pygame.Rect(0, 0, edge, height), pygame.Rect(edge, 0, width - edge, height)
    edge = height // 2
    return pygame.Rect(0, 0, width, edge), pygame.Rect(0, edge, width, height - edge)


def _open_with_vsync(size: tuple[int, int], flags: int, monitor: int) -> float | None:
    """Open a window that waits for the monitor, and return its period. None if there is none."""
    # Without a graphics card, SDL imitates vsync by sleeping, and draws several times slower.
    has_card = sys.platform != "linux" or any(map(os.path.exists, _GRAPHICS_CARDS))
    if not has_card or pygame.display.get_driver() in UNSEEN_DRIVERS:
        return None
    _restart_video()
    refresh_s = None
    with suppress(pygame.error), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pygame calls vsync experimental.
        # pygame grants vsync only to a SCALED or an OPENGL window.
        pygame.display.set_mode(size, flags | pygame.SCALED, display=monitor, vsync=1)
        flips = []
        for _ in range(_TRIAL_FLIPS):
            pygame.event.pump()
            pygame.display.flip()
            flips.append(time.perf_counter())
        refresh_s = refresh_period(flips)
    if not refresh_s:
        _restart_video()
    return refresh_s


def _restart_video() -> None:
    """Close any window, since SDL cannot change whether an open one has vsync."""
    pygame.display.quit()
    _start_video()


def _start_video() -> None:
    """Start SDL's video and nothing else, and refuse a driver that nobody would see."""
    chosen = os.environ.get("SDL_VIDEODRIVER")
    desktop = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    if not (chosen or desktop or sys.platform in ("darwin", "win32")):
        raise _no_screen("neither DISPLAY nor WAYLAND_DISPLAY is set")
    os.environ.setdefault("SDL_VIDEO_X11_WMCLASS", TITLE)
    try:
        pygame.display.init()
    except pygame.error as error:
        raise _no_screen(str(error)) from error
    driver = pygame.display.get_driver()
    if driver in UNSEEN_DRIVERS and not chosen:
        pygame.display.quit()
        raise _no_screen("the desktop cannot be reached")
    pygame.display.set_caption(TITLE)
    if driver == "x11":
        # Through OpenGL, every small change would redraw the whole window.
        os.environ.setdefault("SDL_FRAMEBUFFER_ACCELERATION", "0")


def _no_screen(reason: str) -> InputError:
    return InputError(
        f"There is no screen to open a window on ({reason}). Run this from a desktop, or run "
        "the model with --headless to leave the display out."
    )


def _check_font(font: Path) -> None:
    try:
        typeface(font, 16)
    except OSError as error:
        raise InputError(
            f"{font} cannot be read as a font ({error}). Give a .ttf, .otf or .ttc file."
        ) from error
