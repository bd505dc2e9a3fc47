"""The rules of time in a trial: hold to select, and the time-out."""

from main.errors import InputError
from modules.labels import GameState

_DECIMALS = 9
"""Times are compared to the nanosecond, so that ten ticks of 0.05 s make 0.5 s exactly."""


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
        self._time = 0.0
        self._touched_at: float | None = None

    @property
    def time(self) -> float:
        """Seconds since the trial began."""
        return round(self._time, _DECIMALS)

    @property
    def held(self) -> float:
        """Seconds that the present hold has lasted."""
        return 0.0 if self._touched_at is None else round(self._time - self._touched_at, _DECIMALS)

    def advance(self, elapsed: float, on_target: bool) -> GameState:
        """Let `elapsed` seconds pass, at the end of which the cursor is on the target or not."""
        self._time += elapsed
        if not on_target:
            self._touched_at = None
        elif self._touched_at is None:
            self._touched_at = self._time
        if on_target and self.held >= self.hold_s:
            return GameState.HIT
        if self.time >= self.timeout_s:
            return GameState.TIMED_OUT
        return GameState.HOLDING if on_target else GameState.MOVING
