"""A recording as an `mne.io.Raw`."""

import warnings
from collections.abc import Iterable
from copy import deepcopy
from datetime import timezone
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from modules.channels import channel_key
from modules.recordings.blocks import by_channel
from modules.recordings.export.common import plain_ascii, whole_description
from modules.recordings.recording import ReadOptions, Recording
from modules.recordings.session.read import read_session
from modules.recordings.stand_in_mark import muted_notes

if TYPE_CHECKING:
    import mne

VOLTS_PER_UV = 1e-6


def session_to_raw(folder: Path | str, options: ReadOptions | None = None) -> "mne.io.RawArray":
    """Read a session as MNE's Raw, and warn of what is wrong with it.

    Parameters
    ----------
    folder : path
        The session's folder.
    options : ReadOptions, optional
        A rate, unit or channel names to use in place of the session's.

    Returns
    -------
    mne.io.RawArray
        The raw EEG in volts, with the events as annotations.
    """
    recording = read_session(folder, options)
    for warning in recording.warnings:
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return recording_to_raw(recording)


def recording_to_raw(recording: Recording) -> "mne.io.RawArray":
    """Convert to MNE's Raw. Electrodes of the 10-05 system get template positions."""
    import mne

    info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg", verbose="error")
    processing = {
        "highpass": recording.highpass_hz or info["highpass"],
        "lowpass": recording.lowpass_hz or info["lowpass"],
        "custom_ref_applied": int(recording.rereferenced),
    }
    info = mne.Info({**info, **processing})  # MNE lets only a new Info be given these.
    info["line_freq"] = recording.mains_hz
    info["bads"] = list(recording.bad_channels)
    info["description"] = whole_description(recording)
    if recording.subject:
        info["subject_info"] = {"his_id": plain_ascii(recording.subject)}
    for channel in info["chs"]:
        # FIF stores float32 multiples of this, which are then the very microvolts recorded.
        channel["cal"] = VOLTS_PER_UV
    volts = by_channel(recording.samples, np.float64)
    volts *= VOLTS_PER_UV
    raw = mne.io.RawArray(volts, info, verbose="error")
    if recording.started:
        raw.set_meas_date(recording.started.astimezone(timezone.utc))
    if events := [*recording.events, *muted_notes(recording)]:
        names, onsets, durations = zip(*events, strict=True)
        raw.set_annotations(mne.Annotations(onsets, durations, names), verbose="error")
    _place_electrodes(raw)
    return raw


def are_standard_electrodes(names: Iterable[str]) -> bool:
    """Tell whether every name is that of an electrode of the 10-05 system."""
    return {*map(channel_key, names)} <= {*map(channel_key, _template_layout()["ch_pos"])}


@cache
def _template_layout() -> dict[str, Any]:
    from mne import channels

    # Newer versions of MNE name the template after its head.
    is_renamed = "colin27_1005" in channels.get_builtin_montages()
    template = channels.make_standard_montage("colin27_1005" if is_renamed else "standard_1005")
    return template.get_positions()


def _place_electrodes(raw: "mne.io.RawArray") -> None:
    from mne import channels

    layout = deepcopy(_template_layout())
    known = {channel_key(name): place for name, place in layout["ch_pos"].items()}
    places = {name: known[key] for name in raw.ch_names if (key := channel_key(name)) in known}
    if places:
        montage = channels.make_dig_montage(**layout | {"ch_pos": places})
        raw.set_montage(montage, on_missing="ignore", verbose="error")
