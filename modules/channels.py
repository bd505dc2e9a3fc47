"""Electrode names, and matching one list of them to another."""

import re
from collections.abc import Sequence

from main.support.errors import InputError

OPENBCI_CHANNELS = (
    *("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"),
    *("F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4"),
)
"""OpenBCI's default wiring of a Cyton (the first eight) with a Daisy."""

SAMPLE_CLOCK_CHANNELS = ("index", "stale")
"""A source that can lose samples writes each row's true number, and whether it is stale."""

_EYE_CHANNEL = re.compile(r"(EEG)?(FP[12Z]|AF[78])(-.*)?|.*EOG.*")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def channel_key(name: str) -> str:
    """What two spellings of one electrode share: `Fc3.` and `FC3`, or `T3` and `T7`."""
    key = "".join(name.replace(".", "").split()).upper()
    return _OLD_NAMES.get(key, key)


def eye_channels_in(names: Sequence[str]) -> list[str]:
    """The EOG channels, and the electrodes just above the eyes."""
    return [name for name in names if _EYE_CHANNEL.fullmatch(channel_key(name))]


def match_channels(wanted: Sequence[str], available: Sequence[str], owner: str) -> list[int]:
    """The index in `available` of each `wanted` channel. `owner` names their holder in errors."""
    keys = [channel_key(name) for name in available]
    missing = [name for name in wanted if channel_key(name) not in keys]
    if missing:
        raise InputError(
            f"{owner} has no channel {', '.join(missing)}. Its channels are {', '.join(available)}."
        )
    ambiguous = [name for name in wanted if keys.count(channel_key(name)) > 1]
    if ambiguous:
        raise InputError(f"{owner} has more than one channel named {', '.join(ambiguous)}.")
    return [keys.index(channel_key(name)) for name in wanted]
