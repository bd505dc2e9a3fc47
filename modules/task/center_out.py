"""The centre-out task: move the cursor to the cued target, and hold it there."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from modules.labels import TRIAL_ENDINGS, Cue, GameState
from modules.task.targets import CENTER, Point, Target, moved
from modules.task.trial_clock import TrialClock


class CenterOutTask:
    """Cues the targets of `order`, and judges the cursor's way to each.

    With `return_to_center`, a trial to a target at the centre (cue `STILL`) follows each outward
    one. Otherwise, or if that trial times out, the cursor is put back: no outward trial gets a
    head start. After the step that ends a trial, the attributes still describe that trial.

    Holding on an uncued one of `selectable` fails an outward trial. The targets of `calibration`
    are cued first, for `calibration_s` each, with the cursor still.
    """

    def __init__(
        self,
        order: Iterator[Target],
        clock: TrialClock,
        return_to_center: bool = True,
        selectable: Sequence[Target] = (),
        calibration: Iterable[Target] = (),
        calibration_s: float = 10.0,
    ) -> None:
        self._order, self._calibration = order, iter(calibration)
        self._trial_clock, self._calibration_clock = clock, TrialClock(0, calibration_s)
        self._return_to_center, self._selectable = return_to_center, selectable
        self.cursor = CENTER
        self.state = GameState.MOVING
        self.skipped = False
        self.trial_index = 0
        self.trials = self.hits = 0
        """Outward trials that have ended, and the hits among them."""
        self._cue_next_target()

    def _cue_next_target(self) -> None:
        opening = next(self._calibration, None)
        self.calibrating = opening is not None
        self.outward = opening is None
        self.target = opening or next(self._order)
        self.clock = self._calibration_clock if opening else self._trial_clock

    def step(self, cursor_step: Point, elapsed: float) -> GameState:
        """Move the cursor by `cursor_step` over `elapsed` seconds."""
        self.leave_ended_trial()
        if not self.calibrating:
            self.cursor = moved(self.cursor, cursor_step)
        on_target = self.target.contains(self.cursor)
        wrong = self._touched() if self._selectable and self.outward and not on_target else None
        self.state = self.clock.advance(elapsed, on_target, wrong)
        if self.outward and self.state in TRIAL_ENDINGS:
            self.trials += 1
            self.hits += self.state == GameState.HIT
        return self.state

    @property
    def ended(self) -> bool:
        """Whether the trial that the attributes describe is over, with an outcome or skipped."""
        return self.skipped or self.state in TRIAL_ENDINGS

    def skip(self) -> None:
        """End the trial under way with no outcome. The next one starts from the centre."""
        self.leave_ended_trial()
        self.state, self.skipped = GameState.MOVING, True

    def leave_ended_trial(self) -> None:
        """Cue the next trial if this one has ended. No time passes."""
        if not self.ended:
            return
        if self.outward and self._return_to_center and not self.skipped:
            self.target = replace(self.target, cue=Cue.STILL, position=CENTER)
            self.outward = False
        else:
            if self.outward or self.state != GameState.HIT:
                self.cursor = CENTER
            self._cue_next_target()
        self.trial_index += 1
        self.state, self.skipped = GameState.MOVING, False
        self.clock.restart()

    def _touched(self) -> Target | None:
        return next((target for target in self._selectable if target.contains(self.cursor)), None)
