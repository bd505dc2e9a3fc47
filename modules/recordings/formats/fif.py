"""MNE's own FIF files, plain or gzipped."""

import zlib
from pathlib import Path

from modules.recordings.formats.through_mne import from_raw, named_with_suffix, read_with
from modules.recordings.recording import ReadOptions, Recording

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
            raw = mne.io.read_raw_fif(named, allow_maxshield="yes", preload=True, verbose="warning")
        count = len(raw.ch_names)
        return from_raw(raw, path, ["V"] * count, [1.0] * count, options)

    return read_with(path, "FIF", read)
