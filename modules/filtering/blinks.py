"""Telling which independent components are blinks."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from main.support.errors import InputError
from modules.channels import eye_channels_in, match_channels

_BAND_HZ = (1.0, 10.0)
_BLINK_DEVIATIONS = 5.0
_MIN_SHARE = 0.05
_MIN_FALL_OFF = 2.0


def blink_components(
    sources: NDArray,
    mixing: NDArray,
    channel_names: Sequence[str],
    rate_hz: float,
    eye_channels: Sequence[str] | None = None,
) -> list[int]:
    """The components, of (samples, components) `sources`, that carry blinks.

    A blink is where an eye channel, at 1-10 Hz, is 5 robust deviations from its median. A component
    is marked if it makes at least 5% of the blinks, and its pattern is at least twice as strong
    at the eyes as elsewhere. Data without blinks has nothing marked.
    """
    wanted = eye_channels or eye_channels_in(channel_names)
    if not wanted:
        raise InputError(
            "Blinks are found at Fp1, Fpz, Fp2, AF7, AF8 or an EOG channel, and there is none. "
            "Name the channels nearest the eyes, or give the components by number."
        )
    if not rate_hz > 2 * _BAND_HZ[1]:
        raise InputError(f"Blinks cannot be found at {rate_hz:g} Hz. Give components by number.")
    eyes = match_channels(wanted, channel_names, "The data")
    sos = signal.butter(2, _BAND_HZ, "bandpass", fs=rate_hz, output="sos")
    slow = signal.sosfiltfilt(sos, sources, axis=0, padlen=min(len(sources) - 1, int(rate_hz)))
    at_eyes = slow @ mixing[eyes].T
    at_eyes -= np.median(at_eyes, axis=0)
    deviation = stats.median_abs_deviation(at_eyes, scale="normal")
    blinks = np.where(abs(at_eyes) > _BLINK_DEVIATIONS * deviation, at_eyes, 0.0)
    if not blinks.any():
        return []
    # Each component's part of the blinks, projected on the whole: the shares add up to 1.
    share = ((blinks.T @ slow) * mixing[eyes]).sum(axis=0) / (blinks**2).sum()
    strength = abs(mixing)
    others = np.delete(strength, eyes, axis=0)
    elsewhere = others.mean(axis=0) if len(others) else 0.0
    frontal = strength[eyes].mean(axis=0) >= _MIN_FALL_OFF * elsewhere
    return np.flatnonzero((share >= _MIN_SHARE) & frontal).tolist()
