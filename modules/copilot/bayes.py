"""`bayes` at a sureness of 0: it infers the goal from the user's heading, and pulls at once."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.copilot.layout import TargetLayout
from modules.kernel import kernel
from modules.task.targets import Point

CONCENTRATION = 2.0
"""Of the von Mises distribution of headings about the goal's direction, at full speed."""
EVIDENCE_S = 0.15
"""A decoder's errors last: this much movement counts as one independent heading."""
SWITCHES_PER_S = 0.05
"""How often the user is taken to change their mind. No goal is ever ruled out."""
ARRIVAL_DISTANCE = 0.1
"""Within about this distance, the direction to a target says little about the heading."""
FULL_CHARGE = 0.6
"""The charge of a certain goal. At 1, the pull would throw the cursor across the target."""


class BayesCopilot:
    """Keeps a belief over the targets for each of `batch` users, updated every `dt_s` seconds."""

    def __init__(self, layout: TargetLayout, dt_s: float, batch: int = 1) -> None:
        self._positions = layout.positions
        self._evidence = dt_s / EVIDENCE_S
        self._switch = -math.expm1(-SWITCHES_PER_S * dt_s)
        self._beliefs = list(np.zeros((batch, len(self._positions))))
        self._starting = [True] * batch

    def act(self, cursor: NDArray, velocity: NDArray, trial_ended: NDArray) -> NDArray:
        """Charges (n, targets + 1) for cursors and velocities (n, 2), and flags (n,)."""
        charges = np.zeros((len(cursor), len(self._positions)))
        seen = zip(cursor.tolist(), velocity.tolist(), trial_ended.tolist(), charges, strict=True)
        for user, own in enumerate(seen):
            self.act_for(user, *own)
        return charges

    def act_for(
        self, user: int, cursor: Point, velocity: Point, trial_ended: bool, charges: NDArray
    ) -> None:
        """Set one user's `charges` (targets + 1,).

        They grow with confidence, and sum to less than 1: a copilot in doubt hardly pulls.
        """
        starting, self._starting[user] = self._starting[user], bool(trial_ended)
        if trial_ended:
            # The cursor may be put back after a trial, so the next one starts a step later.
            charges[:] = 0
            return
        belief, rates = self._beliefs[user], (self._evidence, self._switch)
        _update(belief, starting, self._positions, *cursor, *velocity, *rates, charges)


@kernel()
def _update(
    belief: NDArray,
    starting: bool,
    positions: NDArray,
    x: float,
    y: float,
    velocity_x: float,
    velocity_y: float,
    evidence: float,
    switch: float,
    charges: NDArray,
) -> None:
    if starting:
        _start(belief, positions, x, y)
    chance, speed = 1 / len(belief), max(1.0, math.hypot(velocity_x, velocity_y))
    for goal in range(len(belief)):
        to_x, to_y = positions[goal, 0] - x, positions[goal, 1] - y
        fit = heading_log_likelihood(to_x, to_y, velocity_x / speed, velocity_y / speed)
        belief[goal] = ((1 - switch) * belief[goal] + switch * chance) * math.exp(evidence * fit)
    confidence = (_normalize(belief) - chance) / (1 - chance)
    for goal in range(len(belief)):
        charges[goal] = FULL_CHARGE * confidence * belief[goal]


@kernel()
def _start(belief: NDArray, positions: NDArray, x: float, y: float) -> None:
    """Nobody is sent to where they already are; any other goal is as likely as the next."""
    nearest = math.inf
    for goal in range(len(belief)):
        belief[goal] = (positions[goal, 0] - x) ** 2 + (positions[goal, 1] - y) ** 2
        nearest = min(nearest, belief[goal])
    for goal in range(len(belief)):
        belief[goal] = 1e-3 if belief[goal] == nearest else 1.0
    _normalize(belief)


@kernel()
def _normalize(belief: NDArray) -> float:
    """Make it sum to 1, and return its largest part."""
    total = largest = 0.0
    for part in belief:
        total, largest = total + part, max(largest, part)
    for goal in range(len(belief)):
        belief[goal] /= total
    return largest / total


@kernel()
def heading_log_likelihood(to_x: float, to_y: float, velocity_x: float, velocity_y: float) -> float:
    """Of the heading under a goal, against a heading at random. Slow movement says less."""
    scale = CONCENTRATION / math.sqrt(to_x**2 + to_y**2 + ARRIVAL_DISTANCE**2)
    mean_x, mean_y = scale * to_x, scale * to_y
    # The series of the Bessel function I0, which is within 0.1% up to a concentration of 2.
    quarter = (mean_x**2 + mean_y**2) * (velocity_x**2 + velocity_y**2) / 4
    normalizer = 1 + quarter * (1 + quarter / 4 * (1 + quarter / 9))
    return mean_x * velocity_x + mean_y * velocity_y - math.log(normalizer)
