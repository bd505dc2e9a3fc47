"""The simulated person's response to flickering patches (SSVEP)."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from modules.kernel import kernel
from modules.labels import CLASS_CUES, Cue

RESPONSE_UNDER = ("Oz", "POz")
"""Where the response at the frequency, and that at its double, are largest."""
RESPONSE_UV = (8.0, 3.2)
"""Their amplitudes there, for a patch that flickers at `_REFERENCE_HZ`.

They are larger than a person's, as the simulated background is, so that the two are as hard to
tell apart.
"""

_REFERENCE_HZ = 15.0
_LATENCY_S = 0.1
"""From the eye to the cortex. The time to react and to move the eyes is in `Intent`."""
_RISE_S = 0.2
_UNATTENDED = 0.1
"""The response to a patch that is not looked at, as a share of the full one."""
_ATTENTION_S = 2.0
_ATTENTION_SPREAD = 0.35
"""The response waxes and wanes: this is the standard deviation of its logarithm."""


class FlickerResponse:
    """Two sources that follow the patches, one at their frequencies and one at the doubles.

    Like the background, the response is smaller at higher frequencies.
    """

    def __init__(
        self, flicker_hz: Mapping[str, float], rate_hz: float, rng: np.random.Generator
    ) -> None:
        self._rate_hz, self._rng = float(rate_hz), rng
        self._cues = np.array([CLASS_CUES[name] for name in flicker_hz])
        patches_hz = np.array(list(flicker_hz.values()), np.float64)[:, None]
        self._hz = patches_hz * (1, 2)
        # An amplifier removes what lies above half of its rate.
        self._sizes = np.sqrt(_REFERENCE_HZ / patches_hz) * (self._hz < rate_hz / 2)
        self._on_the_way = np.zeros((round(_LATENCY_S * rate_hz), len(flicker_hz)))
        self._levels = np.zeros(len(flicker_hz))
        self._attention = np.zeros(1)
        self._count = 0

    def generate(self, count: int, looked_at: Cue, flickering: bool) -> NDArray[np.float64]:
        """Return the sources' next `count` samples: (samples, 2), in units of `RESPONSE_UV`."""
        seen = flickering * np.where(self._cues == looked_at, 1.0, _UNATTENDED)
        queue = np.concatenate([self._on_the_way, np.tile(seen, (count, 1))])
        arrived, self._on_the_way = queue[:count], queue[count:]
        sources = np.zeros((count, 2))
        _respond(
            arrived,
            self._rng.standard_normal(count),
            self._hz,
            self._sizes,
            self._levels,
            self._attention,
            self._count,
            self._rate_hz,
            sources,
        )
        self._count += count
        return sources


@kernel()
def _respond(
    arrived: NDArray,
    noise: NDArray,
    hz: NDArray,
    sizes: NDArray,
    levels: NDArray,
    attention: NDArray,
    first_sample: int,
    rate_hz: float,
    sources: NDArray,
) -> None:
    rise = 1 - math.exp(-1 / (_RISE_S * rate_hz))
    memory = math.exp(-1 / (_ATTENTION_S * rate_hz))
    for row in range(len(sources)):
        attention[0] = memory * attention[0] + math.sqrt(1 - memory**2) * noise[row]
        gain = math.exp(_ATTENTION_SPREAD * attention[0])
        time_s = (first_sample + row) / rate_hz - _LATENCY_S
        for patch in range(len(levels)):
            levels[patch] += rise * (arrived[row, patch] - levels[patch])
            for source in range(2):
                wave = math.sin(2 * math.pi * hz[patch, source] * time_s)
                sources[row, source] += gain * levels[patch] * sizes[patch, source] * wave
