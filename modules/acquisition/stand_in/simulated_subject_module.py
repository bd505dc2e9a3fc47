"""The simulated person as a source of EEG."""

import numpy as np
from numpy.typing import NDArray

from main.api import InputError, StreamSpec, param
from modules.acquisition.stand_in.electrodes import electrode_position
from modules.acquisition.stand_in.simulated_artifact import Artifact, Kind
from modules.acquisition.stand_in.simulator import Simulator
from modules.acquisition.stand_in.stand_in_module import StandInSubject
from modules.channels import OPENBCI_CHANNELS, channel_key, match_channels
from modules.labels import Cue


class SimulatedSubject(StandInSubject):
    """Simulate a person who steers the cursor by imagining movements."""

    channels: list[str] = param(list(OPENBCI_CHANNELS), "Electrodes, by their 10-10 names.")
    rate_hz: float = param(125.0, "Sampling rate.", unit="Hz", ge=1, le=20_000)
    mains_hz: float = param(60.0, "Frequency of the mains hum; 0 for none.", unit="Hz", ge=0)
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
        self.eeg.declare(StreamSpec(tuple(self.channels), self.rate_hz, unit="uV"))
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
        )

    def produce(self, count: int, intention: Cue) -> NDArray:
        if waiting := self.context.control.waiting:
            self._simulator.postpone_shift(count)
        samples = self._simulator.generate(count, intention)
        if self._artifact and not waiting:
            self._artifact.add_to(samples)
        return samples
