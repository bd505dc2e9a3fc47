"""The rules of time in a trial: hold to select, and the time-out."""

from main.support.errors import InputError
from modules.labels import GameState


def reached(time_s: float, limit_s: float) -> bool:
    """Whether a sum of ticks has reached a limit, in spite of its rounding errors."""
    return time_s >= limit_s - 1e-6


def _rounded(time_s: float) -> float:
    """To the nanosecond, so that ten ticks of 0.05 s make 0.5 s exactly."""
    return round(time_s * 1e9) / 1e9


class TrialClock:
    """Judges one trial at a time, whatever the shape of its target.

    A hold is timed from the tick that first finds the cursor on the target, and starts again if it
    leaves. A hold that is completed on the tick of the time-out is a hit.
    """

    def __init__(self, hold_s: float, timeout_s: float) -> None:
        if hold_s >= timeout_s:
            raise InputError(
                f"A hold of {hold_s:g} s cannot be completed before a time-out of {timeout_s:g} s. "
                "Shorten the hold or lengthen the time-out."
            )
        self.hold_s, self.timeout_s = hold_s, timeout_s
        self.restart()

    def restart(self) -> None:
        self._sum = 0.0
        self.time = 0.0
        """Seconds since the trial began."""
        self._touched_at: float | None = None
        self._wrong_target: object = None

    @property
    def held(self) -> float:
        """Seconds that the present hold has lasted."""
        return 0.0 if self._touched_at is None else _rounded(self._sum - self._touched_at)

    @property
    def hold_progress(self) -> float:
        """How much of the present hold is done, from 0 to 1."""
        if self._touched_at is None:
            return 0.0
        return min(1.0, self.held / self.hold_s) if self.hold_s else 1.0

    def advance(self, elapsed: float, on_target: bool, wrong_target: object = None) -> GameState:
        """Let `elapsed` seconds pass, after which the cursor is `on_target`, on a `wrong_target`,
        or on neither. Moving from one target to another starts the hold again.
        """
        self._sum += elapsed
        self.time = _rounded(self._sum)
        touching = on_target or wrong_target is not None
        if not touching:
            self._touched_at = None
        elif self._touched_at is None or wrong_target is not self._wrong_target:
            self._touched_at = self._sum
        self._wrong_target = wrong_target
        if touching and self.held >= self.hold_s:
            return GameState.HIT if on_target else GameState.WRONG_TARGET_SELECTED
        if self.time >= self.timeout_s:
            return GameState.TIMED_OUT
        if not touching:
            return GameState.MOVING
        return GameState.HOLDING if on_target else GameState.ON_WRONG_TARGET
