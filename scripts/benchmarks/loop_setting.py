"""What the two sides of the loop benchmark are given, and what they hand back."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from modules.copilot.policy import Policy
from modules.decoding.bundle import DecoderBundle

DT_US = 1000
RATE_HZ = 1000.0
TARGETS, DISTANCE, DIAMETER = 8, 0.7, 0.4

RECORD = np.dtype(
    [
        ("decoder_output", "f4", 4),
        ("decoder_h", "f4", 16),
        ("kf_state", "f4", 7),
        ("kf_adapted", "i1"),
        ("copilot_step", "f4", 2),
        ("copilot_charges", "f4", TARGETS + 1),
        ("decoded_pos", "f4", 2),
        ("target_pos", "f4", 2),
        ("trial_index", "i4"),
        ("trial_time", "f4"),
        ("tick_us", "f4"),
    ]
)
"""One tick, under the names that a session gives these things."""


@dataclass(frozen=True, eq=False)
class Setting:
    """Trials are short and the prior is light, so that adaptation soon changes the path."""

    folder: Path
    bundle: DecoderBundle
    policy: Policy
    eeg: NDArray[np.float32]
    """(samples, channels), microvolts."""
    prior_weight_s: float = 1.0
    half_life_s: float = 10.0
    hold_s: float = 0.5
    timeout_s: float = 1.8

    @property
    def decoder(self) -> Path:
        return self.folder / "decoder"

    @property
    def copilot(self) -> Path:
        return self.folder / "copilot"

    @property
    def recording(self) -> Path:
        return self.folder / "eeg.csv"
