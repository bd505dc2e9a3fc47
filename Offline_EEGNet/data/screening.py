"""The live signal check, run over whole recordings before they are trained on."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.channels import match_channels
from modules.filtering.iir import FilterSettings, design_sos
from modules.labels import ChannelFault
from modules.quality.signal_check import SignalGuard, ringing_samples
from modules.quality.signal_check_levels import Levels
from modules.recordings.recording import Recording
from Offline_EEGNet.data.recording_facts import muted_samples

DEAD_SHARE = 0.9
"""A channel that is railed, flat, muted or not finite for this share of every recording is dead."""

_LIFELESS = int(ChannelFault.RAILED | ChannelFault.FLAT | ChannelFault.MUTED)
_MOST_NAMED = 8
_WORDS = {
    ChannelFault.RAILED: "a railed signal",
    ChannelFault.FLAT: "a flat signal",
    ChannelFault.SPIKE: "spikes or invalid values",
    ChannelFault.SWING: "large swings",
    ChannelFault.MUSCLE: "muscle activity",
    ChannelFault.MUTED: "the operator's mute",
}


@dataclass(frozen=True, eq=False)
class Screening:
    """What the signal check found in the recordings of one training."""

    channels: tuple[str, ...]
    """The channels that were asked for, without the dead ones."""
    faults: tuple[NDArray[np.bool_], ...]
    """For each recording, (samples at its own rate, `channels`): where a channel is muted."""
    warnings: tuple[str, ...]
    summary: dict[str, Any]
    """`dropped_channels`, `flagged_s`, `flagged_share`, and the `recordings` that were flagged."""


def screen(
    recordings: Sequence[Recording], channels: Sequence[str], filters: Sequence[FilterSettings]
) -> Screening:
    """Find the dead channels, and every sample that the live decoder would mute.

    Parameters
    ----------
    recordings : sequence of Recording
        Raw EEG. Each is checked from its start, as a session would be.
    channels : sequence of str
        The channels to check, which every recording must have.
    filters : sequence of FilterSettings
        Each recording's filter. A fault lasts for as long as it rings.

    Returns
    -------
    Screening

    Raises
    ------
    InputError
        If a recording lacks a channel, or every channel is dead.
    """
    checked = [_check(item, channels, own) for item, own in zip(recordings, filters, strict=True)]
    alive = np.any([~dead for _, dead in checked], axis=0)
    if not alive.any():
        raise InputError(
            "Every channel is flat, railed, muted or invalid. "
            "Check that the recordings hold EEG in microvolts."
        )
    kept, dropped = tuple(compress(channels, alive)), list(compress(channels, ~alive))
    flags = [found[:, alive] for found, _ in checked]
    reports = [_report(*pair, kept) for pair in zip(recordings, flags, strict=True)]
    flagged = [report for report in reports if report["faults"]]
    warnings = [_describe(report, len(kept)) for report in flagged]
    if dropped:
        warnings.insert(
            0,
            f"Flat, railed, muted or invalid in every recording, and left out of the decoder: "
            f"{', '.join(dropped)}. Check the electrodes.",
        )
    flagged_s = sum(report["flagged_s"] for report in flagged)
    summary = {
        "dropped_channels": dropped,
        "flagged_s": round(float(flagged_s), 3),
        "flagged_share": flagged_s / sum(recording.duration_s for recording in recordings),
        "recordings": [item | {"recording": Path(item["recording"]).name} for item in flagged],
    }
    return Screening(kept, tuple(found != 0 for found in flags), tuple(warnings), summary)


def _check(
    recording: Recording, channels: Sequence[str], settings: FilterSettings
) -> tuple[NDArray[np.int8], NDArray[np.bool_]]:
    """Each sample's `ChannelFault` (samples, channels), and which channels are dead here."""
    rate_hz = recording.rate_hz
    picks = match_channels(channels, recording.channels, _name(recording))
    samples = np.ascontiguousarray(recording.samples[:, picks], np.float32)
    try:
        ringing = ringing_samples(design_sos(settings, rate_hz), rate_hz)
    except InputError as error:
        raise InputError(f"{_name(recording)}: {error}") from error
    watched, levels = np.ones(len(channels), bool), Levels(channels, rate_hz)
    flags = SignalGuard(watched, rate_hz, 0, ringing, recording.rail_uv, levels=levels).trace(
        samples
    )
    flags[muted_samples(recording, channels)] |= ChannelFault.MUTED.value
    lifeless = (flags & _LIFELESS != 0) | ~np.isfinite(samples)
    return flags, lifeless.sum(axis=0) >= DEAD_SHARE * len(samples)


def _name(recording: Recording) -> str:
    return str(recording.path or "A recording")


def _report(recording: Recording, flags: NDArray, channels: Sequence[str]) -> dict[str, Any]:
    flags = flags[: len(flags) - _padding(recording)]
    rows = np.flatnonzero(flags.any(axis=1))
    found = np.bitwise_or.reduce(flags, axis=0)
    return {
        "recording": _name(recording),
        "duration_s": round(recording.duration_s, 3),
        "flagged_s": round(len(rows) / recording.rate_hz, 3),
        "first_s": round(int(rows[0]) / recording.rate_hz, 3) if len(rows) else None,
        "faults": {
            str(fault.name).lower(): list(compress(channels, found & fault.value))
            for fault in ChannelFault
            if (found & fault.value).any()
        },
    }


def _padding(recording: Recording) -> int:
    """Count the equal rows that fill the last second of many EDF files. They are no fault."""
    last = recording.samples[-round(recording.rate_hz) - 1 :]
    differing = np.flatnonzero((last != last[-1:]).any(axis=1))
    count = len(last) - 1 - int(differing[-1]) if len(differing) else 0
    return count if count > 1 else 0


def _describe(report: dict[str, Any], channel_count: int) -> str:
    def listed(names: Sequence[str]) -> str:
        if len(names) == channel_count > 1:
            return "every channel"
        more = len(names) - _MOST_NAMED
        return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")

    causes = "; ".join(
        f"{_WORDS[ChannelFault[fault.upper()]]} on {listed(names)}"
        for fault, names in report["faults"].items()
    )
    return (
        f"{report['recording']}: the signal check flagged {report['flagged_s']:.1f} s of "
        f"{report['duration_s']:.0f} s, first at {report['first_s']:.1f} s, for {causes}. "
        "What it flagged is not trained on."
    )
