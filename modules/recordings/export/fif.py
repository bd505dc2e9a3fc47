"""MNE's own format."""

from pathlib import Path

import numpy as np

from modules.recordings.export.common import Written, one_line, plain_ascii, with_fitting_names
from modules.recordings.export.places import Place
from modules.recordings.export.raw import recording_to_raw
from modules.recordings.recording import Recording

_BUFFER_VALUES = 1 << 16
"""MNE writes and reads a buffer at a time. With its own one second, that takes most of the time."""


def write_fif(recording: Recording, folder: Path, place: Place) -> Written:
    recording, notes = with_fitting_names(recording, channel=plain_ascii, event=_latin_1)
    raw = recording_to_raw(recording)
    if place.subject:
        raw.info["subject_info"] = {"his_id": place.subject}
    file = folder / f"{place.prefix}eeg_raw.fif"
    buffer_s = max(1.0, _BUFFER_VALUES // len(recording.channels) / recording.rate_hz)
    raw.save(file, fmt="single", buffer_size_sec=buffer_s, verbose="error")
    onsets = raw.annotations.onset
    shift_s = np.abs(onsets.astype(np.float32) - onsets).max(initial=0)
    if shift_s * recording.rate_hz >= 0.5:
        notes += (
            f"FIF keeps times as float32, which moves late events by up to {shift_s * 1e3:.1f} ms. "
            "BIDS, EDF and CSV keep them on their samples.",
        )
    return Written(file, warnings=notes)


def _latin_1(name: str) -> str:
    """Spell a name as MNE stores it: other characters become references such as &#24038;."""
    return one_line(name).encode("latin-1", "xmlcharrefreplace").decode("latin-1")
