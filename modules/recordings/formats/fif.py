"""MNE's own FIF files, continuous or epoched, plain or gzipped."""

import zlib
from pathlib import Path
from typing import Any

import numpy as np

from main.errors import InputError
from modules.recordings.formats.channel_table import Channel
from modules.recordings.formats.epochs import Epochs, join_epochs
from modules.recordings.formats.through_mne import (
    from_raw,
    named_with_suffix,
    read_with,
    with_bad_channels,
)
from modules.recordings.recording import Event, ReadOptions, Recording

_OTHER_CONTENTS = {
    "evoked": "averages over trials",
    "ica": "an ICA decomposition",
    "cov": "a covariance matrix",
    "events": "only events",
    "forward": "a head model",
    "inverse": "an inverse operator",
}
_FILE_ID_TAG = bytes.fromhex("00000064 0000001f 00000014")
_GZIP = b"\x1f\x8b"


def is_fif(head: bytes) -> bool:
    if head.startswith(_GZIP):
        try:
            head = zlib.decompressobj(wbits=31).decompress(head, len(_FILE_ID_TAG))
        except zlib.error:
            return False
    return head.startswith(_FILE_ID_TAG)


def read_fif(path: Path, options: ReadOptions) -> Recording:
    def read() -> Recording:
        import mne

        with path.open("rb") as file:
            suffix = ".fif.gz" if file.read(len(_GZIP)) == _GZIP else ".fif"
        with named_with_suffix(path, suffix) as named:
            try:
                raw = mne.io.read_raw_fif(
                    named, allow_maxshield="yes", preload=True, verbose="warning"
                )
            except ValueError:
                if (contents := mne.what(named)) == "epochs":
                    epochs = mne.read_epochs(named, proj=False, verbose="warning")
                    return _from_epochs(epochs, path, options)
                if contents in ("raw", "unknown"):
                    raise
                held = _OTHER_CONTENTS.get(contents, "the results of an analysis")
                raise InputError(
                    f"{path} is a FIF file that holds {held}. Give the recording or its epochs."
                ) from None
        count = len(raw.ch_names)
        return from_raw(raw, path, ["V"] * count, [1.0] * count, options)

    return read_with(path, "FIF", read)


def _from_epochs(read: Any, path: Path, options: ReadOptions) -> Recording:
    if not len(read):
        raise InputError(f"{path} holds no samples: all its epochs were dropped.")
    rate_hz, names = float(read.info["sfreq"]), {code: name for name, code in read.event_id.items()}
    kinds = zip(read.ch_names, read.get_channel_types(), strict=True)
    epochs = Epochs(
        read.get_data(copy=False),
        [Channel(name, kind, "V") for name, kind in kinds],
        rate_hz,
        float(read.times[0]),
        [[Event(names.get(code, str(code)), 0.0, 0.0)] for code in read.events[:, 2].tolist()],
        # Events keep counting the samples of the recording after the epochs are resampled.
        read.events[:, 0] * (rate_hz / float(np.ravel(read._raw_sfreq)[0])),
    )
    return with_bad_channels(join_epochs(path, epochs, options), read.info["bads"])
