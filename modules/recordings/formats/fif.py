"""MNE's own FIF files, continuous or epoched, plain or gzipped."""

import gzip
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from main.support.errors import InputError
from modules.recordings.formats.channel_table import Channel
from modules.recordings.formats.epochs import Epochs, is_span, join_epochs
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import (
    from_raw,
    named_with_suffix,
    subject_code,
    with_stated_facts,
)
from modules.recordings.recording import Event, ReadOptions, Recording
from modules.recordings.text.file import GZIP_MAGIC, unpacked_head

_OTHER_CONTENTS = {
    "evoked": "averages over trials",
    "ica": "an ICA decomposition",
    "cov": "a covariance matrix",
    "forward": "a head model",
    "inverse": "an inverse operator",
}
_AVERAGE_REFERENCE = 10
"""The kind of projector FIFFV_PROJ_ITEM_EEG_AVREF."""
_FILE_ID_TAG = bytes.fromhex("00000064 0000001f 00000014")
_TAG_HEADER = struct.Struct(">8xii")
"""The size of a tag's data, and where the next tag is: 0 if it follows, -1 if there is none."""


def is_fif(head: bytes) -> bool:
    return unpacked_head(head).startswith(_FILE_ID_TAG)


def read_fif(path: Path, options: ReadOptions) -> Recording:
    import mne

    with path.open("rb") as file:
        is_gzipped = file.read(len(GZIP_MAGIC)) == GZIP_MAGIC
    _refuse_loop(path, is_gzipped)
    with named_with_suffix(path, ".fif.gz" if is_gzipped else ".fif") as named:
        try:
            raw = mne.io.read_raw_fif(
                named, allow_maxshield="yes", preload=is_gzipped, verbose="warning"
            )
        except ValueError:
            if (contents := mne.what(named)) == "epochs":
                epochs = mne.read_epochs(named, proj=False, verbose="warning")
                return from_epochs(epochs, path, options)
            held = _OTHER_CONTENTS.get(contents)
            # MNE takes any file that it cannot read otherwise for an empty list of averages.
            if not held or (contents == "evoked" and not mne.read_evokeds(named, verbose="error")):
                raise
            raise InputError(
                f"{path} is a FIF file that holds {held}. Give the recording or its epochs."
            ) from None
        return from_continuous(raw, path, options)


def from_continuous(raw: Any, path: Path, options: ReadOptions) -> Recording:
    """Convert MNE's `Raw`, which is in volts."""
    count = len(raw.ch_names)
    return _with_history(from_raw(raw, path, ["V"] * count, [1.0] * count, options), raw.info)


def _with_history(recording: Recording, info: Any) -> Recording:
    """Add who was recorded and when, and how MNE's `Info` says that the EEG was processed."""
    # Without a filter, MNE states 0 and half the rate.
    is_low_passed = 0 < info["lowpass"] < info["sfreq"] / 2
    is_averaged = any(p["active"] and p["kind"] == _AVERAGE_REFERENCE for p in info["projs"])
    return replace(
        recording,
        rereferenced=bool(info["custom_ref_applied"]) or is_averaged,
        subject=subject_code(info),
        started=info["meas_date"],
        highpass_hz=float(info["highpass"]) if info["highpass"] > 0 else None,
        lowpass_hz=float(info["lowpass"]) if is_low_passed else None,
    )


def _refuse_loop(path: Path, is_gzipped: bool) -> None:
    """Refuse a tag that points back to an earlier one, which MNE would follow for ever."""
    seen, at = set(), 0
    with gzip.open(path) if is_gzipped else path.open("rb") as file:
        while at >= 0:
            if at in seen:
                raise DamageError("its parts point to one another in a circle")
            seen.add(at)
            file.seek(at)
            if len(header := file.read(_TAG_HEADER.size)) < _TAG_HEADER.size:
                return
            size, following = _TAG_HEADER.unpack(header)
            at = following or at + _TAG_HEADER.size + size


def from_epochs(read: Any, path: Path, options: ReadOptions) -> Recording:
    """Convert MNE's `Epochs`, whose data must be loaded."""
    if not len(read):
        raise InputError(f"{path} holds no samples: all its epochs were dropped.")
    rate_hz, names = float(read.info["sfreq"]), {code: name for name, code in read.event_id.items()}
    kinds = zip(read.ch_names, read.get_channel_types(), strict=True)
    cues = [Event(names.get(code, str(code)), 0.0, 0.0) for code in read.events[:, 2].tolist()]
    epochs = Epochs(
        read.get_data(copy=False),
        [Channel(name, kind, "V") for name, kind in kinds],
        rate_hz,
        float(read.times[0]),
        [[cue, *spans] for cue, spans in zip(cues, _spans(read), strict=True)],
        # Events keep counting the samples of the recording after the epochs are resampled.
        read.events[:, 0] * (rate_hz / float(np.ravel(read._raw_sfreq)[0])),
    )
    recording = with_stated_facts(join_epochs(path, epochs, options), read.info)
    return _with_history(recording, read.info)


def _spans(read: Any) -> list[list[Event]]:
    """List the bad and muted spans in each epoch that MNE has kept."""
    return [
        [mark for at, lasts, name in marks if is_span(mark := Event(str(name), at, lasts))]
        for marks in read.get_annotations_per_epoch()
    ]
