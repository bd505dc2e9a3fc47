"""The participant's view. Each layer turns a scene into stamps; to draw more, add to LAYERS."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from modules.labels import GameState, Link
from modules.output.screen import palette, sprites
from modules.output.screen.canvas import Stamp, place
from modules.output.screen.scene import Scene
from modules.output.screen.sdl import pygame
from modules.task.targets import CENTER, Point

CURSOR_RADIUS = 0.04
_HALF_EXTENT = 1.14
"""Workspace units from the middle to the edge of the view, which leaves room for captions."""
_HOLD_STEPS = 60
_CHARGE_STEPS = 12

_ENDINGS = {
    GameState.HIT: ("Hit", sprites.CHECK, palette.GOOD),
    GameState.TIMED_OUT: ("Time out", sprites.CROSS, palette.BAD),
    GameState.WRONG_TARGET_SELECTED: ("Wrong target", sprites.CROSS, palette.BAD),
}
_OUTAGES = {
    Link.STREAMING: ("No samples are arriving.", "Check the amplifier and its connection."),
    Link.CONNECTING: ("Connecting to the amplifier.", "Check that it is switched on."),
    Link.SILENT: ("The amplifier has gone silent.", "Check its switch, battery and distance."),
    Link.UNPLUGGED: ("The amplifier is disconnected.", "Plug its dongle or cable back in."),
}


@dataclass(frozen=True)
class Stage:
    """Maps the workspace onto the largest square in the middle of `area`."""

    area: pygame.Rect
    font: Path | None = None

    @property
    def scale(self) -> float:
        return min(self.area.size) / (2 * _HALF_EXTENT)

    def pixels(self, length: float) -> int:
        return max(1, round(length * self.scale))

    def radius(self, scene: Scene) -> int:
        return self.pixels(min(scene.field.size / 2, 2 * _HALF_EXTENT))

    def point(self, point: Point) -> Point:
        return self.area.centerx + point[0] * self.scale, self.area.centery - point[1] * self.scale

    def put(self, image: pygame.Surface, point: Point) -> Stamp:
        return place(image, center=self.point(point))

    def text(
        self, words: str, height: float, color: palette.Color, room: float = 2.1
    ) -> pygame.Surface:
        return sprites.text(words, self.pixels(height), color, self.pixels(room), self.font)


def targets(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    """Every target as a thin outline; the cued one is filled."""
    radius, square = stage.radius(scene), scene.field.square
    for position in scene.field.targets:
        yield stage.put(
            sprites.outline(radius, stage.pixels(0.007), palette.FAINT, square), position
        )
    if scene.target:
        rim = sprites.outline(radius, stage.pixels(0.014), palette.ACCENT, square)
        yield stage.put(sprites.solid(radius, palette.CUED, square), scene.target)
        yield stage.put(rim, scene.target)


def charges(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    """A disc in each target, whose area is the copilot's charge. It never hides the cue."""
    for position, charge in scene.charges:
        if steps := round(math.sqrt(charge) * _CHARGE_STEPS):
            radius = math.ceil(0.7 * stage.radius(scene) * steps / _CHARGE_STEPS)
            yield stage.put(sprites.solid(radius, palette.COPILOT), position)


def hold(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    """A ring that closes around the target under the cursor."""
    position, color = scene.target, palette.GOOD
    if scene.on_wrong_target and scene.cursor:
        position, color = scene.field.nearest(scene.cursor), palette.BAD
    if position and scene.hold > 0:
        part = math.ceil(min(scene.hold, 1) * _HOLD_STEPS) / _HOLD_STEPS
        radius, width = stage.radius(scene) + stage.pixels(0.04), stage.pixels(0.028)
        yield stage.put(sprites.outline(radius, width, color, scene.field.square, part), position)


def ending(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    if not scene.ending:
        return
    words, strokes, color = _ENDINGS[scene.ending.state]
    radius, position = stage.radius(scene), scene.ending.position
    mark = sprites.symbol(strokes, radius // 2 + 1, radius // 6 + 1, palette.BACKGROUND)
    # The same target can be cued twice running, and the cue must never be hidden.
    if not scene.target or math.dist(scene.target, position) > scene.field.size / 2:
        yield stage.put(sprites.solid(radius, color, scene.field.square), position)
        yield stage.put(mark, position)
    yield stage.put(stage.text(words, 0.07, color), (0, 1.04))


def cursor(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    if scene.cursor:
        # The dark rim keeps it visible on a bright target.
        for radius, color in (1.25, palette.BACKGROUND), (1, palette.BRIGHT):
            yield stage.put(
                sprites.solid(stage.pixels(radius * CURSOR_RADIUS), color), scene.cursor
            )


def prompt(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    # The eyes stay in the middle through prompt and rest: their movements would enter the EEG.
    if scene.prompt is not None:
        yield stage.put(stage.text(scene.prompt, 0.28, palette.BRIGHT), CENTER)
    elif scene.resting:
        plus = sprites.symbol(sprites.PLUS, stage.pixels(0.07), stage.pixels(0.014), palette.MUTED)
        yield stage.put(plus, CENTER)
        yield stage.put(stage.text("Rest", 0.09, palette.MUTED), (0, -0.2))
    elif scene.started and not scene.cursor:
        minutes, seconds = divmod(int(scene.seconds), 60)
        yield stage.put(stage.text(f"{minutes}:{seconds:02}", 0.2, palette.MUTED), CENTER)


def captions(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    if scene.score:
        score = stage.text("Hits {} / {}".format(*scene.score), 0.07, palette.BRIGHT, 0.75)
        yield place(score, midleft=stage.point((-1.07, 1.04)))
    if scene.time_left is not None:
        # float32 holds 2 s as a little more, which must not count as 3.
        left = stage.text(f"{max(0, math.ceil(scene.time_left - 1e-3))} s", 0.07, palette.BRIGHT)
        yield place(left, midright=stage.point((1.07, 1.04)))
    if scene.stand_in:
        label = stage.text("Stand-in subject: no person is in control", 0.045, palette.MUTED)
        yield stage.put(label, (0, -1.07))


def notice(scene: Scene, stage: Stage) -> Iterator[Stamp]:
    """Why nothing is moving, on a card over the task."""
    lines = []
    if not scene.started:
        lines += [("Starting", 0.15, palette.BRIGHT)]
        lines += [("Space pauses. Escape ends. O shows the operator view.", 0.055, palette.MUTED)]
    if scene.paused:
        lines += [("Paused", 0.15, palette.BRIGHT)]
        lines += [("Space resumes. Escape ends the session.", 0.06, palette.MUTED)]
    if scene.outage is not None:
        reason, remedy = _OUTAGES[scene.outage]
        lines += [("No signal", 0.15, palette.BAD), (reason, 0.06, palette.BRIGHT)]
        lines += [(remedy, 0.06, palette.BRIGHT)]
        lines += [("The session goes on when the signal returns.", 0.06, palette.MUTED)]
    if not lines:
        return
    spacing = 1.6
    y = spacing * sum(height for _, height, _ in lines) / 2
    size = stage.pixels(2.0), stage.pixels(2 * y + 0.2)
    yield stage.put(sprites.card(*size, stage.pixels(0.05), palette.PANEL), CENTER)
    for words, height, color in lines:
        yield stage.put(stage.text(words, height, color, 1.85), (0, y - spacing * height / 2))
        y -= spacing * height


LAYERS = (targets, charges, hold, ending, cursor, prompt, captions, notice)
"""Back to front."""


def task_stamps(scene: Scene, stage: Stage) -> list[Stamp]:
    return [stamp for layer in LAYERS for stamp in layer(scene, stage)]
