"""What a task says of itself. It is plain data, so a session keeps it as JSON."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from main.signals import ValueSpec
from main.support.errors import InputError, suggest
from modules.labels import OUTCOME_NAMES, REST, TRIAL_ENDINGS, Cue, GameState
from modules.task.drawing import FILLED, PARTS, Part, Shape
from modules.task.measures import PAIRED, Score
from modules.task.targets import Point

TASK_KEY = "task"
"""A declaration's name among its node's facts, and in the `info` of its `trial_index`."""
CENTER_CUE = "center"

ROLES: dict[str, tuple[int, str | None]] = {
    "trial_index": (1, None),
    "trial_time": (1, None),
    "trial_ended": (1, None),
    "trial_outward": (1, None),
    "calibrating": (1, None),
    "state_task": (1, "int8"),
    "prompt": (1, "int8"),
    "wish": (1, "int8"),
    "game_state": (1, "int8"),
    "options": (1, None),
    "decoded_pos": (2, None),
    "target_pos": (2, None),
    "target_size": (2, None),
    "hold_progress": (1, None),
    "time_left": (1, None),
    "hits": (1, None),
    "trials": (1, None),
}
"""The outputs that mean the same in every task: their size, and their dtype if that is fixed."""
_INTENTION_NEEDS = {
    "target": ("decoded_pos", "target_pos", "trial_time"),
    "cue": ("prompt",),
    "wish": ("wish",),
}


@dataclass(frozen=True)
class Declaration:
    """A task's trials, outcomes, intention, labels, scores and drawing.

    Parameters
    ----------
    cues : dict of int to str
        The name of each code of the output `state_task`; -1 is no cue. Trials have these names in
        exports and LSL markers, and right, left, up, down and rest are labels for training.
    intention : "target", "cue", "wish" or None
        What the participant is taken to intend: to move from `decoded_pos` to `target_pos`, what
        the cue in `prompt` names, or what the code in `wish` names, which is on no screen.
        Training labels, adaptation and stand-in subjects follow it.
    outcomes : tuple of GameState
        The values of `game_state` that end a trial. With any, the task is scored by its hits.
    scores : dict of str to Score
        The task's own scores, by their JSON keys.
    drawing : tuple of str or Shape
        The picture, back to front: shapes, and the ready-made parts "targets", "cursor",
        "prompt", "score" and "countdown". By default it is all of those parts.
    targets : tuple of (float, float)
        The fixed places where targets can be. A copilot is told only this.
    adapt_every_s : float
        In a task without outcomes, the seconds between updates of an adapting filter. Otherwise
        it is updated when a trial ends.
    signals : dict of str to str
        The signal of each of the task's ports. It is filled in when the model is planned.
    trial_name : str
        What the operator's console calls a trial, as in "Prompt 3 of 20". Returns to the centre
        are not counted.
    planned_trials : int or None
        After how many of those the task ends, if it does.
    planned_s : float or None
        After how many seconds, without pauses, the task ends, if it does.
    """

    cues: dict[int, str]
    intention: Literal["target", "cue", "wish"] | None
    outcomes: tuple[GameState, ...] = ()
    scores: dict[str, Score] = field(default_factory=dict)
    drawing: tuple[Part | Shape, ...] = PARTS
    targets: tuple[Point, ...] = ()
    adapt_every_s: float = 5.0
    signals: dict[str, str] = field(default_factory=dict)
    trial_name: str = "Trial"
    planned_trials: int | None = None
    planned_s: float | None = None

    def signal(self, port: str) -> str | None:
        """The signal of one of the task's ports, or None if it has no such port."""
        return self.signals.get(port) if self.signals else port

    def outcome_name(self, state: int, cue: int) -> str:
        """What events and markers call the ending `state` of a trial with this `cue`."""
        returning = self.cues.get(cue) == CENTER_CUE or (cue == Cue.STILL and not self.signals)
        return (f"{CENTER_CUE}_" if returning else "") + OUTCOME_NAMES[state]


def undeclared(steered: bool = False) -> Declaration:
    """What is assumed of a task that says nothing: RASPy's, or a module that is not a `Task`.

    Its signals are taken to have the names of `ROLES`, and the codes of `Cue` and `GameState`.
    """
    cues = {cue.value: cue.name.lower() for cue in Cue if cue is not Cue.NONE}
    cues[Cue.STILL] = CENTER_CUE if steered else REST
    return Declaration(cues, "target" if steered else "cue", tuple(sorted(TRIAL_ENDINGS)))


def to_json(declaration: Declaration) -> dict[str, Any]:
    return dict(_adapter().dump_python(declaration, mode="json"))


