"""The centre-out task: move the cursor to the cued target, and hold it there.

`CenterOutBatch` applies the rules to any number of cursors. A copilot is trained on a large batch,
and a session runs a batch of one through `CenterOutTask`.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from main.support.errors import InputError
from modules.kernel import kernel
from modules.labels import TRIAL_ENDINGS, Cue, GameState
from modules.task.targets import CENTER, WORKSPACE_EDGE, Point, Target, TargetShape

_TRIAL = np.dtype(
    [
        ("x", "f8"),
        ("y", "f8"),
        ("state", "i8"),
        ("time_s", "f8"),
        ("held_s", "f8"),
        ("touched", "i8"),
        ("target_x", "f8"),
        ("target_y", "f8"),
        ("outward", "?"),
        ("timeout_s", "f8"),
        ("unrounded_s", "f8"),
        ("touched_at_s", "f8"),
    ],
    align=True,
)

NO_TARGET, CUED_TARGET = -2, -1
"""Values of a trial's `touched`. From 0 up, it is the index of a wrong target."""

# The kernels need plain integers.
_MOVING, _HOLDING, _HIT = GameState.MOVING.value, GameState.HOLDING.value, GameState.HIT.value
_ON_WRONG, _WRONG = GameState.ON_WRONG_TARGET.value, GameState.WRONG_TARGET_SELECTED.value
_TIMED_OUT = GameState.TIMED_OUT.value


@dataclass(frozen=True)
class CenterOutRules:
    """The rules of every trial. Lengths are in workspace units; the workspace is 2 across.

    A hold is timed from the tick that first finds the cursor on a target, and starts again if the
    cursor leaves it. A hold that is completed on the tick of the time-out still counts.
    """

    targets: tuple[Point, ...]
    """The fixed places of the outward targets."""
    target_size: float
    """A round target's diameter, or a square one's side."""
    hold_s: float
    timeout_s: float
    shape: TargetShape = "round"
    return_to_center: bool = True
    """Whether a trial to a target at the centre follows each outward one. Otherwise, or if that
    trial times out, the cursor is put back, so that no outward trial gets a head start."""
    wrong_targets: bool = True
    """Whether a hold on one of `targets` that is not cued fails an outward trial. Where targets
    overlap, the cursor is then on the nearest, so that the cue gives no advantage."""

    def __post_init__(self) -> None:
        if self.hold_s >= self.timeout_s:
            raise InputError(
                f"A hold of {self.hold_s:g} s cannot be completed before a time-out of "
                f"{self.timeout_s:g} s. Shorten the hold or lengthen the time-out."
            )
        for x, y in self.targets:
            # Uncompiled, so that checking a model does not have to start numba.
            if _plain_shape_distance(x, y, self.shape == "square") <= self.target_size / 2:
                raise InputError(
                    f"A target {self.target_size:g} across at distance {math.hypot(x, y):g} covers "
                    "the centre, so it would be hit without moving. Make the targets smaller or "
                    "move them out."
                )

    def covers(self, offsets: NDArray) -> NDArray[np.bool_]:
        """Test whether points at `offsets` (n, 2) from a target's middle are on it or its edge."""
        offsets = np.ascontiguousarray(offsets, np.float64)
        if offsets.ndim != 2 or offsets.shape[1] != 2:
            raise ValueError(f"offsets must have the shape (n, 2), not {offsets.shape}")
        return _shape_distances(offsets, self.shape == "square") <= self.target_size / 2


