"""What alignment keeps of the training EEG, as it is stored with a decoder."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.bands import MOST_COMPONENTS, check_bands

SETTINGS = (
    "block_samples",
    "half_life_blocks",
    "prior_blocks",
    "stay",
    "usual_drift",
    "rest_share",
)
BLOCK, HALF_LIFE, PRIOR, STAY, USUAL_DRIFT, REST_SHARE = range(len(SETTINGS))

_ROUNDING = 1e-3
"""More than storing as float32 can change an array, as a share of its size."""


@dataclass(frozen=True, eq=False)
class AlignmentModel:
    """What training saw. Covariances are of the first `m` whitened components."""

    whitening: NDArray
    """(channels, channels), strongest component first."""
    unwhitening: NDArray
    bands: NDArray
    """(bands, 2): edges in cycles a block."""
    states: NDArray
    """(states, bands, m, m): the covariances in each direction, and then at rest."""
    readout: NDArray
    """The same shape: gives each state's share of the time from mean covariances. That of a
    direction is among the directions."""
    readout_bias: NDArray
    """(states,)"""
    settings: NDArray
    """The values of `SETTINGS`. `stay` draws the rotation towards none. The further that EEG lies
    beyond `usual_drift` from every mix of states, the less the shares are trusted, and the more
    `rest_share` is assumed."""

    def check(self, channels: int) -> None:
        """Refuse arrays that cannot align `channels`."""
        states, bands, size = (*self.states.shape, 0, 0, 0)[:3]
        square, stack = (channels, channels), (states, bands, size, size)
        wanted = [square, square, (bands, 2), stack, stack, (states,), (len(SETTINGS),)]
        fits = [array.shape for array in vars(self).values()] == wanted
        if not (fits and states > 1 and bands and 0 < size <= min(channels, MOST_COMPONENTS)):
            raise InputError(f"Its alignment does not take {channels} channels.")
        positive = (self.settings[:REST_SHARE] > 0).all() and self.settings[HALF_LIFE] >= 1
        if not (positive and 0 <= self.settings[REST_SHARE] <= 1):
            raise InputError("The settings of its alignment are damaged.")
        check_bands(self.bands, int(self.settings[BLOCK]))
        undone = self.whitening.astype(float) @ self.unwhitening
        if not np.allclose(undone, np.eye(channels), atol=_ROUNDING):
            raise InputError("The whitening of its alignment cannot be undone.")
        matrices = self.states.astype(float)
        values, slack = np.linalg.eigvalsh(matrices), _ROUNDING * np.abs(matrices).max()
        symmetric = np.allclose(matrices, matrices.swapaxes(2, 3), atol=slack)
        if not (symmetric and values.min() > -slack):
            raise InputError("The states of its alignment are not covariances.")
