"""The participant's view as a list of simple shapes, for whatever is to draw it."""

import math
from collections.abc import Callable, Iterator

from modules.display.fixation import SPOT_SIZE, fixation_spot, progress_ring
from modules.display.patches import PATCH_SIZE, made_safe, patch_places, patches
from modules.display.scene import Scene
from modules.holds import HOLD_WORDS
from modules.labels import REST, GameState, Link
from modules.task.drawing import Color, Kind, Part, Shape
from modules.task.targets import CENTER, Point

CURSOR_RADIUS = 0.04
_CHARGE_STEPS = 12
_ENDINGS: dict[GameState, tuple[str, Kind, Color]] = {
    GameState.HIT: ("hit", "check", "good"),
    GameState.TIMED_OUT: ("time out", "cross", "bad"),
    GameState.WRONG_TARGET_SELECTED: ("wrong", "cross", "bad"),
}
OUTAGES = {
    Link.STREAMING: ("No usable EEG is arriving.", "Check the amplifier and the reference lead."),
    Link.CONNECTING: ("Connecting to the amplifier.", "Check that it is switched on."),
    Link.SILENT: ("The amplifier has gone silent.", "Check its switch, battery and distance."),
    Link.UNPLUGGED: ("The amplifier is disconnected.", "Plug its dongle or cable back in."),
}


def shapes_of(scene: Scene) -> list[Shape]:
    """Everything on the screen, back to front: the task's drawing, then the session's notices."""
    shapes: list[Shape] = []
    for item in () if scene.notice else scene.drawing:
        if item == "cursor" and scene.cursor and scene.flicker_hz:
            shapes += list(patches(scene.cursor, dict(scene.flicker_hz), behind=shapes))
        if isinstance(item, str):
            shapes += (shape for layer in _PARTS[item] for shape in layer(scene))
        elif isinstance(item, Shape):
            shapes.append(item)
        else:
            shapes += item
    return [*made_safe(shapes), *_session(scene), *_notice(scene)]


def _filled(scene: Scene, at: Point, color: Color) -> Shape:
    return Shape("square" if scene.field.square else "disc", at, scene.field.size, color)


def _outline(
    scene: Scene, at: Point, color: Color, line: float, margin: float = 0, part: float = 1
) -> Shape:
    kind: Kind = "frame" if scene.field.square else "ring"
    return Shape(kind, at, scene.field.size + 2 * margin, color, line=line, part=part)


def _targets(scene: Scene) -> Iterator[Shape]:
    for position in scene.field.targets:
        yield _outline(scene, position, "faint", 0.007)


def _cue(scene: Scene) -> Iterator[Shape]:
    """Fill the cued target. No other is ever filled, so that the cue is found at a glance."""
    if scene.target:
        yield _filled(scene, scene.target, "cued")
        yield _outline(scene, scene.target, "accent", 0.014)


def _charges(scene: Scene) -> Iterator[Shape]:
    """Draw an arc outside each target and its hold ring, as long as the copilot's charge."""
    for position, charge in scene.charges:
        if part := round(charge * _CHARGE_STEPS) / _CHARGE_STEPS:
            yield _outline(scene, position, "copilot", 0.014, margin=0.062, part=part)


def _hold(scene: Scene) -> Iterator[Shape]:
    """A ring that closes around the target under the cursor."""
    position = scene.target
    color: Color = "good"
    if scene.on_wrong_target and scene.cursor:
        position, color = scene.field.nearest(scene.cursor), "bad"
    if position and scene.hold > 0:
        yield _outline(scene, position, color, 0.028, margin=0.04, part=min(scene.hold, 1))


def _ending(scene: Scene) -> Iterator[Shape]:
    """Mark the target on which the last trial ended, and name the outcome in a lower corner.

    The next trial is already running, so neither may look as if it were about the new cue.
    """
    if not scene.ending:
        return
    words, mark, color = _ENDINGS[scene.ending.state]
    size, position = scene.field.size, scene.ending.position
    if not _is_near_cue(scene, position):
        yield _outline(scene, position, color, 0.014)
        yield Shape(mark, position, size / 2, color, line=size / 12)
    yield Shape("text", (1.07, -0.98), 0.06, color, f"Last: {words}", width=0.6, align="right")


def _is_near_cue(scene: Scene, position: Point) -> bool:
    """Tell whether a target at `position` could touch the cued target or the prompt."""
    reach = scene.field.size * (math.sqrt(2) if scene.field.square else 1)
    if scene.prompt is not None and math.dist(CENTER, position) < (reach + SPOT_SIZE) / 2:
        return True
    return scene.target is not None and math.dist(scene.target, position) < reach