class CenterOutBatch:
    """The trials of `n` independent cursors. Call `cue` before the first step.

    Attributes
    ----------
    trials : structured array, shape (n,)
        The cursor (`x`, `y`), its target (`target_x`, `target_y`), `outward`, the `GameState` code
        (`state`), the trial's `time_s` and `timeout_s`, the target that is `touched`, and how long
        that has been held (`held_s`).
    """

    def __init__(self, rules: CenterOutRules, n: int) -> None:
        self.trials = np.zeros(n, _TRIAL)
        self._rules = rules
        selectable = np.array(rules.targets if rules.wrong_targets else (), np.float64)
        radius, square = rules.target_size / 2, rules.shape == "square"
        self._step_rules = (selectable.reshape(-1, 2), radius, square, float(rules.hold_s))

    def cue(self, which: NDArray[np.bool_], targets: ArrayLike) -> None:
        """Start outward trials in the tasks `which` (n,), to one of `targets` (count, 2) each."""
        tasks, places = np.flatnonzero(which), np.array(targets, np.float64)
        if which.shape != self.trials.shape or places.shape != (len(tasks), 2):
            raise ValueError(f"targets {places.shape} do not fit the tasks that are cued")
        _cue_each(self.trials, tasks, places, float(self._rules.timeout_s))

    def step(self, steps: NDArray[np.float64], elapsed_s: float) -> None:
        """Move the cursors by `steps` (n, 2) over `elapsed_s` seconds, and judge the trials."""
        if steps.shape != (len(self.trials), 2):
            raise ValueError(f"steps {steps.shape} do not fit {len(self.trials)} cursors")
        _step_each(self.trials, steps, float(elapsed_s), *self._step_rules)

    def leave_ended_trials(self) -> NDArray[np.bool_]:
        """Start the returns to the centre that are due. Return the tasks (n,) that need a `cue`."""
        return _leave_each(self.trials, self._rules.return_to_center)


class CenterOutTask:
    """One participant's task, which cues the targets of `order`.

    The targets of `calibration` are cued first, for `calibration_s` each, with the cursor still.
    After the step that ends a trial, the attributes still describe that trial.
    """

    target: Target
    outward: bool
    cursor: Point
    state: int
    """A `GameState` code."""
    time_s: float
    timeout_s: float
    _held_s: float
    _touched: int

    def __init__(
        self,
        order: Iterator[Target],
        rules: CenterOutRules,
        calibration: Iterable[Target] = (),
        calibration_s: float = 10.0,
    ) -> None:
        self._order, self._rules = order, rules
        self._calibration, self._calibration_s = iter(calibration), calibration_s
        self._batch, self._steps = CenterOutBatch(rules, 1), np.zeros((1, 2))
        self.skipped = False
        self.trial_index = 0
        self.trials = self.hits = 0
        """Outward trials that have ended, and the hits among them."""
        spare = CenterOutBatch(rules, 1)  # Compiles the kernels.
        spare.step(self._steps, 0.0)
        spare.leave_ended_trials()
        self._cue_next_target()
        self._read_trial()

    def step(self, cursor_step: Point, elapsed: float) -> int:
        """Move the cursor by `cursor_step` over `elapsed` seconds. Return the `GameState` code."""
        self.leave_ended_trial()
        self._steps[0, 0], self._steps[0, 1] = (0, 0) if self.calibrating else cursor_step
        self._batch.step(self._steps, elapsed)
        self._read_trial()
        if self.outward and self.state in TRIAL_ENDINGS:
            self.trials += 1
            self.hits += self.state == GameState.HIT
        return self.state

    @property
    def ended(self) -> bool:
        """Whether the trial that the attributes describe is over, with an outcome or skipped."""
        return self.skipped or self.state in TRIAL_ENDINGS

    @property
    def hold_progress(self) -> float:
        """The share of the present hold that is done, from 0 to 1."""
        if self._touched == NO_TARGET:
            return 0.0
        return min(1.0, self._held_s / self._rules.hold_s) if self._rules.hold_s else 1.0

    def skip(self) -> None:
        """End the trial under way with no outcome. The next one starts from the centre."""
        self.leave_ended_trial()
        self.state, self.skipped = _MOVING, True

    def leave_ended_trial(self) -> None:
        """Cue the next trial if this one has ended. No time passes."""
        if not self.ended:
            return
        if self.skipped:
            self._batch.trials["x"], self._batch.trials["y"] = CENTER
            self._cue_next_target()
        elif self._batch.leave_ended_trials()[0]:
            self._cue_next_target()
        else:
            self.target = replace(self.target, cue=Cue.STILL, position=CENTER)
        self.trial_index += 1
        self.skipped = False
        self._read_trial()

    def _cue_next_target(self) -> None:
        opening = next(self._calibration, None)
        self.calibrating = opening is not None
        self.target = opening or next(self._order)
        self._batch.cue(np.array([True]), [self.target.position])
        if self.calibrating:
            self._batch.trials["outward"] = False
            self._batch.trials["timeout_s"] = self._calibration_s

    def _read_trial(self) -> None:
        """Copy the trial into plain numbers, which are much quicker to read than an array's."""
        trial: Any = self._batch.trials.item(0)
        x, y, self.state, self.time_s, self._held_s, self._touched = trial[:6]
        self.outward, self.timeout_s = trial[8:10]
        self.cursor = (x, y)


