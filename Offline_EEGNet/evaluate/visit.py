"""Several recordings as one unbroken stream of EEG, as if the cap had never come off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError
from modules.acquisition.signal_check import RAIL_UV, RAILED_SHARE
from modules.channels import channel_key
from modules.decoding.frontend import Aligner
from modules.recordings.recording import Recording

FADE_S = 0.4
"""Whole cycles of 50 and 60 Hz mains, and less than is left unscored after a cue."""

_RAILED_UV = RAILED_SHARE * RAIL_UV


@dataclass(frozen=True, eq=False)
class Visit:
    """Recordings end to end, at the rate of the first, with the channels that all of them have."""

    samples: NDArray[np.float32]
    """(samples, channels), microvolts."""
    channels: tuple[str, ...]
    rate_hz: float
    starts_s: tuple[float, ...]
    """When each recording begins."""


def join(recordings: Sequence[Recording]) -> Visit:
    """The first recording is left as it is, and none is changed by those after it."""
    channels, rate_hz = _shared_channels(recordings), recordings[0].rate_hz
    parts: list[NDArray] = []
    for each in recordings:
        aligner = Aligner(each.channels, each.rate_hz, channels, rate_hz, str(each.path))
        samples = aligner.process(each.samples)
        parts.append(_continued(parts[-1], samples, round(FADE_S * rate_hz)) if parts else samples)
    starts = np.cumsum([0, *map(len, parts[:-1])]) / rate_hz
    return Visit(np.concatenate(parts), channels, rate_hz, tuple(starts.tolist()))


def _shared_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    shared = recordings[0].channels
    for each in recordings:
        keys = [channel_key(name) for name in each.channels]
        if not (shared := tuple(name for name in shared if keys.count(channel_key(name)) == 1)):
            raise InputError(f"{each.path} shares no channel with the recordings before it.")
    return shared


def _continued(before: NDArray, samples: NDArray, fade: int) -> NDArray[np.float32]:
    """`samples` at the level where `before` ends, and faded in from an echo of that end.

    A step in an electrode's offset, or in the phase of the mains hum, would ring the filter.
    """
    fade = min(fade, len(before) - 1, len(samples))
    if fade < 1:
        return samples
    end = before[-fade - 1 :].astype(np.float64)
    with np.errstate(invalid="ignore"):
        echo = end[1:] + end[-1] - end[0]
        shift = _level(echo) - _level(samples[:fade])
        sound = np.abs(samples) < _RAILED_UV
        # The signal check goes by the level: a railed sample must stay so, and no other become so.
        fits = ~(sound & ~(np.abs(samples + shift.astype(np.float32)) < _RAILED_UV)).any(axis=0)
        moved = samples + np.where(sound & fits, shift, 0).astype(np.float32)
        share = np.sin(np.linspace(0, np.pi / 2, fade))[:, None] ** 2
        faded = share * moved[:fade] + (1 - share) * echo
    moved[:fade] = np.where(np.isfinite(faded), faded, moved[:fade])
    return moved


def _level(samples: NDArray) -> NDArray[np.float64]:
    """Each channel's mean over its finite samples; NaN if it has none."""
    return np.ma.masked_invalid(samples.astype(np.float64)).mean(axis=0).filled(np.nan)