def _cursor(scene: Scene) -> Iterator[Shape]:
    if scene.cursor:
        # The dark rim keeps it visible on a bright target.
        yield Shape("disc", scene.cursor, 2.5 * CURSOR_RADIUS, "background")
        yield Shape("disc", scene.cursor, 2 * CURSOR_RADIUS, "muted" if scene.idle else "bright")
        if scene.idle:
            yield Shape("text", (-1.07, -0.98), 0.07, "muted", "Resting", align="left")


def _prompt(scene: Scene) -> Iterator[Shape]:
    if scene.is_prompting:
        is_looking = scene.flicker_hz and not scene.cursor
        yield from _prompt_to_look(scene) if is_looking else fixation_spot(scene)


def _prompt_to_look(scene: Scene) -> Iterator[Shape]:
    """The patches as they lie around a cursor, with a mark on the one to look at."""
    flicker_hz = dict(scene.flicker_hz)
    yield from progress_ring(scene, 1.04)
    yield from patches(CENTER, flicker_hz)
    yield Shape("plus", CENTER, 0.1, "muted")
    if scene.prompt is None:
        yield Shape("text", (0, 0.62), 0.09, "muted", "Rest")
        return
    yield Shape("text", (0, 0.62), 0.12, text=scene.prompt)
    for side, at in patch_places(CENTER).items():
        if side == scene.prompted and side in flicker_hz:
            yield Shape("frame", at, PATCH_SIZE + 0.08, "good", line=0.02)
    if scene.prompted == REST:
        yield Shape("ring", CENTER, 0.22, "good", line=0.02)


def _score(scene: Scene) -> Iterator[Shape]:
    if scene.score:
        words = "Hits {} / {}".format(*scene.score)
        yield Shape("text", (-1.07, 1.04), 0.07, text=words, width=0.75, align="left")


def _countdown(scene: Scene) -> Iterator[Shape]:
    # A number that changes in a corner would draw the eyes from a prompt.
    if scene.time_left is not None and (scene.cursor or scene.target or not scene.is_prompting):
        # float32 holds 2 s as a little more, which must not count as 3.
        words = f"{max(0, math.ceil(scene.time_left - 1e-3))} s"
        yield Shape("text", (1.07, 1.04), 0.07, text=words, align="right")


def _session(scene: Scene) -> Iterator[Shape]:
    """The session's clock if there is no task to show, and where the EEG comes from."""
    own_shapes = any(not isinstance(item, str) for item in scene.drawing)
    has_task = own_shapes or scene.cursor or scene.is_prompting
    if scene.started and not (has_task or scene.notice):
        minutes, seconds = divmod(int(scene.seconds), 60)
        yield Shape("text", CENTER, 0.2, "muted", f"{minutes}:{seconds:02}")
    if scene.stand_in:
        yield Shape("text", (0, -1.07), 0.045, "muted", "Stand-in subject: no person is in control")


def _notice(scene: Scene) -> Iterator[Shape]:
    """Why nothing is moving, on a card over the task."""
    lines: list[tuple[str, float, Color]] = []
    if scene.notice:
        lines += [(scene.notice.title, 0.15, "bright"), (scene.notice.text, 0.07, "muted")]
    elif not scene.started:
        lines += [("Starting", 0.15, "bright")]
        if scene.obeys_keys:
            lines += [("Space pauses. Escape ends. O shows the operator view.", 0.055, "muted")]
    if scene.paused and not scene.notice:
        lines += [("Paused", 0.15, "bright")]
        if scene.too_slow:
            lines += [("The screen is too slow to show the flicker.", 0.06, "bright")]
        if scene.obeys_keys:
            lines += [("Space resumes. Escape ends the session.", 0.06, "muted")]
    if scene.outage is not None:
        reason, remedy = OUTAGES[scene.outage]
        lines += [("No signal", 0.15, "bad"), (reason, 0.06, "bright"), (remedy, 0.06, "bright")]
        lines += [("The session goes on when the signal returns.", 0.06, "muted")]
    elif scene.held and not lines:
        lines += [("One moment", 0.15, "bright")]
        lines += [(HOLD_WORDS[scene.held].for_participant, 0.06, "bright")]
        lines += [("Please relax. This time does not count against you.", 0.06, "muted")]
    if not lines:
        return
    spacing = 1.6
    y = spacing * sum(height for _, height, _ in lines) / 2
    yield Shape("card", CENTER, 2 * y + 0.2, "panel", width=2.0)
    for words, height, color in lines:
        yield Shape("text", (0, y - spacing * height / 2), height, color, words, width=1.85)
        y -= spacing * height


_PARTS: dict[Part, tuple[Callable[[Scene], Iterator[Shape]], ...]] = {
    "targets": (_targets, _charges, _ending, _cue, _hold),
    "cursor": (_cursor,),
    "prompt": (_prompt,),
    "score": (_score,),
    "countdown": (_countdown,),
}
