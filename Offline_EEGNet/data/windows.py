"""Labelled windows of a long signal, cut out only when they are needed."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from modules.decoding.frontend import DEFAULT_RATE_HZ
from modules.labels import CLASSES, LABELS, REST

RATE_HZ = DEFAULT_RATE_HZ
WINDOW_SAMPLES = round(RATE_HZ)
MOTOR_BAND_HZ = (8.0, 30.0)
REST_LABEL = LABELS.index(REST)

_WINDOWS_AT_ONCE = 256
_COVARIANCE_STEP = 25
"""Windows that are closer together tell a covariance nothing new."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Stretches of `length` samples. They overlap, so they share one copy of the `signal`."""

    signal: NDArray[np.float32]
    """(samples, channels): every recording, end to end."""
    length: int
    starts: NDArray
    """(windows,) first samples."""
    labels: NDArray
    """(windows,) indices into `LABELS`, which begins with `CLASSES`."""
    trials: NDArray
    """(windows,) the number of the trial that each lies in."""

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def channels(self) -> int:
        return self.signal.shape[1]

    def where(self, keep: NDArray) -> "Windows":
        """The windows for which `keep` (windows,) is true."""
        return replace(
            self, starts=self.starts[keep], labels=self.labels[keep], trials=self.trials[keep]
        )

    def thinned(self, step: int = _COVARIANCE_STEP) -> "Windows":
        """Keep the windows that start a multiple of `step` samples after their trial's first."""
        _, firsts, trials = np.unique(self.trials, return_index=True, return_inverse=True)
        return self.where((self.starts - self.starts[firsts][trials]) % step == 0)

    def take(self, indices: NDArray | slice) -> NDArray[np.float32]:
        """A new array of (windows, channels, samples)."""
        every = sliding_window_view(self.signal, self.length, axis=0)
        return np.ascontiguousarray(every[self.starts[indices]])

    def batches(self) -> Iterator[NDArray[np.float32]]:
        """Yield every window in order, in batches that keep memory small."""
        for first in range(0, len(self), _WINDOWS_AT_ONCE):
            yield self.take(slice(first, first + _WINDOWS_AT_ONCE))


def scored_classes(trained: Collection[str]) -> tuple[str, ...]:
    """List the classes that a decoder chooses among: its directions, or its only one and rest."""
    directions = tuple(name for name in CLASSES if name in trained)
    return directions if len(directions) > 1 else (*directions, REST)
