"""The centre-out task as a stage of the loop."""

from main.api import Module, Tick, ValueIn, ValueOut, param
from modules.task.center_out import CenterOutTask
from modules.task.targets import ring_of_targets
from modules.task.trial_clock import TrialClock


class CenterOut(Module):
    """Cue targets around the centre, move the cursor, and select a target by holding on it.

    On the tick whose `game_state` is upper case, every output describes the trial that ends.
    The `info` of `decoded_pos` tells readers where targets can be, never which one is cued.
    """

    targets: int = param(4, "How many targets surround the centre: 4 or 8.")
    target_diameter: float = param(0.4, "Size of a target; the workspace is 2 across.", gt=0)
    target_distance: float = param(0.7, "Distance from the centre to a target.", gt=0, le=1)
    hold_s: float = param(0.5, "Time on a target that selects it.", unit="s", ge=0)
    timeout_s: float = param(24.0, "Time after which a trial fails.", unit="s", gt=0)
    return_to_center: bool = param(
        True, "Have the user steer back to a centre target; if false, the cursor is put there."
    )

    cursor_step = ValueIn(2, help="How far the cursor moves in this tick.")

    decoded_pos = ValueOut(2, help="The cursor, in [-1, 1] on both axes, y up.")
    target_pos = ValueOut(2, help="The cued target.")
    target_size = ValueOut(2, help="Its width and height.")
    state_task = ValueOut(1, "int8", "Its direction, as a `Cue`; STILL for the centre.")
    game_state = ValueOut(1, "int8", "A `GameState`; upper case ends a trial.")
    trial_index = ValueOut(1, "int32", "Trials before this one.")
    trial_time = ValueOut(1, "float64", "Seconds that this trial has run, without pauses.")
    trial_outward = ValueOut(1, "int8", "1 on the way out, 0 on the way back to the centre.")

    def prepare(self) -> None:
        self._targets = ring_of_targets(self.targets, self.target_distance, self.target_diameter)
        self._clock = TrialClock(self.hold_s, self.timeout_s)
        self.decoded_pos.declare(
            targets=[list(target.position) for target in self._targets],
            target_shape=self._targets[0].shape,
            target_size=self.target_diameter,
            center_target=self.return_to_center,
            hold_s=self.hold_s,
            timeout_s=self.timeout_s,
        )

    def setup(self) -> None:
        self._task = CenterOutTask(
            self._targets, self._clock, self.context.rng(), self.return_to_center
        )
        self.target_size.array[:] = self.target_diameter
        self._publish()

    def step(self, tick: Tick) -> None:
        if tick.paused:
            # An ending must show on one tick only, or it would be counted again and again.
            self._task.leave_ended_trial()
        else:
            self._task.step(self.cursor_step.array.tolist(), tick.elapsed)
        self._publish()

    def _publish(self) -> None:
        task = self._task
        self.decoded_pos.array[:] = task.cursor
        self.target_pos.array[:] = task.target.position
        self.state_task.array[0] = task.target.cue
        self.game_state.array[0] = task.state
        self.trial_index.array[0] = task.trial_index
        self.trial_time.array[0] = task.clock.time
        self.trial_outward.array[0] = task.outward
