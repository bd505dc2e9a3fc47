"""The simulated person: the sources in their head, and how each reaches an electrode.

Nothing here depends on a session's seed, so a decoder trained in one session fits the next.
"""

import math
import zlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.stand_in.electrodes import electrode_position
from modules.channels import channel_key
from modules.labels import Cue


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
    """What belongs to each electrode's contact with the skin: arrays of (channels,)."""

    offset_uv: NDArray[np.float64]
    hum_uv: NDArray[np.float64]
    drift_period_s: NDArray[np.float64]
    """Signed: the sign says which way the drift starts."""


def rhythm_gains(intention: Cue) -> NDArray[np.float64]:
    """Each rhythm's amplitude relative to rest. Imagining a limb weakens its area's rhythms."""
    gains = _GAINS.get(intention, {})
    return np.array([gains.get(rhythm.under, 1.0) for rhythm in RHYTHMS])


def contacts(channels: Sequence[str]) -> Contacts:
    draws = np.array(
        [
            np.random.default_rng(zlib.crc32(channel_key(name).encode())).uniform(-1, 1, 3)
            for name in channels
        ]
    )
    offset, hum, drift = draws.T
    return Contacts(20_000 * offset, 8 + 5 * hum, np.copysign(300, drift) + 600 * drift)


def mixing(channels: Sequence[str], shift_deg: float = 0.0) -> NDArray[np.float64]:
    """Microvolts for a unit of each source: (channels, background + rhythms + blink).

    `shift_deg` slides the cap over the head towards the right ear.
    """
    cos, sin = math.cos(math.radians(shift_deg)), math.sin(math.radians(shift_deg))
    slide = np.array([[cos, 0, -sin], [0, 1, 0], [sin, 0, cos]])
    electrodes = np.array([electrode_position(name) for name in channels]) @ slide

    def reach(sources: Sequence[NDArray], spread: float) -> NDArray:
        angles = np.arccos(np.clip(electrodes @ np.transpose(sources), -1, 1))
        return np.exp(-0.5 * (angles / spread) ** 2)

    rhythms = [electrode_position(rhythm.under) for rhythm in RHYTHMS]
    return np.hstack(
        [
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
