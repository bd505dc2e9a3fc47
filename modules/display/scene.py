"""What is on the screen at one moment, as plain data, and how it moves between ticks."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from modules.labels import GameState, Hold, Link
from modules.task.drawing import PARTS, Part, Shape
from modules.task.targets import CENTER, Point

Drawn = Part | Shape | tuple[Shape, ...]
"""What one item of a task's drawing has become. Only a single shape glides."""

FAR_OFF_SCREEN = 100.0
FEEDBACK_S = 0.7
"""How long the end of a trial stays on the screen."""
_EARLY_FRAME = 0.25
"""A frame that comes early by this share of its length still ends a glide."""


@dataclass(frozen=True)
class Field:
    """The possible positions of targets, and their size, in workspace units."""

    targets: tuple[Point, ...] = ()
    size: float = 0.4
    square: bool = False

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> "Field":
        """Read the field from the `info` of `decoded_pos`, which a lab's task may leave empty."""
        targets = [(float(x), float(y)) for x, y in info.get("targets", ())]
        if info.get("center_target"):
            targets.append(CENTER)
        size = float(info.get("target_size", cls.size))
        return cls(tuple(targets), size, info.get("target_shape") == "square")

    def nearest(self, point: Point) -> Point:
        return min(self.targets, key=lambda target: math.dist(target, point), default=point)


@dataclass(frozen=True)
class TrialEnding:
    """The outcome of a trial, and the target on which it ended."""

    state: GameState
    position: Point


class Notice(NamedTuple):
    """Words for the participant, in the place of the task."""

    title: str
    text: str


GET_READY = Notice("Get ready", "The task will begin in a moment.")
PLEASE_REST = Notice("Please rest", "The next part will begin in a while.")


@dataclass(frozen=True)
class Scene:
    """Everything on the screen at one moment. A field is None if the model lacks it."""

    started: bool = True
    seconds: float = 0.0
    field: Field = Field()
    cursor: Point | None = None
    target: Point | None = None
    hold: float = 0.0
    charges: tuple[tuple[Point, float], ...] = ()
    """Where a copilot pulls to, and how hard, from 0 to 1."""
    on_wrong_target: bool = False
    ending: TrialEnding | None = None
    prompt: str | None = None
    prompted: str | None = None
    """The task's name for the prompt's cue, such as "left"."""
    prompts: tuple[str, ...] = ()
    """The words of all the task's prompts."""
    progress: float | None = None
    """The share of the planned trials that lie before this one."""
    resting: bool = False
    """Between two prompts."""
    idle: bool = False
    """The user is taken to be resting, so the cursor is held back."""
    time_left: float | None = None
    score: tuple[int, int] | None = None
    """Hits, and trials."""
    paused: bool = False
    too_slow: bool = False
    """The pause is because the screen could not keep up with the flicker."""
    notice: Notice | None = None
    outage: Link | None = None
    """While there is no signal, the source's status: STREAMING if it knows of no reason."""
    held: Hold = Hold.NONE
    """Why the decoder makes the task wait."""
    stand_in: bool = False
    obeys_keys: bool = True
    drawing: tuple[Drawn, ...] = PARTS
    """The task's, with numbers in place of the names of outputs."""
    flicker_hz: tuple[tuple[str, float], ...] = ()
    """Each direction that has a patch, and its frequency."""
    flickers: bool = False
    """Whether shapes flicker in this frame. Only the participant's display sets it."""

    @property
    def is_prompting(self) -> bool:
        """Whether a prompt, or the rest between two, is under way."""
        return self.prompt is not None or self.resting

    @property
    def is_running(self) -> bool:
        """Whether the task goes on, with no notice over it."""
        waits = self.paused or self.notice or self.held or self.outage is not None
        return self.started and not waits


class Animation:
    """Glides from each tick's scene to the next over `dt` seconds, and lets endings linger.

    It never guesses ahead, so the cursor is only drawn on the path that it really took. A frame
    that stays for `frame_s` seconds shows where the glide will be by then. So the first frame of a
    tick already moves, and there is no glide if every frame has a tick of its own.
    """

    def __init__(self, first: Scene, dt: float, frame_s: float = 0.0) -> None:
        self._dt, self._frame_s = dt, frame_s
        self.glide_s = max(0.0, dt - (1 + _EARLY_FRAME) * frame_s)
        """How long after `advance` a frame shows the whole of the new scene."""
        self._origin = self._goal = first
        self._arrived = -math.inf
        self._ending: TrialEnding | None = None
        self._ended = -math.inf

    def advance(self, scene: Scene, now: float, new_trial: bool = False) -> None:
        """Head for `scene`. A `new_trial` may have put the cursor back, which is no movement."""
        self._origin = scene if new_trial else self.at(now)
        self._goal, self._arrived = scene, now
        if scene.ending:
            self._ending, self._ended = scene.ending, now

    def at(self, now: float) -> Scene:
        origin, goal = self._origin, self._goal
        since = now - self._arrived
        remaining = 0.0 if since >= self.glide_s else 1 - (since + self._frame_s) / self._dt

        def between(start: float, end: float) -> float:
            return end + (start - end) * remaining

        def glide(start: Point, end: Point) -> Point:
            return between(start[0], end[0]), between(start[1], end[1])

        def moving(start: Drawn, end: Drawn) -> Drawn:
            if start is end or not (isinstance(start, Shape) and isinstance(end, Shape)):
                return end
            if isinstance(start.at, str) or isinstance(end.at, str) or start.at == end.at:
                return end
            return replace(end, at=glide(start.at, end.at))

        cursor, drawing = goal.cursor, goal.drawing
        if cursor and origin.cursor:
            cursor = glide(origin.cursor, cursor)
        if len(origin.drawing) == len(drawing):
            drawing = tuple(map(moving, origin.drawing, drawing))
        return replace(
            goal,
            cursor=cursor,
            drawing=drawing,
            hold=min(goal.hold, between(origin.hold, goal.hold)),
            ending=self._ending if now - self._ended < FEEDBACK_S else None,
        )
