"""Following the mains hum of a live stream, from the past alone."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.filtering.mains import LOWEST_RATE_HZ, MAINS_HZ
from modules.kernel import kernel

BLOCK_S = 0.4
"""Under a Hann window of this length, frequencies 5 Hz apart do not leak into each other."""

_FREQUENCIES_HZ = (*MAINS_HZ, 45.0, 55.0)
_MAINS_COUNT = len(MAINS_HZ)
_FLOOR_UV = 1.0
"""Hum is compared with at least this, so that rounding errors and flicker responses are none."""
_STANDING_OUT = 4.0
"""A block speaks for hum if it has this many times the power of every other frequency."""
_PROOF = math.log(1000)
"""The logarithms of those ratios add up over blocks. Noise all but never reaches this sum."""
_SURGE_UV, _SURGE_RATIO = 50.0, 4.0


class HumMeter:
    """Find the mains frequency in raw EEG as it arrives. Any chunking gives the same result.

    Strong hum is found after one block, and weak hum after several. What was found is kept until
    stronger hum at the other frequency is. EEG below `LOWEST_RATE_HZ` never shows any.
    """

    def __init__(self, channels: int, rate_hz: float) -> None:
        self.mains_hz: float | None = None
        self.hum_uv = np.zeros((_MAINS_COUNT, channels))
        """The amplitude of each channel's hum at each of `MAINS_HZ`."""
        self.surged = np.zeros(channels, np.bool_)
        """The channels whose hum has suddenly become strong. The reader clears it."""
        self._waves = _waves(rate_hz)
        self._sums = np.zeros((self._waves.shape[1], channels))
        self._previous = np.full(channels, np.nan)
        self._evidence = np.zeros((_MAINS_COUNT, channels))
        self._position = 0

    @property
    def room(self) -> int:
        """How many more samples it takes to end a block."""
        return len(self._waves) - self._position

    def warm_up(self, no_samples: NDArray) -> None:
        """Compile the kernels, given an empty array of the kind that `take` will be given."""
        self.take(no_samples)
        self._end_block()

    def take(self, samples: NDArray) -> bool:
        """Take the next (samples, channels), in microvolts, and say whether a block has ended."""
        ended = False
        while len(samples) >= (room := self.room):
            _correlate(samples[:room], self._waves, self._position, self._previous, self._sums)
            self._end_block()
            samples, ended = samples[room:], True
        _correlate(samples, self._waves, self._position, self._previous, self._sums)
        self._position += len(samples)
        return ended

    def _end_block(self) -> None:
        known = -1 if self.mains_hz is None else MAINS_HZ.index(self.mains_hz)
        found = _judge(self._sums, self._evidence, self.hum_uv, self.surged, known)
        self.mains_hz = None if found < 0 else MAINS_HZ[found]
        self._position = 0


def _waves(rate_hz: float) -> NDArray[np.float64]:
    """Return a windowed cosine and sine for each frequency, as (a block's samples, 8).

    They are scaled to give a sine's amplitude from the differences between its samples.
    """
    length = max(1, round(BLOCK_S * rate_hz))
    if rate_hz < LOWEST_RATE_HZ:
        return np.zeros((length, 2 * len(_FREQUENCIES_HZ)))
    window = np.hanning(length + 1)[:-1]
    step = 2 * np.pi * np.array(_FREQUENCIES_HZ) / rate_hz
    waves = np.exp(1j * np.outer(np.arange(length), step)) / np.sin(step / 2)
    return (waves * window[:, None] / window.sum()).view(np.float64)


@kernel()
def _correlate(
    samples: NDArray, waves: NDArray, position: int, previous: NDArray, sums: NDArray
) -> None:
    for row in range(len(samples)):
        for channel in range(len(previous)):
            # Differences have no offset.
            step = samples[row, channel] - previous[channel]
            previous[channel] = samples[row, channel]
            if math.isfinite(step):
                for wave in range(len(sums)):
                    sums[wave, channel] += waves[position + row, wave] * step


@kernel()
def _judge(sums: NDArray, evidence: NDArray, hum_uv: NDArray, surged: NDArray, known: int) -> int:
    """Weigh a finished block and empty `sums`. Return the index of the mains, or -1."""
    found, strongest_uv = known, 0.0
    if known >= 0:
        # The margin stops a change back and forth between two hums of about one size.
        for channel in range(len(surged)):
            strongest_uv = max(strongest_uv, 2 * hum_uv[known, channel])
    for channel in range(len(surged)):
        for mains in range(_MAINS_COUNT):
            size_uv, rival_uv = _amplitude(sums, mains, channel), _FLOOR_UV
            for other in range(len(sums) // 2):
                if other != mains:
                    rival_uv = max(rival_uv, _amplitude(sums, other, channel))
            support = math.log((size_uv / rival_uv) ** 2 / _STANDING_OUT + 1e-30)
            evidence[mains, channel] = min(_PROOF, max(0.0, evidence[mains, channel] + support))
            if evidence[mains, channel] < _PROOF:
                hum_uv[mains, channel] = min(hum_uv[mains, channel], size_uv)
                continue
            if size_uv > max(_SURGE_UV, _SURGE_RATIO * hum_uv[mains, channel]):
                surged[channel] = True
            hum_uv[mains, channel] = size_uv
            if size_uv > strongest_uv:
                found, strongest_uv = mains, size_uv
    sums[:] = 0.0
    return found


@kernel(inline="always")
def _amplitude(sums: NDArray, frequency: int, channel: int) -> float:
    return math.hypot(sums[2 * frequency, channel], sums[2 * frequency + 1, channel])
