"""EEG of a simulated person who imagines moving their hands and feet, or looks at a flicker.

The sources in the head, and how each reaches an electrode, do not depend on a session's seed.
So a decoder that was trained in one session fits the next.
"""

import math
import zlib
from collections.abc import Mapping, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.stand_in.electrodes import electrode_position
from modules.acquisition.stand_in.looking import RESPONSE_UNDER, RESPONSE_UV, FlickerResponse
from modules.channels import channel_key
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


class Rhythm(NamedTuple):
    """Narrow-band activity under an electrode. `rms_uv` is measured there, at rest."""

    under: str
    frequency_hz: float
    bandwidth_hz: float
    rms_uv: float


RHYTHMS = (
    *(Rhythm("C3", 11.0, 2.0, 11.0), Rhythm("C3", 21.0, 5.0, 6.0)),  # right hand: mu and beta
    *(Rhythm("C4", 11.0, 2.0, 11.0), Rhythm("C4", 21.0, 5.0, 6.0)),  # left hand
    *(Rhythm("Cz", 12.0, 2.0, 8.0), Rhythm("Cz", 24.0, 5.0, 5.0)),  # feet
    *(Rhythm("PO3", 9.5, 1.0, 8.0), Rhythm("PO4", 9.5, 1.0, 8.0)),  # visual alpha
)

_WEAKENED, _SURROUND = 0.48, 1.22
_GAINS = {
    Cue.RIGHT: {"C3": _WEAKENED},
    Cue.LEFT: {"C4": _WEAKENED},
    Cue.UP: {"C3": _WEAKENED, "C4": _WEAKENED},
    Cue.DOWN: {"Cz": _WEAKENED, "C3": _SURROUND, "C4": _SURROUND},
}

BACKGROUND_SOURCES = 32
_BACKGROUND_UV = 7.0
"""Each source's amplitude density at 1 Hz, in microvolts per root hertz."""
_BLINK_UV = 250.0
_CORTEX_SPREAD, _EYE_SPREAD = math.radians(22), math.radians(28)


class Contacts(NamedTuple):
    """The properties of each electrode's contact with the skin, as arrays of (channels,)."""

    offset_uv: NDArray[np.float64]
    hum_uv: NDArray[np.float64]
    drift_period_s: NDArray[np.float64]
    """Signed: the sign says which way the drift starts."""


def rhythm_gains(intention: Cue) -> NDArray[np.float64]:
    """Each rhythm's amplitude relative to rest. Imagining a limb weakens its area's rhythms."""
    gains = _GAINS.get(intention, {})
    return np.array([gains.get(rhythm.under, 1.0) for rhythm in RHYTHMS])


def contacts_of(channels: Sequence[str]) -> Contacts:
    draws = np.array(
        [
            np.random.default_rng(zlib.crc32(channel_key(name).encode())).uniform(-1, 1, 3)
            for name in channels
        ]
    )
    offset, hum, drift = draws.T
    return Contacts(20_000 * offset, 8 + 5 * hum, np.copysign(300, drift) + 600 * drift)


def mixing_matrix(
    channels: Sequence[str], shift_deg: float = 0.0, looking: bool = False
) -> NDArray[np.float64]:
    """Microvolts for a unit of each source: (channels, background + rhythms + blink).

    `shift_deg` slides the cap over the head towards the right ear. With `looking`, the two sources
    of the response to flicker come first.
    """
    cos, sin = math.cos(math.radians(shift_deg)), math.sin(math.radians(shift_deg))
    slide = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    electrodes = np.array([electrode_position(name) for name in channels]) @ slide

    def reach(sources: Sequence[NDArray], spread: float) -> NDArray:
        angles = np.arccos(np.clip(electrodes @ np.transpose(sources), -1, 1))
        return np.exp(-0.5 * (angles / spread) ** 2)

    rhythms = [electrode_position(rhythm.under) for rhythm in RHYTHMS]
    visual = RESPONSE_UV * reach([*map(electrode_position, RESPONSE_UNDER)], _CORTEX_SPREAD)
    return np.hstack(
        [
            *([visual] if looking else []),
            _BACKGROUND_UV * reach(_spread_evenly(BACKGROUND_SOURCES), _CORTEX_SPREAD),
            [rhythm.rms_uv for rhythm in RHYTHMS] * reach(rhythms, _CORTEX_SPREAD),
            _BLINK_UV * reach([electrode_position("Nz")], _EYE_SPREAD),
        ]
    )


