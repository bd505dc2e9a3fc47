"""Finding the mains frequency from the hum in raw EEG."""

import numpy as np
from numpy.typing import NDArray

MAINS_HZ = (50.0, 60.0)
LOWEST_RATE_HZ = 124.0
"""Slower EEG cannot show 60 Hz and what lies around it. At 110 Hz it even looks like 50 Hz."""
CLEAR_RATIO = 8.0
"""Clear hum has this many times the power of the frequencies beside it, and of the other mains."""

_WINDOW_S = 1.0
_FEWEST_WINDOWS, _MOST_WINDOWS = 2, 60
_GROUP_VALUES = 1 << 15
_BESIDE_HZ = (2.5, 6.5)


def measure_mains(samples: NDArray, rate_hz: float) -> float | None:
    """Return the frequency of the mains hum, from at most a minute spread over the EEG.

    Parameters
    ----------
    samples : array, shape (samples, channels)
        Raw EEG, in microvolts. Flat, railed and invalid stretches are ignored.
    rate_hz : float
        Its sampling rate.

    Returns
    -------
    float or None
        50 or 60. None if neither stands out, or the EEG is too short or too slow to tell.
    """
    length = round(_WINDOW_S * rate_hz)
    if rate_hz < LOWEST_RATE_HZ or len(samples) < _FEWEST_WINDOWS * length:
        return None
    count = min(len(samples) // length, _MOST_WINDOWS)
    starts = np.linspace(0, len(samples) - length, count).astype(int)
    # Several windows go side by side, as further channels, which saves NumPy's cost per call.
    groups = np.array_split(starts, min(count, 1 + count * samples[:length].size // _GROUP_VALUES))
    windows = (np.hstack([samples[at : at + length] for at in group]) for group in groups)
    ratios = np.concatenate([_hum_ratios(window, rate_hz) for window in windows])
    if not len(ratios):
        return None
    # The upper quartile finds hum that only some channels have, and ignores a passing artifact.
    typical = np.quantile(ratios, 0.75, axis=0)
    if typical.max() < CLEAR_RATIO * max(1.0, typical.min()):
        return None
    return MAINS_HZ[typical.argmax()]


def _hum_ratios(window: NDArray, rate_hz: float) -> NDArray[np.float64]:
    """Return the power at each mains over that beside it, as (usable channels, 2)."""
    window = window[:, np.isfinite(window).all(axis=0)].astype(np.float64)
    # Differences have neither an electrode's offset nor EEG's slope towards low frequencies.
    steps = np.diff(window, axis=0)
    steps = steps[:, (steps != 0).mean(axis=0) > 0.5]
    power = np.abs(np.fft.rfft(np.hanning(len(steps))[:, None] * steps, axis=0)) ** 2
    frequency_hz = np.fft.rfftfreq(len(steps), 1 / rate_hz)
    ratios = []
    for mains_hz in MAINS_HZ:
        distance_hz = np.abs(frequency_hz - mains_hz)
        beside = power[(_BESIDE_HZ[0] < distance_hz) & (distance_hz < _BESIDE_HZ[1])].mean(axis=0)
        ratios.append(power[distance_hz.argmin()] / np.maximum(beside, np.finfo(np.float32).eps))
    return np.column_stack(ratios)


def true_mains(stated_hz: float | None, samples: NDArray, rate_hz: float) -> float | None:
    """Return the stated mains. Clear hum overrules 50 or 60 Hz, and stands in for a missing one."""
    if stated_hz is not None and stated_hz not in MAINS_HZ:
        return stated_hz
    return measure_mains(samples, rate_hz) or stated_hz
