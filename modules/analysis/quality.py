"""Each channel's spectrum and quality, measured window by window over a whole session."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import EEG, RAW_FIELD
from modules.acquisition.openbci.electrode_report import (
    FLAT_UV,
    HUM_UV,
    NOISY_UV,
    RAILED,
    Electrode,
)
from modules.filtering.mains import MAINS_HZ
from modules.recordings.session.facts import rails_uv, stated_mains_hz

WINDOW_S = 2.0
FAULTS = ("railed", "flat", "noisy")
"""A window's fault is 0 for none, or 1 more than its place here."""

_RATES_HZ = (10, 50_000)
_VALUES_AT_ONCE = 500_000
_INVALID_UV = 1e12
_EEG_BAND_HZ = (1.0, 40.0)
_HUM_HALF_WIDTH_HZ = 1.5
_TOLERATED_SHARES = (0.0, 0.0, 0.1)  # Anyone blinks and fidgets now and then.


@dataclass(frozen=True)
class Quality:
    electrodes: list[Electrode]
    """With each figure's median over the windows."""
    frequency_hz: NDArray
    density: NDArray
    """(channels, frequencies) in uV^2/Hz: the mean of the good windows, or of all if none is."""
    faults: NDArray
    """(windows, channels)."""
    mains_hz: float | None
    """None if the sample rate is too low to show it."""

    def shares(self, channel: int) -> list[float]:
        """The share of windows with each of `FAULTS`."""
        counts = np.bincount(self.faults[:, channel], minlength=len(FAULTS) + 1)
        return (counts[1:] / len(self.faults)).tolist()

    def findings(self, channel: int) -> list[str]:
        lasting = self.electrodes[channel].problems
        shares = zip(FAULTS, self.shares(channel), _TOLERATED_SHARES, strict=True)
        passing = [name for name, share, limit in shares if share > limit and name not in lasting]
        return [*lasting, *(f"{name} at times" for name in passing)]


def measure_quality(session: Session, rate_hz: float | None) -> Quality | None:
    """None without a rate, or without one window of EEG that no gap breaks."""
    names = _channel_names(session)
    if not (names and rate_hz and _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]):
        return None
    size = round(WINDOW_S * rate_hz)
    frequency_hz, rails = np.fft.rfftfreq(size, 1 / rate_hz), rails_uv(session, len(names))
    mains = [hz for hz in MAINS_HZ if hz < rate_hz / 2]
    bands = [_EEG_BAND_HZ, *((hz - _HUM_HALF_WIDTH_HZ, hz + _HUM_HALF_WIDTH_HZ) for hz in mains)]
    weights = np.array([(lo <= frequency_hz) & (frequency_hz <= hi) for lo, hi in bands]).T
    good_sum, whole_sum = np.zeros((2, len(names), len(frequency_hz)))
    measures, verdicts = [], []
    for windows in _windows(session, size, len(names)):
        density = _density(windows, rate_hz)
        rms_uv = np.sqrt(density @ weights * frequency_hz[1])
        rail = np.abs(windows).max(axis=2) / np.array(rails or _INVALID_UV)
        tests = [rail >= RAILED, rms_uv[..., 0] < FLAT_UV, rms_uv[..., 0] > NOISY_UV]
        fault = np.select(tests, [1, 2, 3]).astype(np.int8)
        good_sum += (density * (fault == 0)[..., None]).sum(axis=0)
        whole_sum += density.sum(axis=0)
        measures.append(np.dstack([rail, rms_uv]).astype(np.float32))
        verdicts.append(fault)
    if not measures:
        return None
    faults = np.concatenate(verdicts)
    rail, amplitude_uv, *hums_uv = np.median(np.concatenate(measures), axis=0).T
    silence = (np.zeros(len(names)), None)
    hum_uv, mains_hz = max(
        zip(hums_uv, mains, strict=True), key=lambda hum: np.median(hum[0]), default=silence
    )
    # Hum that is strong enough to matter is shown even if the session expected the other mains.
    if (stated_hz := stated_mains_hz(session)) in mains and hum_uv.max() <= HUM_UV:
        hum_uv, mains_hz = hums_uv[mains.index(stated_hz)], stated_hz
    range_used = rail.tolist() if rails else [None] * len(names)
    good = (faults == 0).sum(axis=0)[:, None]
    density = np.where(good, good_sum / np.maximum(good, 1), whole_sum / len(faults))
    electrodes = map(Electrode, names, amplitude_uv.tolist(), hum_uv.tolist(), range_used)
    return Quality(list(electrodes), frequency_hz, density, faults, mains_hz)


def _channel_names(session: Session) -> list[str]:
    if EEG not in session or RAW_FIELD not in (session[EEG].dtype.names or ()):
        return []
    shape = session[EEG].dtype[RAW_FIELD].shape
    if len(shape) != 1 or not session.has(EEG, RAW_FIELD, shape[0]):
        return []
    names = session.manifest.get("channels", [])
    return names if len(names) == shape[0] - 1 else [f"ch{n}" for n in range(1, shape[0])]


def _windows(session: Session, size: int, channels: int) -> Iterator[NDArray]:
    """(windows, channels, size), a few at a time. A value that is not finite counts as railed."""
    for chunk in session.chunks(EEG, size * max(1, _VALUES_AT_ONCE // (size * channels))):
        rows = chunk[: len(chunk) // size * size].reshape(-1, size)
        if session.has(EEG, "sample_index"):
            index = rows["sample_index"].reshape(-1, size)
            rows = rows[index[:, -1] - index[:, 0] < size]
        if len(rows):
            windows = rows[RAW_FIELD][..., :-1].transpose(0, 2, 1).astype(np.float64, order="C")
            yield np.nan_to_num(windows, copy=False, nan=_INVALID_UV).clip(
                -_INVALID_UV, _INVALID_UV
            )


def _density(windows: NDArray, rate_hz: float) -> NDArray:
    """One-sided Hann periodograms along the last axis, with offset and drift taken out."""
    size = windows.shape[-1]
    ramp, taper = np.linspace(-1, 1, size), np.hanning(size + 1)[:-1]
    centered = windows - windows.mean(axis=-1, keepdims=True)
    centered -= (centered @ ramp / (ramp @ ramp))[..., None] * ramp
    density = np.abs(np.fft.rfft(centered * taper)) ** 2 / (rate_hz * (taper @ taper))
    density[..., 1 : (size + 1) // 2] *= 2
    return density


def channel_problems(quality: Quality | None) -> list[str]:
    """A sentence for each kind of fault, with the channels that have it."""
    if quality is None:
        return []
    affected: dict[str, list[str]] = {}
    for channel, electrode in enumerate(quality.electrodes):
        for finding in quality.findings(channel):
            affected.setdefault(finding, []).append(electrode.name)
    everywhere = len(quality.electrodes)
    return [
        f"{finding.capitalize()}: "
        f"{'every channel' if len(names) == everywhere > 1 else ', '.join(names)}."
        for finding, names in affected.items()
    ]
