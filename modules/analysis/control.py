"""Whether a participant's selections were right more often than chance allows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class SelectionCount(NamedTuple):
    """The selections of one session. A time-out is no selection."""

    right: int
    wrong: int
    choices: float
    """How many targets could be selected: 1 over the chance that a guess is right."""


def chance_of(counts: Sequence[SelectionCount]) -> float:
    """Return the chance of at least so many right selections, if each were a blind guess.

    This is the exact one-sided binomial test, extended to sessions with different `choices`.
    """
    distribution = np.ones(1)
    for right, wrong, choices in counts:
        for _ in range(right + wrong):
            distribution = np.convolve(distribution, [1 - 1 / choices, 1 / choices])
    return min(1.0, float(distribution[sum(count.right for count in counts) :].sum()))