def _plain_shape_distance(x: float, y: float, square: bool) -> float:
    """Measure an offset from a target's middle, so that the target's edge is at half its size."""
    return max(abs(x), abs(y)) if square else math.sqrt(x * x + y * y)


shape_distance = kernel()(_plain_shape_distance)


@kernel()
def moved(x: float, y: float, step_x: float, step_y: float) -> Point:
    """Move a cursor, keeping it inside the workspace. A step that is not finite is ignored."""
    if not math.isfinite(step_x + step_y):
        return x, y
    edge = WORKSPACE_EDGE
    return min(max(x + step_x, -edge), edge), min(max(y + step_y, -edge), edge)


@kernel()
def _shape_distances(offsets: NDArray, square: bool) -> NDArray[np.float64]:
    distances = np.empty(len(offsets))
    for index in range(len(offsets)):
        distances[index] = shape_distance(offsets[index, 0], offsets[index, 1], square)
    return distances


@kernel()
def _cue_each(trials: NDArray, tasks: NDArray, targets: NDArray, timeout_s: float) -> None:
    for index, task in enumerate(tasks):
        _start(trials[task], targets[index, 0], targets[index, 1], True)
        trials[task].timeout_s = timeout_s


@kernel()
def _start(trial: Any, target_x: float, target_y: float, outward: bool) -> None:
    trial.target_x, trial.target_y, trial.outward = target_x, target_y, outward
    trial.state, trial.touched = _MOVING, NO_TARGET
    trial.time_s = trial.unrounded_s = trial.held_s = 0.0


@kernel()
def _step_each(
    trials: NDArray,
    steps: NDArray,
    elapsed_s: float,
    selectable: NDArray,
    radius: float,
    square: bool,
    hold_s: float,
) -> None:
    for task, trial in enumerate(trials):
        trial.x, trial.y = moved(trial.x, trial.y, steps[task, 0], steps[task, 1])
        trial.unrounded_s += elapsed_s
        trial.time_s = _rounded(trial.unrounded_s)
        touched = _touched_target(trial, selectable, radius, square)
        if touched == NO_TARGET or touched != trial.touched:
            trial.touched, trial.touched_at_s = touched, trial.unrounded_s
        trial.held_s = _rounded(trial.unrounded_s - trial.touched_at_s)
        trial.state = _judge(trial, hold_s)


@kernel()
def _touched_target(trial: Any, selectable: NDArray, radius: float, square: bool) -> int:
    nearest = shape_distance(trial.x - trial.target_x, trial.y - trial.target_y, square)
    touched = CUED_TARGET if nearest <= radius else NO_TARGET
    if trial.outward:
        for index in range(len(selectable)):
            from_x, from_y = trial.x - selectable[index, 0], trial.y - selectable[index, 1]
            distance = shape_distance(from_x, from_y, square)
            # The cued target is among these too, and may have been rounded differently.
            if distance <= radius and distance < nearest - 1e-6:
                touched, nearest = index, distance
    return touched


@kernel()
def _judge(trial: Any, hold_s: float) -> int:
    if trial.touched != NO_TARGET and trial.held_s >= hold_s:
        return _HIT if trial.touched == CUED_TARGET else _WRONG
    if trial.time_s >= trial.timeout_s:
        return _TIMED_OUT
    if trial.touched == NO_TARGET:
        return _MOVING
    return _HOLDING if trial.touched == CUED_TARGET else _ON_WRONG


@kernel()
def _leave_each(trials: NDArray, return_to_center: bool) -> NDArray[np.bool_]:
    needs_cue = np.zeros(len(trials), np.bool_)
    for task, trial in enumerate(trials):
        if trial.state not in (_HIT, _WRONG, _TIMED_OUT):
            continue
        if trial.outward and return_to_center:
            _start(trial, CENTER[0], CENTER[1], False)
            continue
        if trial.outward or trial.state != _HIT:
            trial.x, trial.y = CENTER
        needs_cue[task] = True
    return needs_cue


@kernel()
def _rounded(time_s: float) -> float:
    """Round to the nanosecond, so that ten ticks of 0.05 s make 0.5 s exactly."""
    return np.rint(time_s * 1e9) / 1e9
