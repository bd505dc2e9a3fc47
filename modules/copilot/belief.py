"""A belief over the targets, from the decoder's class probabilities.

For each target it asks which direction the user would have chosen where the cursor was about a
second ago, and how well that fits what the decoder says now. The decoder's lasting bias is removed
first, and its output counts for nothing at rest. Every rate is per second.
"""

import math

import numpy as np
from numpy.typing import NDArray

from modules.copilot.scene import TaskRules, choices
from modules.kernel import kernel
from modules.task.center_out import shape_distance

OBSERVATION_S = 0.8
"""A decoder's errors last: this much of its output counts as one observation."""
HEADING_S = 0.2
"""The time that counts as one observation when the velocity is the only evidence."""
CONCENTRATION = 2.0
"""The concentration of the von Mises distribution of headings about the goal, at full speed."""
HEADING_DISTANCE = 0.1
"""Within about this distance, the direction to a target says little about the heading."""
SHORTEST_DELAY_S = 0.7
LONGEST_DELAY_S = 1.6
"""The range of delays from the user seeing the cursor to the decoder showing their response."""
STALE_S = 1.2
"""The time at a trial's start for which the decoder's window still reflects the last trial."""
SWITCHES_PER_S = 0.007
"""How often the user is taken to change their mind. No target is ever ruled out."""
FORGETTING_PER_S = 0.05
"""The rate that replaces `SWITCHES_PER_S` while the user rests."""
UNLIKELY = 0.01
"""The prior weight, against 1, of a goal that the start of the trial speaks against."""
RETURN_ODDS = 4.0
"""The prior odds of the centre on the way back, too low to move a resting user's cursor."""

_TRAIL_STEP_S, _TRAIL_LENGTH, _DELAYS = 0.05, 64, 4

FLOOR = 0.08
"""Added to each probability, so that no class is ruled out, however sure the decoder is."""
SHARPNESS = 1.5
"""The power that gives back to moderate probabilities what the floor takes from them."""
FIRST_BIAS_S, BIAS_S = 15.0, 120.0
"""The time over which a bias is learnt: at first, and in the end."""
MOST_BIAS = 1.0
"""The largest bias that is removed, in log probability. A rarer class is taken to be unwanted."""
MOVING = 0.2
"""From this value of `moving`, the output counts in full; at 0, not at all."""
LATELY_S = 7.0
RESTING_LATELY, MOVING_LATELY = 0.22, 0.5
"""The means of `moving` over `LATELY_S` at which the output counts for nothing, and in full.
A brief movement in a long rest is no evidence."""

_BIAS, _HEARD_S, _LATELY = 0, 4, 5


class Belief:
    """The beliefs of `batch` users.

    Attributes
    ----------
    shares : array, shape (batch, targets + 1)
        The probability of each outward target, then of the centre.
    trial_s : array, shape (batch,)
        The time for which each trial has run.
    active : array, shape (batch,)
        How far each user is taken to be steering, from 0 to 1.
    """

    def __init__(self, scene: TaskRules, batch: int = 1) -> None:
        positions = scene.layout.positions
        self.shares = np.full((batch, len(positions)), 1 / len(positions))
        self.trial_s, self.active = np.zeros(batch), np.zeros(batch)
        odds = {None: 1 / (len(positions) - 1), False: 0.0, True: RETURN_ODDS}
        self._rules = (scene.target_size / 2, scene.shape == "square", odds[scene.center_target])
        priors, trails = self.shares.copy(), np.zeros((batch, _TRAIL_LENGTH, 2))
        self._memories = _first_memory(batch)
        users = (self.shares, self.trial_s, self.active, priors, trails, self._memories)
        self._arrays = (*users, np.zeros(4), positions, scene.known)

    def forget_bias(self) -> None:
        """Learn the decoder's bias afresh, as at the start of a session."""
        self._memories[:, :_LATELY] = 0

    def update(self, seen: NDArray, trust: NDArray, dt_s: float) -> None:
        """Take in the last `dt_s` seconds.

        Parameters
        ----------
        seen : array, shape (batch, 10)
            The cursor (2), the velocity (2), the class probabilities (4), how far the user is
            taken to be moving, and 1 if a new trial starts with this step.
        trust : array, shape (batch,)
            What the evidence is multiplied by.
        """
        _update_each(*self._arrays, *self._rules, seen, trust, dt_s)


@kernel()
def _update_each(
    beliefs: NDArray,
    trial_s: NDArray,
    actives: NDArray,
    priors: NDArray,
    trails: NDArray,
    memories: NDArray,
    unbiased: NDArray,
    positions: NDArray,
    known: NDArray,
    radius: float,
    square: bool,
    center_odds: float,
    seen: NDArray,
    trust: NDArray,
    dt_s: float,
) -> None:
    has_classes = known.sum() > 0
    for user in range(len(beliefs)):
        belief, prior, trail = beliefs[user], priors[user], trails[user]
        x, y, velocity_x, velocity_y = seen[user, :4]
        probabilities, moving, starting = seen[user, 4:8], seen[user, 8], seen[user, 9]
        if starting or trial_s[user] == 0:
            _start(prior, positions, x, y, radius, square, center_odds)
            for goal in range(len(belief)):
                belief[goal] = prior[goal]
            for slot in range(_TRAIL_LENGTH):
                trail[slot, 0], trail[slot, 1] = x, y
            trial_s[user] = 0
        before = trial_s[user]
        trial_s[user] = after = before + dt_s
        for slot in range(_slot(before), _slot(after) + 1):
            trail[slot % _TRAIL_LENGTH, 0], trail[slot % _TRAIL_LENGTH, 1] = x, y
        actives[user] = active = _activity(memories[user], moving, dt_s)
        switch = -math.expm1(-dt_s * (active * SWITCHES_PER_S + (1 - active) * FORGETTING_PER_S))
        for goal in range(len(belief)):
            belief[goal] += switch * (prior[goal] - belief[goal])
        if has_classes:
            fresh_s = active * min(max(after - STALE_S, 0.0), dt_s)
            if fresh_s > 0 and probabilities.sum() > 0:
                _remove_bias(memories[user], probabilities, known, fresh_s, unbiased)
                weight = trust[user] * fresh_s / OBSERVATION_S
                _weigh_classes(belief, positions, known, trail, after, unbiased, weight)
        else:
            weight = trust[user] * active * dt_s / HEADING_S
            _weigh_heading(belief, positions, x, y, velocity_x, velocity_y, weight)
        _normalize(belief)


