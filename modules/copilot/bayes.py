"""A copilot that needs no training: it infers the goal from where the user is heading."""

import numpy as np
from numpy.typing import NDArray

from modules.copilot.layout import TargetLayout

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
        self._switch = -np.expm1(-SWITCHES_PER_S * dt_s)
        self._chance = 1 / len(self._positions)
        self._belief = np.full((batch, len(self._positions)), self._chance)
        self._starting = np.ones(batch, bool)

    def act(self, cursor: NDArray, velocity: NDArray, trial_ended: NDArray) -> NDArray:
        """Charges (n, targets + 1) for cursors and velocities (n, 2), and flags (n,).

        They grow with confidence, and sum to less than 1: a copilot in doubt hardly pulls.
        """
        offsets = self._positions - cursor[:, None]
        squared = (offsets**2).sum(axis=-1)
        if self._starting.any():
            # Nobody is sent to where they already are.
            nearest = squared == squared.min(axis=1, keepdims=True)
            self._belief[self._starting] = np.where(nearest, 1e-3, 1)[self._starting]
            self._belief /= self._belief.sum(axis=1, keepdims=True)
        belief = (1 - self._switch) * self._belief + self._switch * self._chance
        belief *= np.exp(self._evidence * _log_likelihood(offsets, squared, velocity))
        self._belief = belief / belief.sum(axis=1, keepdims=True)
        # The cursor may be put back after a trial, so the next one starts a step later.
        self._starting = np.array(trial_ended, bool)
        self._belief[self._starting] = self._chance
        confidence = (self._belief.max(axis=1, keepdims=True) - self._chance) / (1 - self._chance)
        return FULL_CHARGE * confidence * self._belief


def _log_likelihood(offsets: NDArray, squared: NDArray, velocity: NDArray) -> NDArray:
    """Of the heading under each goal, against a heading at random. Slow movement says less."""
    velocity = velocity / np.maximum(1, np.hypot(velocity[:, :1], velocity[:, 1:]))
    means = offsets * (CONCENTRATION / np.sqrt(squared + ARRIVAL_DISTANCE**2))[..., None]
    kappa_squared = (means**2).sum(axis=-1) * (velocity**2).sum(axis=-1, keepdims=True)
    # The series of the Bessel function I0, which is within 0.1% up to a concentration of 2.
    quarter = kappa_squared / 4
    normalizer = 1 + quarter * (1 + quarter / 4 * (1 + quarter / 9))
    return (means * velocity[:, None]).sum(axis=-1) - np.log(normalizer)