def _spread_evenly(count: int) -> list[NDArray]:
    """Points on the upper half of the unit sphere, along a golden-angle spiral."""
    height = (np.arange(count) + 0.5) / count
    azimuth = np.arange(count) * math.pi * (3 - math.sqrt(5))
    radius = np.sqrt(1 - height**2)
    return list(np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height]))


class Simulator:
    """Pink background, rhythms that follow the intention, blinks, mains hum and offsets.

    The samples depend only on `rng` and on each sample's intention, not on how many are asked
    for at once. `drift` is the fraction by which each electrode's gain and offset wander over
    minutes. At `shift_at_s` the cap slides sideways by `shift_deg` (18 is one 10-10 position).

    Given `flicker_hz`, the person imagines nothing, and looks at the intended direction's patch.
    The two strengths scale the effects of imagery and of flicker; at 0 there is none.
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
        imagery_strength: float = 1.0,
        flicker_hz: Mapping[str, float] | None = None,
        flicker_strength: float = 1.0,
    ) -> None:
        self._rng = rng
        self._rate_hz = float(rate_hz)
        self._drift = float(drift)
        self._mains_hz = float(mains_hz) if mains_hz < rate_hz / 2 else 0.0
        self._shift_at_s = math.inf if shift_at_s is None else float(shift_at_s)
        self._mixings = np.stack(
            [mixing_matrix(channels, shift, bool(flicker_hz)) for shift in (0.0, shift_deg)]
        )
        self._contacts = np.array(contacts_of(channels))
        self._channels, self._sources = mixing_matrix(channels).shape
        self._response, self._flicker_strength = None, flicker_strength
        if flicker_hz:
            own_rng = np.random.default_rng(rng.integers(2**63))
            self._response, imagery_strength = FlickerResponse(flicker_hz, rate_hz, own_rng), 0.0

        self._pink_filters = _pink_filters(rate_hz)
        self._pink = np.zeros((BACKGROUND_SOURCES, len(_PINK_CORNERS_HZ)))
        self._resonators = _resonators(rate_hz)
        self._rhythms = np.zeros(len(RHYTHMS), np.complex128)
        self._gains_for = {cue: rhythm_gains(cue) ** imagery_strength for cue in Cue}
        self._gains = rhythm_gains(Cue.STILL)
        self._blink_threshold = -NormalDist().inv_cdf(min(0.5, 1 / (_BLINK_INTERVAL_S * rate_hz)))
        self._blink_left_s = np.zeros(1)

        # The filters start empty. Running them in also compiles the kernels.
        self._count = -math.ceil(_SETTLING_S * rate_hz)
        self.generate(-self._count, Cue.STILL, False)

    def postpone_shift(self, count: int) -> None:
        """Let the cap slip `count` samples later."""
        self._shift_at_s += count / self._rate_hz

    def generate(self, count: int, intention: Cue, flickering: bool = True) -> NDArray[np.float32]:
        """The next `count` samples under one intention: (samples, channels), microvolts.

        Unless `flickering`, any patches are steady.
        """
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
        if self._response:
            response = self._response.generate(count, intention, flickering)
            rows = np.hstack([self._flicker_strength * response, rows])
        samples = np.empty((count, self._channels), np.float32)
        _record(
            rows,
            self._mixings,
            self._contacts,
            self._count,
            rate_hz,
            self._mains_hz,
            self._drift,
            self._shift_at_s,
            samples,
        )
        self._count += count
        return samples


def _pink_filters(rate_hz: float) -> NDArray[np.float64]:
    """Poles and input weights, (2, corners), for a density near 1 at 1 Hz whatever the rate."""
    poles = np.exp(-2 * np.pi * _PINK_CORNERS_HZ / rate_hz)
    return np.array([poles, 0.5 * (1 - poles) * np.sqrt(rate_hz / 2 / _PINK_CORNERS_HZ)])


def _resonators(rate_hz: float) -> NDArray[np.complex128]:
    """Poles and input weights, (2, rhythms), for a real part of unit variance."""
    frequency = np.array([rhythm.frequency_hz for rhythm in RHYTHMS])
    bandwidth = np.array([rhythm.bandwidth_hz for rhythm in RHYTHMS])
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
