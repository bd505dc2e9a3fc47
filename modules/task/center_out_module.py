"""The centre-out task as a stage of the loop."""

import math
from collections.abc import Collection, Iterable, Mapping
from itertools import islice
from typing import Any, Literal

from main.api import InputError, Tick, ValueIn, ValueOut, param
from modules.flicker import flicker_in
from modules.labels import CLASS_DIRECTIONS, CLASSES, GameState
from modules.task.center_out import CenterOutRules, CenterOutTask
from modules.task.contract import Declaration, Task, require_directions, steerable
from modules.task.declaration import undeclared
from modules.task.targets import (
    Axis,
    Target,
    random_targets,
    reached,
    ring_of_targets,
    shuffled_blocks,
)

AXES: dict[Axis, tuple[str, str]] = {"horizontal": ("right", "left"), "vertical": ("up", "down")}
MAX_RANDOM_DIAMETER = 0.8
"""A larger target has too little room between the centre and the workspace's edge."""


class CenterOut(Task):
    """Cue targets around the centre, move the cursor, and select a target by holding on it.

    On the tick whose `game_state` is upper case, every output describes the trial that ends.
    The `info` of `decoded_pos` tells readers where targets can be, never which one is cued.
    """

    targets: int | Literal["auto"] = param(
        4,
        "How many targets surround the centre: 2, 4 or 8. "
        "'auto' is 8, or 2 if fewer than four directions flicker.",
    )
    axis: Literal["auto", "horizontal", "vertical"] = param(
        "auto",
        "Where 2 targets lie, and the cursor stays; 'auto' is the pair that the decoder has.",
    )
    allow_unreachable: bool = param(False, "Cue targets that the decoder cannot reach, too.")
    target_diameter: float = param(
        0.4, "Size of a target; the workspace is 2 across.", unit="workspace units", gt=0
    )
    target_distance: float = param(
        0.7, "Distance from the centre to a target.", unit="workspace units", gt=0, le=1
    )
    hold_s: float = param(0.5, "Time on a target that selects it.", unit="s", ge=0)
    timeout_s: float = param(24.0, "Time after which a trial fails.", unit="s", gt=0)
    return_to_center: bool = param(
        True, "Have the user steer back to a centre target; if false, the cursor is put there."
    )
    wrong_targets: bool = param(True, "Holding on a target that is not cued fails the trial.")
    random_targets: bool = param(False, "Show one target at a time, anywhere. None is then wrong.")
    calibration_trials: int = param(
        0, "Opening trials with the cursor still: learnt from, not scored.", ge=0, le=100_000
    )
    calibration_s: float = param(10.0, "Length of a calibration trial.", unit="s", gt=0)
    max_trials: int | None = param(None, "End the session after so many outward trials.", ge=1)
    duration_s: float | None = param(
        None, "End the session after so much task time, without pauses.", unit="s", gt=0
    )

    cursor_step = ValueIn(2, help="The user's step in this tick, in workspace units.")
    copilot_step = ValueIn(2, help="What a copilot adds to the user's step.", optional=True)

    decoded_pos = ValueOut(2, help="The cursor, in workspace units: -1 to 1 on both axes, y up.")
    target_pos = ValueOut(2, help="The cued target's centre, in workspace units.")
    target_size = ValueOut(2, help="The target's width and height, in workspace units.")
    state_task = ValueOut(
        1,
        "int8",
        "0 left, 1 right, 2 up, 3 down, 4 centre, 5-8 left-up, left-down, right-up, right-down.",
    )
    game_state = ValueOut(
        1,
        "int8",
        "A character: n moving, h holding, H hit, w on a wrong target, W chose it, T timed out.",
    )
    trial_ended = ValueOut(1, "int8", "1 when a trial ends. It does not tell how.")
    trial_index = ValueOut(1, "int32", "Trials before this one.")
    trial_time = ValueOut(1, "float64", "Seconds that this trial has run, without pauses.")
    trial_outward = ValueOut(1, "int8", "1 on the way out; 0 on the way back, or in calibration.")
    calibrating = ValueOut(1, "int8", "1 in a calibration trial.")
    hold_progress = ValueOut(1, help="How much of the hold is done, from 0 to 1.")
    time_left = ValueOut(1, help="Seconds until the time-out.")
    hits = ValueOut(1, "int32", "Outward targets hit so far, without rejected ones.")
    trials = ValueOut(1, "int32", "Outward trials ended so far, without rejected ones.")

    def declare(self) -> Declaration:
        axis = _best_axis(steerable(self.cursor_step)) if self.axis == "auto" else self.axis
        # The decoder is prepared before the task, so its signals are already described.
        self._flicker_hz = flicker_in(signal.spec for signal in self.context.signals.values())
        # With one direction of an axis, a cursor that strays along it could never come back.
        most = 2 if 0 < len(self._flicker_hz) < len(CLASSES) else 8
        count = most if self.targets == "auto" else self.targets
        self._ring = ring_of_targets(count, self.target_distance, self.target_diameter, axis=axis)
        self._kept_to = axis if count == 2 and not self.random_targets else None
        self._rules = CenterOutRules(
            targets=tuple(target.position for target in self._ring),
            target_size=self.target_diameter,
            hold_s=self.hold_s,
            timeout_s=self.timeout_s,
            return_to_center=self.return_to_center,
            wrong_targets=self.wrong_targets and not self.random_targets,
        )
        if self.random_targets and self.target_diameter > MAX_RANDOM_DIAMETER:
            raise InputError(
                f"Random targets {self.target_diameter:g} across do not fit. "
                f"Make target_diameter at most {MAX_RANDOM_DIAMETER:g}."
            )
        self.decoded_pos.declare(
            target_shape=self._rules.shape,
            target_size=self.target_diameter,
            center_target=self.return_to_center,
            wrong_targets=self._rules.wrong_targets,
            hold_s=self.hold_s,
            timeout_s=self.timeout_s,
        )
        wrong = (GameState.WRONG_TARGET_SELECTED,) if self._rules.wrong_targets else ()
        return Declaration(
            cues=undeclared(steered=True).cues,
            intention="target",
            outcomes=(GameState.HIT, GameState.TIMED_OUT, *wrong),
            targets=() if self.random_targets else self._rules.targets,
            trial_name="Target",
            planned_trials=self.max_trials,
            planned_s=self.duration_s,
        )

    def check(self) -> None:
        super().check()
        if not self.allow_unreachable:
            needed = _directions_to(self._ring, self.return_to_center)
            require_directions(
                self.cursor_step, CLASSES if self.random_targets else needed, self._remedy()
            )

    def _remedy(self) -> str:
        known = set(steerable(self.cursor_step))
        another = "give flicker_hz" if self._flicker_hz else "train a decoder with"
        if not known >= set(AXES[_best_axis(known)]):
            return (
                f"{another.capitalize()} two opposite directions, for targets=2. To try this one, "
                f"add --set {self.context.node}.allow_unreachable=true; those trials will time out."
            )
        settings = {
            "targets=2": len(self._ring) != 2,
            "axis=auto": self.axis != "auto",
            f"{self.context.node}.random_targets=false": self.random_targets,
        }
        changes = " ".join(f"--set {setting}" for setting, needed in settings.items() if needed)
        return f"Use {changes}, or {another} all four directions."

    def setup(self) -> None:
        rng = self.context.rng()
        self._task = CenterOutTask(
            random_targets(self.target_diameter, rng)
            if self.random_targets
            else shuffled_blocks(self._ring, rng),
            self._rules,
            calibration=islice(shuffled_blocks(self._ring, rng), self.calibration_trials),
            calibration_s=self.calibration_s,
        )
        self._running_s = 0.0
        self._shown_trial, self._skipping = -1, False
        self._was_hit: dict[int, bool] = {}
        self._rejected: set[int] = set()
        self.target_size.array[:] = self.target_diameter
        self._publish()

    def skip(self) -> None:
        self._skipping = True

    def marked(self, mark: Mapping[str, Any]) -> None:
        super().marked(mark)
        trial = self._shown_trial if mark.get("trial") is None else mark["trial"]
        if mark["mark"] == "reject":
            self._rejected.add(trial)
        elif mark["mark"] == "restore":
            self._rejected.discard(trial)
        self._publish_score()

    def step(self, tick: Tick) -> None:
        task, elapsed = self._task, self.running_s(tick)
        if self._skipping:
            self._skipping = False
            task.skip()
        elif not elapsed:
            # An ending must show on one tick only, or it would be counted again and again.
            task.leave_ended_trial()
        else:
            user, copilot = self.cursor_step.numbers, self.copilot_step.numbers
            x = 0.0 if self._kept_to == "vertical" else user[0] + copilot[0]
            y = 0.0 if self._kept_to == "horizontal" else user[1] + copilot[1]
            task.step((x, y), elapsed)
            if task.outward and task.ended:
                self._was_hit[task.trial_index] = task.state == GameState.HIT
                self._publish_score()
            self._running_s += elapsed
            out_of_time = self.duration_s and reached(self._running_s, self.duration_s)
            if out_of_time or task.trials >= (self.max_trials or math.inf):
                self.context.finish()
        self._publish()

    def _publish(self) -> None:
        task = self._task
        if task.trial_index != self._shown_trial:
            self._shown_trial = self.trial_index.numbers[0] = task.trial_index
            self.target_pos.array[:] = task.target.position
            self.state_task.numbers[0] = task.target.cue
            self.trial_outward.numbers[0] = task.outward
            self.calibrating.numbers[0] = task.calibrating
        self.decoded_pos.numbers[0], self.decoded_pos.numbers[1] = task.cursor
        self.game_state.numbers[0] = task.state
        self.trial_ended.numbers[0] = task.ended
        self.trial_time.numbers[0] = task.time_s
        self.time_left.numbers[0] = max(0.0, task.timeout_s - task.time_s)
        self.hold_progress.numbers[0] = task.hold_progress

    def _publish_score(self) -> None:
        left_out = [self._was_hit[trial] for trial in self._rejected if trial in self._was_hit]
        self.hits.numbers[0] = self._task.hits - sum(left_out)
        self.trials.numbers[0] = self._task.trials - len(left_out)


def _best_axis(directions: Collection[str]) -> Axis:
    """The axis that has more of `directions`; of two that are equal, the horizontal."""
    return max(AXES, key=lambda axis: sum(name in directions for name in AXES[axis]))


def _directions_to(targets: Iterable[Target], and_back: bool) -> set[str]:
    """The directions without which one of `targets` is out of the centre's reach."""
    needed = set()
    for target in targets:
        for name, (x, y) in CLASS_DIRECTIONS.items():
            way = x * target.position[0] + y * target.position[1]
            if (abs(way) if and_back else way) > target.size / 2:
                needed.add(name)
    return needed
