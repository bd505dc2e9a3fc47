"""The bundled copilot in NumPy, with its policy's network in ONNX Runtime.

It is for round targets, no way back to the centre, a decoder of four classes' probabilities, and a
policy that decides on every tick. The geometry of the waiting places is the shipped, compiled one,
which favours this peer.
"""

import math

import numpy as np
from numpy.typing import NDArray

from modules.copilot import belief, guide, places, scene
from modules.copilot.policy import Policy
from scripts.benchmarks.peers.onnx_networks import OnnxPolicy

_DELAYS_S = np.linspace(belief.SHORTEST_DELAY_S, belief.LONGEST_DELAY_S, 4)
_TRAIL_STEP_S, _TRAIL_LENGTH, _PLACING_S = 0.05, 64, 0.2


class NumpyCopilot:
    """`shares` is its belief in each outward target, and then in the centre."""

    def __init__(self, policy: Policy, diameter: float, timeout_s: float) -> None:
        layout = policy.spec.layout
        self._network = OnnxPolicy(policy)
        self._goals, self._radius, self._timeout_s = layout.positions, diameter / 2, timeout_s
        self._places = places.waiting_places(scene.TaskRules(layout, diameter))
        self._bias, self._heard_s, self._trust = np.zeros(4), 0.0, 1.0
        self._trail, self._place = np.zeros((_TRAIL_LENGTH, 2)), np.zeros(2)
        self._prior = self.shares = np.ones(len(self._goals))
        self._lately = belief.MOVING_LATELY
        self.end_trial()

    def end_trial(self) -> None:
        self._time_s, self._chosen = 0.0, -1

    def push(
        self,
        cursor: NDArray,
        step: NDArray,
        velocity: NDArray,
        said: NDArray,
        moving: float,
        elapsed: float,
    ) -> NDArray:
        """What to add (2,) to the user's `step`, given the probabilities that are `said` (4,)."""
        starting = self._time_s == 0 and self._heard_s > 0
        self._lately -= math.expm1(-elapsed / belief.LATELY_S) * (moving - self._lately)
        span = belief.MOVING_LATELY - belief.RESTING_LATELY
        lately = min(max((self._lately - belief.RESTING_LATELY) / span, 0), 1)
        active = min(moving / belief.MOVING, 1) * lately
        self._believe(cursor, said, active, elapsed)
        time_s = self._time_s
        if (time_s - 1e-6) // _PLACING_S != (time_s - elapsed - 1e-6) // _PLACING_S:
            best = places.most_telling(self.shares, cursor[0], cursor[1], *self._places)
            self._place = self._places[0][best]
        leader = int(self.shares.argmax())
        odds = _log_odds(self.shares[leader])
        progress = (min(time_s / self._timeout_s, 1), odds / 4, self._chosen >= 0)
        parts = (cursor, velocity, said, (moving, starting), self._place, progress, self.shares)
        action = self._network.act(np.concatenate(parts))
        *shift, grip, carry, patience, trust = (min(max(a, -1), 1) for a in action.tolist())
        self._trust = guide.MOST_TRUST**trust
        if odds >= _log_odds(guide.DEFAULT_SURENESS) + guide.MOST_PATIENCE * max(patience, 0):
            self._chosen = leader
        elif self.shares[self._chosen] <= guide.LETTING_GO * guide.DEFAULT_SURENESS:
            self._chosen = -1
        stride = guide.CARRY_SPEED * 2**carry * elapsed
        if self._chosen >= 0:
            return _at_most(self._goals[self._chosen] - cursor, stride) - step
        closing = -math.expm1(-guide.GRIP_PER_S * (1 + grip) * active * elapsed)
        offset = self._place + guide.LONGEST_SHIFT * np.array(shift) - cursor
        end = cursor + _at_most(closing * offset, stride) + guide.USER_SHARE ** (1 + grip) * step
        return places.kept_off(end[0], end[1], self._goals, self._radius, False) - cursor - step

    def _believe(self, cursor: NDArray, said: NDArray, active: float, elapsed: float) -> None:
        if self._time_s == 0:
            there = np.hypot(*(self._goals - cursor).T) <= self._radius
            prior = np.append(np.where(there, belief.UNLIKELY, 1)[:-1], 0)
            self._prior = self.shares = _normalized(prior)
            self._trail[:] = cursor
        first = _slot(self._time_s)
        self._time_s += elapsed
        for slot in range(first, _slot(self._time_s) + 1):
            self._trail[slot % _TRAIL_LENGTH] = cursor
        rate = active * belief.SWITCHES_PER_S + (1 - active) * belief.FORGETTING_PER_S
        switch = -math.expm1(-elapsed * rate)
        self.shares = self.shares + switch * (self._prior - self.shares)
        if (fresh_s := active * min(self._time_s - belief.STALE_S, elapsed)) > 0:
            self._weigh(said, fresh_s)
        self.shares = _normalized(self.shares)

    def _weigh(self, probabilities: NDArray, seconds: float) -> None:
        said = np.exp(belief.SHARPNESS * (np.log(probabilities + belief.FLOOR) - self._bias))
        said /= said.sum()
        self._heard_s += seconds
        rate = seconds / min(belief.FIRST_BIAS_S + self._heard_s, belief.BIAS_S)
        self._bias = (self._bias + rate * (4 * said - 1)).clip(-belief.MOST_BIAS, belief.MOST_BIAS)
        slots = [_slot(self._time_s - delay) % _TRAIL_LENGTH for delay in _DELAYS_S.tolist()]
        x, y = (self._goals[:, None] - self._trail[slots]).T
        squared, x6, y6 = x * x + y * y, x**6, y**6
        aimed = squared / (squared + scene.ARRIVAL_DISTANCE**2)
        larger, longer = x6 / (x6 + y6 + 1e-300), abs(x) / (abs(x) + abs(y) + 1e-300)
        on_x = scene.LARGER_AXIS_SHARE * larger + (1 - scene.LARGER_AXIS_SHARE) * longer
        heard = on_x * np.where(x > 0, *said[:2]) + (1 - on_x) * np.where(y > 0, *said[2:])
        fit = ((1 - aimed) / 4 + aimed * heard).sum(axis=0)
        self.shares *= fit ** (self._trust * seconds / belief.OBSERVATION_S)


def _normalized(shares: NDArray) -> NDArray:
    """Summed in the shipped order: from the centre, rounding decides among mirrored places."""
    return np.asarray(shares / shares.cumsum()[-1])


def _slot(time_s: float) -> int:
    return math.floor(time_s / _TRAIL_STEP_S + 1e-6)


def _log_odds(share: float) -> float:
    return math.log((share + 1e-6) / (1 - share + 1e-6))


def _at_most(step: NDArray, longest: float) -> NDArray:
    return step * min(1.0, longest / max(math.hypot(*step), 1e-12))
