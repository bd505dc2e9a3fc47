"""EEG of a simulated person who imagines moving their hands and feet."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.stand_in import head
from modules.kernel import kernel
from modules.labels import Cue

_PINK_CORNERS_HZ = np.array([0.5, 2.0, 8.0, 32.0])
"""One-pole filters at these corners, weighted by 1 / sqrt(corner), sum to a 1/f spectrum."""
_RESPONSE_S = 0.15
"""The time constant with which rhythms follow a new intention."""
_BLINK_S = 0.3
_BLINK_INTERVAL_S = 6.0
_SENSOR_UV_PER_ROOT_HZ = 0.25
_SETTLING_S = 1.0


class Simulator:
    """Pink background, rhythms that follow the intention, blinks, mains hum and offsets.

    The samples depend only on `rng` and on each sample's intention, not on how many are asked
    for at once. `drift` is the fraction by which each electrode's gain and offset wander over
    minutes. At `shift_at_s` the cap slides sideways by `shift_deg` (18 is one 10-10 position).
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: float,
        rng: np.random.Generator,
        *,
        mains_hz: float = 60.0,
        drift: float = 0.0,
        shift_at_s: float | None = None,
        shift_deg: float = 18.0,
    ) -> None:
        self._rng = rng
        self._rate_hz = float(rate_hz)
        self._drift = float(drift)
        self._mains_hz = float(mains_hz) if mains_hz < rate_hz / 2 else 0.0
        self._shift_at_s = math.inf if shift_at_s is None else float(shift_at_s)
        self._mixings = np.stack([head.mixing(channels), head.mixing(channels, shift_deg)])
        self._contacts = np.array(head.contacts(channels))
        self._channels, self._sources = self._mixings.shape[1:]

        self._pink_filters = _pink_filters(rate_hz)
        self._pink = np.zeros((head.BACKGROUND_SOURCES, len(_PINK_CORNERS_HZ)))
        self._resonators = _resonators(rate_hz)
        self._rhythms = np.zeros(len(head.RHYTHMS), np.complex128)
        self._gains_for = {cue: head.rhythm_gains(cue) for cue in Cue}
        self._gains = head.rhythm_gains(Cue.STILL)
        self._blink_threshold = -NormalDist().inv_cdf(min(0.5, 1 / (_BLINK_INTERVAL_S * rate_hz)))
        self._blink_left_s = np.zeros(1)

        # The filters start empty. Running them in also compiles the kernels.
        self._count = -math.ceil(_SETTLING_S * rate_hz)
        self.generate(-self._count, Cue.STILL)

    def postpone_shift(self, count: int) -> None:
        """Let the cap slip `count` samples later."""
        self._shift_at_s += count / self._rate_hz

    def generate(self, count: int, intention: Cue) -> NDArray[np.float32]:
        """The next `count` samples under one intention: (samples, channels), microvolts."""
        # A row of white noise for each sample: one value a source, then one a channel.
        # The first three kernels turn their own columns into sources, in place.
        rows = self._rng.standard_normal((count, self._sources + self._channels))
        rate_hz, wanted_gains = self._rate_hz, self._gains_for[intention]
        _shape_background(rows, self._pink_filters, self._pink)
        _shape_rhythms(
            rows,
            len(self._pink),
            self._resonators,
            self._rhythms,
            self._gains,
            wanted_gains,
            rate_hz,
        )
        _shape_blinks(rows, self._sources - 1, self._blink_threshold, self._blink_left_s, rate_hz)
        samples = np.empty((count, self._channels), np.float32)
        _record(
            *(rows, self._mixings, self._contacts, self._count, rate_hz),
            *(self._mains_hz, self._drift, self._shift_at_s, samples),
        )
        self._count += count
        return samples


def _pink_filters(rate_hz: float) -> NDArray[np.float64]:
    """Poles and input weights, (2, corners), for a density near 1 at 1 Hz whatever the rate."""
    poles = np.exp(-2 * np.pi * _PINK_CORNERS_HZ / rate_hz)
    return np.array([poles, 0.5 * (1 - poles) * np.sqrt(rate_hz / 2 / _PINK_CORNERS_HZ)])


def _resonators(rate_hz: float) -> NDArray[np.complex128]:
    """Poles and input weights, (2, rhythms), for a real part of unit variance."""
    frequency = np.array([rhythm.frequency_hz for rhythm in head.RHYTHMS])
    bandwidth = np.array([rhythm.bandwidth_hz for rhythm in head.RHYTHMS])
    poles = np.exp(np.pi * (2j * frequency - bandwidth) / rate_hz)
    weights = np.sqrt(2 * (1 - np.abs(poles) ** 2))
    return np.array([poles, np.where(frequency < rate_hz / 2, weights, 0)])


@kernel()
def _shape_background(rows: NDArray, filters: NDArray, state: NDArray) -> None:
    for row in range(rows.shape[0]):
        for source in range(state.shape[0]):
            noise, total = rows[row, source], 0.0
            for k in range(state.shape[1]):
                state[source, k] = filters[0, k] * state[source, k] + filters[1, k] * noise
                total += state[source, k]
            rows[row, source] = total


@kernel()
def _shape_rhythms(
    rows: NDArray,
    first_column: int,
    resonators: NDArray,
    state: NDArray,
    gains: NDArray,
    wanted_gains: NDArray,
    rate_hz: float,
) -> None:
    response = 1 - math.exp(-1 / (_RESPONSE_S * rate_hz))
    for row in range(rows.shape[0]):
        for k in range(len(state)):
            state[k] = resonators[0, k] * state[k] + resonators[1, k] * rows[row, first_column + k]
            gains[k] += response * (wanted_gains[k] - gains[k])
            rows[row, first_column + k] = gains[k] * state[k].real


@kernel()
def _shape_blinks(
    rows: NDArray, column: int, threshold: float, left_s: NDArray, rate_hz: float
) -> None:
    for row in range(rows.shape[0]):
        if left_s[0] == 0 and rows[row, column] > threshold:
            left_s[0] = _BLINK_S
        rows[row, column] = math.sin(math.pi * left_s[0] / _BLINK_S) ** 2
        left_s[0] = max(0.0, left_s[0] - 1 / rate_hz)


@kernel()
def _record(
    rows: NDArray,
    mixings: NDArray,
    contacts: NDArray,
    first_sample: int,
    rate_hz: float,
    mains_hz: float,
    drift: float,
    shift_at_s: float,
    samples: NDArray,
) -> None:
    """Mix the sources into electrodes, and add what the electrodes and the amplifier add."""
    offset_uv, hum_uv, drift_period_s = contacts[0], contacts[1], contacts[2]
    sources = mixings.shape[2]
    sensor_uv = _SENSOR_UV_PER_ROOT_HZ * math.sqrt(rate_hz / 2)
    for row in range(rows.shape[0]):
        time_s = (first_sample + row) / rate_hz
        mixing = mixings[1 if time_s >= shift_at_s else 0]
        hum = math.sin(2 * math.pi * mains_hz * time_s)
        for channel in range(samples.shape[1]):
            total = offset_uv[channel] + hum_uv[channel] * hum
            for source in range(sources):
                total += mixing[channel, source] * rows[row, source]
            gain = 1 + drift * math.sin(2 * math.pi * time_s / drift_period_s[channel])
            samples[row, channel] = gain * total + sensor_uv * rows[row, sources + channel]
