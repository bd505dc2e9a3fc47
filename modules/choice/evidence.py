"""Turning a round's decoder outputs into evidence, less the decoder's bias."""

import numpy as np
from numpy.typing import NDArray

_LEAST_SHARE = 0.02
"""It is added to each probability, so that one overconfident window cannot decide a round."""
IMAGERY_WEIGHT_S, FLICKER_WEIGHT_S = 3.5, 2.0
"""The length of EEG whose mean log-probability counts once. With flicker, one window is often a
whole round, and the chooser's middle sharpness takes its probabilities as they are."""
_PRIOR_ROUNDS, _MEMORY_ROUNDS = 8, 100


class RoundEvidence:
    """The mean log-probability of each class in a round, weighted by the length of its EEG.

    The questions make every class equally likely, so the mean over earlier rounds is the decoder's
    bias, and is taken off with no labels.

    Parameters
    ----------
    classes : int
    window_s : float
        The length of the decoder's window.
    full_weight_s : float
        The length of EEG whose mean log-probability counts once.

    Attributes
    ----------
    heard_s : float
        The time over which this round's windows were taken.
    """

    def __init__(
        self, classes: int, window_s: float, full_weight_s: float = IMAGERY_WEIGHT_S
    ) -> None:
        self._window_s, self._full_weight_s = window_s, full_weight_s
        self._sum, self._bias = np.zeros(classes), np.zeros(classes)
        self._rounds = _PRIOR_ROUNDS
        self.heard_s = 0.0

    def hear(self, shares: NDArray, elapsed_s: float) -> None:
        """Add one window's shares of the classes, shape (classes,). Useless ones are ignored."""
        total = shares.sum()
        if np.isfinite(total) and total > 0:
            self._sum += elapsed_s * np.log(shares.clip(min=0) / total + _LEAST_SHARE)
            self.heard_s += elapsed_s

    @property
    def evidence(self) -> NDArray[np.float64]:
        """Log-probabilities up to a constant, shape (classes,). They are 0 if nothing was heard."""
        if not self.heard_s:
            return np.zeros_like(self._sum)
        weight = (self._window_s + self.heard_s) / self._full_weight_s
        return weight * (self._sum / self.heard_s - self._bias)

    def finish(self) -> None:
        """Learn the bias from this round, and begin the next."""
        if self.heard_s:
            self._rounds = min(self._rounds + 1, _MEMORY_ROUNDS)
            self._bias += (self._sum / self.heard_s - self._bias) / self._rounds
        self.discard()

    def discard(self) -> None:
        """Forget this round."""
        self._sum[:] = 0
        self.heard_s = 0.0
