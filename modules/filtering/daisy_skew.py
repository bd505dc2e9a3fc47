"""Undoing the 4 ms, half a sample, by which a Daisy's inputs lag those of its Cyton."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from modules.filtering.iir import SosFilter

LATE_CHANNELS_KEY = "late_channels"
"""In the `info` of a board's `link_status`: the names of the Daisy's inputs."""

_POLE = 0.36
_HALF_SAMPLE_DELAY = (_POLE, 1.0, 0.0, 1.0, _POLE, 0.0)
"""An all-pass section. At 125 Hz it delays by 4 ms, to within 0.5 ms up to 30 Hz."""


class Deskewer:
    """Delays the other channels to match the `late` ones. No amplitude changes."""

    def __init__(self, channels: Sequence[str], late: Collection[str]) -> None:
        self._early = np.flatnonzero([name not in late for name in channels])
        self._delay = SosFilter(_HALF_SAMPLE_DELAY, len(self._early))

    def apply(self, samples: NDArray[np.float32]) -> None:
        """Change the next (samples, channels) in place."""
        samples[:, self._early] = self._delay.process(samples[:, self._early])
