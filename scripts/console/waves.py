"""EEG as the console draws it: an envelope of the traces, a spectrum, and band powers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

COLUMNS_PER_S = 125
TOP_HZ = 65
BANDS_HZ = {"mu_db": (8, 13), "beta_db": (14, 30)}
WINDOW_S = 2.0
BASELINE_S = 60.0
_LARGEST = 1e9
_FLOOR = 1e-6
"""The least power, in uV^2/Hz: a flat channel has -60 dB."""


def _finite(rows: NDArray) -> NDArray[np.float64]:
    return np.nan_to_num(rows.astype(np.float64)).clip(-_LARGEST, _LARGEST)


class Envelope:
    """The least and the greatest of the samples in each column, so that no spike is hidden."""

    def __init__(self, rate_hz: float, channels: int) -> None:
        self._rate_hz = rate_hz
        self._group = math.ceil(rate_hz / COLUMNS_PER_S)
        self._left_over = np.zeros((0, channels))
        self._next_s = -math.inf

    def add(self, rows: NDArray, now_s: float) -> dict[str, Any] | None:
        """The columns that `rows` (samples, channels) complete. The last came at `now_s`."""
        # After a stall, only the newest are worth drawing.
        most = max(self._group, round(WINDOW_S * self._rate_hz))
        rows = np.concatenate([self._left_over, _finite(rows[-most:])])
        whole = len(rows) - len(rows) % self._group
        self._left_over = rows[whole:]
        if not whole:
            return None
        # Samples come in bursts, so columns follow on from the last unless there was a gap.
        start_s = now_s - len(rows) / self._rate_hz
        start_s = self._next_s if abs(start_s - self._next_s) < 0.6 else start_s
        self._next_s = start_s + whole / self._rate_hz
        groups = rows[:whole].T.reshape(rows.shape[1], -1, self._group)
        return {
            "start_s": start_s,
            "step_s": self._group / self._rate_hz,
            "low": groups.min(axis=2).round(1).tolist(),
            "high": groups.max(axis=2).round(1).tolist(),
        }


class Spectrum:
    """Welch's estimate over the last `WINDOW_S`, in steps of 1 Hz."""

    def __init__(self, rate_hz: float, channels: int, highest_flicker_hz: float = 0.0) -> None:
        self._rate_hz = rate_hz
        self._top_hz = max(TOP_HZ, 2 * highest_flicker_hz + 3)
        self._segment = max(2, round(rate_hz))
        self._recent = np.zeros((0, channels))
        self._new = 0
        self._usual = np.zeros((len(BANDS_HZ), channels))
        self._weight = np.zeros(channels)

    def add(self, rows: NDArray) -> None:
        """(samples, channels), in microvolts."""
        kept = round(WINDOW_S * self._segment)
        self._recent = np.concatenate([self._recent, _finite(rows[-kept:])])[-kept:]
        self._new += len(rows)

    def measure(self, good: NDArray[np.bool_]) -> tuple[dict[str, Any], dict[str, Any]] | None:
        """The topic `spectrum`, and the levels of `head`. None until there is something new.

        Only `good` channels add to their averages, or one knock would look like a minute's ERD.
        """
        from scipy.signal import welch

        if not self._new or len(self._recent) < self._segment:
            return None
        hz, power = welch(self._recent.T, self._rate_hz, nperseg=self._segment)
        power, steps = np.maximum(power, _FLOOR), hz.round()
        bands = np.array(
            [power[:, (steps >= a) & (steps <= b)].sum(axis=1) for a, b in BANDS_HZ.values()]
        )
        levels = 10 * np.log10(np.maximum(bands, _FLOOR))
        seconds, self._new = min(self._new / self._rate_hz, WINDOW_S), 0
        self._weight[good] = np.minimum(self._weight[good] + seconds, BASELINE_S)
        self._usual[:, good] += (levels - self._usual)[:, good] * seconds / self._weight[good]
        change = np.where(self._weight > 0, levels - self._usual, 0).round(1)
        shown = (steps >= 1) & (steps <= self._top_hz)
        # Below the mains and above drift, like the EEG that is decoded.
        rms = np.sqrt(power[:, (steps >= 4) & (steps <= 40)].sum(axis=1) * hz[1])
        db = (10 * np.log10(power[:, shown])).round(1)
        head = dict(zip(BANDS_HZ, change.tolist(), strict=True)) | {"rms_uv": rms.round(1).tolist()}
        return {"hz": hz[shown].round(2).tolist(), "db": db.tolist()}, head
