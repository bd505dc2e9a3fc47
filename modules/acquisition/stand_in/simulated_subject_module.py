"""The simulated person as a source of EEG."""

import math
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, StreamSpec, param
from modules.acquisition.stand_in.electrodes import electrode_position
from modules.acquisition.stand_in.simulator import Simulator
from modules.acquisition.stand_in.stand_in_module import StandInSubject
from modules.channels import OPENBCI_CHANNELS, channel_key, match_channels
from modules.labels import Cue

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


class SimulatedSubject(StandInSubject):
    """Simulate a person who steers the cursor by imagining movements, or looking at a flicker."""

    channels: list[str] = param(list(OPENBCI_CHANNELS), "Electrodes, by their 10-10 names.")
    rate_hz: float = param(125.0, "Sampling rate.", unit="Hz", ge=1, le=20_000)
    mains_hz: float = param(60.0, "Frequency of the mains hum; 0 for none.", unit="Hz", ge=0)
    imagery_strength: float = param(
        1.0, "How much imagery changes its rhythms; 0 is a person whom imagery fails.", ge=0, le=5
    )
    flicker_strength: float = param(
        1.0, "The size of its response to flicker; 1 is a middling person's.", ge=0, le=100
    )
    drift: float = param(
        0.0, "Fraction by which each electrode's gain and offset wander over minutes.", ge=0, lt=1
    )
    shift_at_s: float | None = param(None, "When the cap slips; by default never.", unit="s", ge=0)
    shift_deg: float = param(
        18.0,
        "How far the cap slips to the right; 18 is one position.",
        unit="degrees",
        ge=-90,
        le=90,
    )
    artifact: Kind | None = param(
        None, "An artifact to add: ten spikes a second, a swing at 5 Hz, or muscle at 20-60 Hz."
    )
    artifact_at_s: float = param(60.0, "When the artifact begins.", unit="s", ge=0, le=1e9)
    artifact_s: float = param(2.0, "How long it lasts.", unit="s", gt=0, le=1e9)
    artifact_uv: float = param(
        500.0, "Its peak; for muscle, its root mean square.", unit="uV", gt=0, le=1e9
    )
    artifact_channels: list[str] | None = param(None, "The channels that it reaches. Default: all.")

    def prepare(self) -> None:
        keys = {channel_key(name) for name in self.channels}
        if not keys or len(keys) < len(self.channels):
            raise InputError("'channels' must name at least one electrode, and each only once.")
        for name in self.channels:
            electrode_position(name)  # Refuses an unknown name before anything starts.
        touched = np.zeros(len(self.channels), bool)
        names = self.channels if self.artifact_channels is None else self.artifact_channels
        touched[match_channels(names, self.channels, "The simulated subject")] = True
        self._artifact = self.artifact and Artifact(
            self.artifact,
            self.artifact_at_s,
            self.artifact_s,
            self.artifact_uv,
            touched,
            self.rate_hz,
        )
        info: dict[str, Any] = {"stand_in": "simulated"}
        if self.mains_hz:
            info["mains_hz"] = self.mains_hz
        self.eeg.declare(StreamSpec(tuple(self.channels), self.rate_hz, unit="uV", info=info))
        self.facts["stand_in"] = "simulated"

    def setup(self) -> None:
        super().setup()
        self._simulator = Simulator(
            self.channels,
            self.rate_hz,
            self.context.rng(),
            mains_hz=self.mains_hz,
            drift=self.drift,
            shift_at_s=self.shift_at_s,
            shift_deg=self.shift_deg,
            imagery_strength=self.imagery_strength,
            flicker_hz=self._flicker_hz,
            flicker_strength=self.flicker_strength,
        )

    def produce(self, count: int, intention: Cue) -> NDArray:
        if waiting := self.context.control.waiting:
            self._simulator.postpone_shift(count)
        samples = self._simulator.generate(count, intention, not self._paused)
        if self._artifact and not waiting:
            self._artifact.add_to(samples)
        return samples
