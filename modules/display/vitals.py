"""The last few seconds of what the operator watches."""

import numpy as np
from numpy.typing import NDArray

from main.signals import StreamSpec
from modules.decoding.origin import DecoderOrigin

HISTORY_S = 5.0
_MAX_TICKS = 2000
_REDRAW_S = 0.04
"""Drawing the traces takes too long to do at every short tick."""


class Vitals:
    """Recent EEG, decoder output and tick times. `version` rises when a redraw is due."""

    def __init__(self, eeg: StreamSpec | None, dt: float) -> None:
        self.spec = eeg
        self.dt = dt
        self.samples_kept = max(2, round(HISTORY_S * eeg.rate_hz)) if eeg else 0
        self.ticks_kept = min(_MAX_TICKS, max(2, round(HISTORY_S / dt)))
        self.eeg: NDArray = np.zeros((0, len(eeg.channels) if eeg else 0), np.float32)
        self.faults: dict[str, int] = {}
        self.probabilities: NDArray | None = None
        self.rest: float | None = None
        """The probability of rest, if the decoder learnt it."""
        self.tick_ms: NDArray = np.zeros(0)
        self.overruns = 0
        self.version = 0
        self._unseen_s = _REDRAW_S

    def add_eeg(self, rows: NDArray) -> None:
        """Append `rows`, of shape (samples, channels), and drop the oldest."""
        newest = np.nan_to_num(rows[-self.samples_kept :], posinf=0, neginf=0)
        self.eeg = np.concatenate([self.eeg, newest])[-self.samples_kept :]

    def add_ticks(self, durations_ns: NDArray, overruns: int) -> None:
        self.tick_ms = np.concatenate([self.tick_ms, durations_ns / 1e6])[-self.ticks_kept :]
        self.overruns = overruns
        self._unseen_s += len(durations_ns) * self.dt
        if self._unseen_s >= _REDRAW_S:
            self.version, self._unseen_s = self.version + 1, 0.0

    def set_output(self, output: NDArray, origin: DecoderOrigin | None = None) -> None:
        """A decoder's output (4,). Of unknown `origin`, it is logits unless it is shares of 1."""
        finite = np.nan_to_num(output).astype(np.float64)
        if origin:
            self.probabilities = origin.probabilities(output)
        elif finite.min() >= 0 and np.isclose(finite.sum(), 1, atol=1e-3):
            self.probabilities = finite
        else:
            odds = np.exp(finite - finite.max())
            self.probabilities = odds / odds.sum()

    def traces(self, columns: int) -> tuple[NDArray, NDArray]:
        """Return each point's time, from 0 to 1, and its values less the mean: (points, channels).

        Samples that share one of `columns` give their least and greatest, so no spike is hidden.
        """
        values = self.eeg - self.eeg.mean(axis=0, dtype=np.float64)
        places = np.linspace(0, 1, self.samples_kept)[-len(values) :]
        if (group := self.samples_kept // columns) < 3:
            return places, values
        starts = np.arange(0, len(values), group)
        extremes = [np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]
        return places[starts].repeat(2), np.stack(extremes, axis=1).reshape(-1, values.shape[1])
