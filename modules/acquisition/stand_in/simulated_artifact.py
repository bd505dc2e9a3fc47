"""An artifact to add to simulated EEG."""

import math
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["spikes", "swing", "muscle"]

SWING_HZ = 5.0
SPIKE_INTERVAL_S = 0.1
_MUSCLE_BAND_HZ = (20.0, 60.0)
_MUSCLE_WAVES = 64


class Artifact:
    """Lasts `seconds` from `at_s`, on the channels that `touched` (channels,) marks.

    `size_uv` is the height of single-sample spikes, the amplitude of a swing, or the root mean
    square of muscle noise. It draws nothing from the session's seed, so the EEG under it is that of
    a clean session.
    """

    def __init__(
        self,
        kind: Kind,
        at_s: float,
        seconds: float,
        size_uv: float,
        touched: NDArray[np.bool_],
        rate_hz: float,
    ) -> None:
        self._kind, self._rate_hz, self._sizes_uv = kind, rate_hz, size_uv * touched
        self._length = max(1, round(seconds * rate_hz))
        self._next = -round(at_s * rate_hz)
        rng, shape = np.random.default_rng(0), (_MUSCLE_WAVES, len(touched))
        self._muscle_hz = rng.uniform(*_MUSCLE_BAND_HZ, shape)
        self._phases = rng.uniform(0, 2 * np.pi, shape)

    def add_to(self, samples: NDArray[np.float32]) -> None:
        """Add its part to the stream's next (samples, channels), in place."""
        first, self._next = self._next, self._next + len(samples)
        for index in range(max(first, 0), min(self._next, self._length)):
            samples[index - first] += self._sizes_uv * self._shape(index)

    def _shape(self, index: int) -> float | NDArray:
        if self._kind == "spikes":
            return float(index % max(2, round(SPIKE_INTERVAL_S * self._rate_hz)) == 0)
        angle = 2 * math.pi * index / self._rate_hz
        if self._kind == "swing":
            return math.sin(SWING_HZ * angle)
        waves = np.sin(self._muscle_hz * angle + self._phases)
        return waves.sum(axis=0) * math.sqrt(2 / _MUSCLE_WAVES)
