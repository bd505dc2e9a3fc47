"""EEG in memory, the same whichever file it came from."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Event(NamedTuple):
    """A mark in a recording. Times are seconds from the first sample; a duration may be 0."""

    name: str
    onset_s: float
    duration_s: float


@dataclass(frozen=True)
class Recording:
    """Evenly sampled EEG with its marks."""

    samples: NDArray[np.float32]
    """(samples, channels), microvolts."""
    channels: tuple[str, ...]
    rate_hz: float
    events: tuple[Event, ...] = ()
    format: str = ""
    path: Path | None = None
    warnings: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.rate_hz
