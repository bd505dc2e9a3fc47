"""How each recording's band, mains, skew and muted spans are treated when it is learnt from."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.analysis.class_names import class_names
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.filtering.iir import FilterSettings
from modules.filtering.mains import true_mains
from modules.recordings.recording import Recording


def surviving_band(band: FilterSettings, recordings: Sequence[Recording]) -> FilterSettings:
    """Narrow a method's `band` to what is left of it in recordings that were filtered beforehand.

    A live session would otherwise pass the decoder frequencies that it has never seen.
    """
    for item in recordings:
        low_hz = max(band.low_hz, item.highpass_hz or 0)
        high_hz = min(band.high_hz, item.lowpass_hz or band.high_hz)
        if low_hz >= high_hz:
            raise InputError(
                f"{item.path} was filtered beforehand, which left nothing of the {band.low_hz:g}-"
                f"{band.high_hz:g} Hz that the decoder reads. Give the unfiltered EEG."
            )
        band = replace(band, low_hz=low_hz, high_hz=high_hz)
    return band


def notches_hz(recordings: Sequence[Recording], given: float | None) -> list[float]:
    """Choose each recording's notch: the `given` one unless its hum says otherwise, or its mains.

    One whose mains is unknown takes the last that is known. If none is, there is no notch (0).
    """
    if given is not None:
        return [_unless_overruled(given, item) for item in recordings]
    known = [item.mains_hz for item in recordings if item.mains_hz]
    return [item.mains_hz or (known[-1] if known else 0.0) for item in recordings]


def _unless_overruled(given: float, recording: Recording) -> float:
    """Return `given`, or else the mains that the reader found, if clear hum shows that one."""
    if recording.mains_hz in (None, given):
        return given
    return true_mains(given, recording.samples, recording.rate_hz) or 0.0


def late_among(channels: Sequence[str], late: Collection[str]) -> tuple[str, ...]:
    """List those of `channels` that lag the others. If all are `late`, none does."""
    keys = set(map(channel_key, late))
    found = tuple(name for name in channels if channel_key(name) in keys)
    return found if len(found) < len(channels) else ()


def common_skew(
    recordings: Sequence[Recording], channels: Sequence[str], start_from: str
) -> tuple[str, ...]:
    """Choose the channels that lag in all the training EEG.

    They are those of the decoder to start from, or else those that the recordings agree on.
    """
    earlier = DecoderBundle.load(Path(start_from)).training if start_from else {}
    if "late_channels" in earlier:
        return late_among(channels, earlier["late_channels"])
    skews = {late_among(channels, item.late_channels) for item in recordings}
    return skews.pop() if len(skews) == 1 else ()


def muted_samples(recording: Recording, channels: Sequence[str]) -> NDArray[np.bool_]:
    """Mark, as (samples, `channels`), where the operator had muted a channel."""
    keys = np.array([channel_key(name) for name in channels])
    muted = np.zeros((len(recording.samples), len(channels)), bool)
    for name, onset_s, duration_s in recording.muted:
        start, stop = (
            max(0, round(s * recording.rate_hz)) for s in (onset_s, onset_s + duration_s)
        )
        muted[start:stop, keys == channel_key(name)] = True
    return muted


def class_words(recordings: Sequence[Recording]) -> dict[str, str]:
    """Find what the participant saw for each direction, where the sessions say and agree."""
    names = class_names(item.path for item in recordings if item.path)
    return {label: name for label, name in names.items() if name != label}