@kernel()
def _slot(time_s: float) -> int:
    return math.floor(time_s / _TRAIL_STEP_S + 1e-6)


@kernel()
def _start(
    prior: NDArray,
    positions: NDArray,
    x: float,
    y: float,
    radius: float,
    square: bool,
    center_odds: float,
) -> None:
    """Set the prior. A target under the cursor is unlikely; the centre has `center_odds`."""
    center, others = len(prior) - 1, 0.0
    for goal in range(len(prior)):
        there = shape_distance(positions[goal, 0] - x, positions[goal, 1] - y, square) <= radius
        prior[goal] = UNLIKELY if there else 1.0
        others += prior[goal] * (goal != center)
    if prior[center] == 1 or not center_odds:
        prior[center] = center_odds * others
    _normalize(prior)


@kernel()
def _weigh_classes(
    belief: NDArray,
    positions: NDArray,
    known: NDArray,
    trail: NDArray,
    trial_s: float,
    unbiased: NDArray,
    weight: float,
) -> None:
    for goal in range(len(belief)):
        fit = 0.0
        for index in range(_DELAYS):
            delay = SHORTEST_DELAY_S + (LONGEST_DELAY_S - SHORTEST_DELAY_S) * index / (_DELAYS - 1)
            slot = _slot(trial_s - delay) % _TRAIL_LENGTH
            to_x, to_y = positions[goal, 0] - trail[slot, 0], positions[goal, 1] - trail[slot, 1]
            right, left, up, down = choices(to_x, to_y, known)
            fit += right * unbiased[0] + left * unbiased[1] + up * unbiased[2] + down * unbiased[3]
        belief[goal] *= fit**weight


@kernel()
def _weigh_heading(
    belief: NDArray,
    positions: NDArray,
    x: float,
    y: float,
    velocity_x: float,
    velocity_y: float,
    weight: float,
) -> None:
    speed = max(1.0, math.hypot(velocity_x, velocity_y))
    for goal in range(len(belief)):
        to_x, to_y = positions[goal, 0] - x, positions[goal, 1] - y
        fit = _heading_log_likelihood(to_x, to_y, velocity_x / speed, velocity_y / speed)
        belief[goal] *= math.exp(weight * fit)


@kernel()
def _heading_log_likelihood(
    to_x: float, to_y: float, velocity_x: float, velocity_y: float
) -> float:
    """Compare the heading under a goal with a random heading. Slow movement says less."""
    scale = CONCENTRATION / math.sqrt(to_x**2 + to_y**2 + HEADING_DISTANCE**2)
    mean_x, mean_y = scale * to_x, scale * to_y
    # The series of the Bessel function I0, which is within 0.1% up to a concentration of 2.
    quarter = (mean_x**2 + mean_y**2) * (velocity_x**2 + velocity_y**2) / 4
    normalizer = 1 + quarter * (1 + quarter / 4 * (1 + quarter / 9))
    return mean_x * velocity_x + mean_y * velocity_y - math.log(normalizer)


@kernel()
def _normalize(shares: NDArray) -> None:
    total = 0.0
    for share in shares:
        total += share
    for goal in range(len(shares)):
        shares[goal] /= total


def _first_memory(batch: int) -> NDArray[np.float64]:
    """Make the memory (batch, 6): each class's bias, seconds of evidence, and mean `moving`."""
    memory = np.zeros((batch, 6))
    memory[:, _LATELY] = MOVING_LATELY
    return memory


@kernel()
def _activity(memory: NDArray, moving: float, dt_s: float) -> float:
    """Return the weight of the last `dt_s` seconds as evidence, from 0 to 1."""
    memory[_LATELY] -= math.expm1(-dt_s / LATELY_S) * (moving - memory[_LATELY])
    lately = (memory[_LATELY] - RESTING_LATELY) / (MOVING_LATELY - RESTING_LATELY)
    return min(max(moving / MOVING, 0.0), 1.0) * min(max(lately, 0.0), 1.0)


@kernel()
def _remove_bias(
    memory: NDArray, probabilities: NDArray, known: NDArray, seconds: float, unbiased: NDArray
) -> None:
    """Set `unbiased` (4,), and move the bias so that all classes are equally common.

    The bias is not learnt from what the belief expects: a wrong belief would then confirm itself.
    """
    total = count = 0.0
    for index in range(4):
        log_share = math.log(probabilities[index] + FLOOR) - memory[_BIAS + index]
        unbiased[index] = known[index] * math.exp(SHARPNESS * log_share)
        total, count = total + unbiased[index], count + known[index]
    memory[_HEARD_S] += seconds
    rate = seconds / min(FIRST_BIAS_S + memory[_HEARD_S], BIAS_S)
    for index in range(4):
        unbiased[index] /= total
        bias = memory[_BIAS + index] + rate * (count * unbiased[index] - known[index])
        memory[_BIAS + index] = min(max(bias, -MOST_BIAS), MOST_BIAS)
