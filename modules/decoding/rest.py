"""Deciding over time whether the user rests, from a decoder's evidence in each window."""

import math

RESTING_BELOW = 0.5
"""The share of speed under which the user counts as resting."""
EVIDENCE_S, IDLE_EVIDENCE_S = 0.4, 0.8
"""The time over which the decoder's odds count once: usually, and once the user is idling."""
BENEFIT_OF_DOUBT = 0.2
"""Taken off each window's log odds, so that a direction that resembles rest still moves."""
MOST_EVIDENCE = 3.0
"""No window's log odds count for more, so that one artifact cannot start the cursor."""

# The rates of change between the three states, each in 1/s.
_MOVING_TO_PAUSED, _PAUSED_TO_MOVING = 0.4, 0.25
_PAUSED_TO_IDLE, _IDLE_TO_MOVING = 0.03, 0.003
_FULL_SPEED_SHARE = 1 / 3
_LONGEST_STEP_S = 0.5


class RestGate:
    """A hidden Markov model of moving, a short pause and idling, stepped every `dt` seconds.

    One window says little, so a cursor that followed each would creep through a long rest. The
    longer a rest has lasted, the more evidence it takes to end it. The cursor stops once rest is
    `threshold` likely, and has full speed below a third of that.
    """

    def __init__(self, dt: float, threshold: float) -> None:
        self._dt, self.threshold = min(dt, _LONGEST_STEP_S), threshold
        self._paused, self._idle = 0.1, 0.0

    def update(self, resting: float) -> float:
        """Take the newest window's probability of rest. Returns the share of speed to let pass."""
        paused, idle, dt = self._paused, self._idle, self._dt
        moving = 1 - paused - idle
        paused, idle = (
            paused
            + dt * (_MOVING_TO_PAUSED * moving - (_PAUSED_TO_MOVING + _PAUSED_TO_IDLE) * paused),
            idle + dt * (_PAUSED_TO_IDLE * paused - _IDLE_TO_MOVING * idle),
        )
        odds = max(resting, 1e-9) / max(1 - resting, 1e-9) if math.isfinite(resting) else 1.0
        evidence = min(max(math.log(odds) - BENEFIT_OF_DOUBT, -MOST_EVIDENCE), MOST_EVIDENCE)
        weight = math.exp(evidence * dt / (EVIDENCE_S + idle * (IDLE_EVIDENCE_S - EVIDENCE_S)))
        scale = weight / (1 + (weight - 1) * (paused + idle))
        self._paused, self._idle = scale * paused, scale * idle
        spare = 1 - (self._paused + self._idle) / self.threshold
        return min(max(spare / (1 - _FULL_SPEED_SHARE), 0.0), 1.0)