def from_json(stored: object) -> Declaration:
    """A declaration from plain data, or an `InputError` that names the first wrong entry."""
    import pydantic

    try:
        declaration: Declaration = _adapter().validate_python(stored)
    except pydantic.ValidationError as error:
        # Of a union's complaints, the deepest is about the member that was meant.
        wrong = max(error.errors(), key=lambda found: len(found["loc"]))
        place = ".".join(map(str, wrong["loc"]))
        raise InputError(f"the task's declaration is wrong at '{place}': {wrong['msg']}.") from None
    if breach := next(_contradictions(declaration), None):
        raise InputError(breach)
    return declaration


@cache
def _adapter() -> Any:
    import pydantic  # Only the parent reads declarations; the loop's processes never pay for this.

    return pydantic.TypeAdapter(Declaration)


def _contradictions(task: Declaration) -> Iterator[str]:
    if not task.cues or not all(0 <= c < 128 and name.strip() for c, name in task.cues.items()):
        yield "the task's cues must give a name to one or more codes from 0 to 127."
    for state in set(task.outcomes) - TRIAL_ENDINGS:
        endings = ", ".join(ending.name for ending in sorted(TRIAL_ENDINGS))
        yield f"the task's outcome {state.name} does not end a trial. Choose from: {endings}."
    if not task.adapt_every_s > 0:
        yield "the task's adapt_every_s must be more than 0."
    if any(plan is not None and not plan > 0 for plan in (task.planned_trials, task.planned_s)):
        yield "the task's planned_trials and planned_s must be more than 0, or None."
    for key, score in task.scores.items():
        if len(score.of) != (count := 2 if score.statistic in PAIRED else 1):
            yield f"the score '{key}' is a {score.statistic}, so its 'of' must name {count}."
        if not re.fullmatch(r"\w+", key):
            yield f"the score '{key}' needs a key of letters, digits and _, for use in conditions."
        if score.control and score.statistic not in PAIRED:
            yield f"the score '{key}' is of one output, so it can have no shuffled control."
    if any(isinstance(s, Shape) and not 0 <= s.decimals <= 9 for s in task.drawing):
        yield "a text of the task's drawing must have 0 to 9 decimals."
    for shape in task.drawing:
        if isinstance(shape, Shape) and shape.flicker_hz:
            if shape.kind not in FILLED:
                yield f"a '{shape.kind}' cannot flicker. Choose from: {', '.join(FILLED)}."
            if not (isinstance(shape.flicker_hz, str) or shape.flicker_hz > 0):
                yield "a shape's flicker_hz must be 0 or more."


def misfits(task: Declaration, outputs: Mapping[str, ValueSpec]) -> Iterator[str]:
    """Where a task's `outputs`, by their ports' names, do not bear out its declaration."""
    for name, (size, dtype) in ROLES.items():
        spec = outputs.get(name)
        if spec and (spec.shape != (size,) or dtype not in (None, spec.dtype)):
            wanted = f'{size}, "{dtype}"' if dtype else size
            yield f"a task's output '{name}' must be a ValueOut({wanted}), but is {spec}."
    needs = {
        "every task": ("trial_index", "state_task"),
        f"the intention '{task.intention}'": _INTENTION_NEEDS.get(task.intention or "", ()),
        "a task with outcomes": ("game_state", "trial_time") if task.outcomes else (),
        "a task with targets": ("decoded_pos", "trial_ended") if task.targets else (),
    }
    for who, names in needs.items():
        if missing := [name for name in names if name not in outputs]:
            yield f"{who} needs the output {' and '.join(missing)}. Add it to the class."
    if "game_state" in outputs and not task.outcomes:
        yield "the task writes game_state, so it must declare the outcomes that end its trials."
    for shape in task.drawing:
        if isinstance(shape, Shape):
            yield from _shape_misfits(shape, outputs)
    for key, score in task.scores.items():
        paired = outputs.get(score.of[0]) if score.statistic in PAIRED else None
        for name in score.of:
            yield from _misfit(
                f"the score '{key}'", name, outputs, paired.shape[:1] if paired else (1,)
            )


def _shape_misfits(shape: Shape, outputs: Mapping[str, ValueSpec]) -> Iterator[str]:
    rows = outputs[shape.boxes].shape[0] if shape.boxes and shape.boxes in outputs else None
    for name, size in shape.outputs:
        spec = outputs.get(name)
        is_text = spec and name == shape.value and spec.dtype == "uint8"
        if spec and size is None:
            continue
        size = spec.shape[-1] if spec and is_text else size or 1
        allowed: list[tuple[int, ...]] = [] if name == shape.boxes and rows else [(size,)]
        if rows:
            allowed += [(rows, size), (rows,)] if size == 1 else [(rows, size)]
        yield from _misfit("the drawing", name, outputs, *allowed)


def _misfit(
    who: str, name: str, outputs: Mapping[str, ValueSpec], *shapes: tuple[int, ...]
) -> Iterator[str]:
    if name not in outputs:
        yield f"{who} names '{name}', which is no output of the task. {suggest(name, outputs)}"
    elif outputs[name].shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        yield f"{who} needs '{name}' to have the shape {wanted}, but it is {outputs[name]}."
