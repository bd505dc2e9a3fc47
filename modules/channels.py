"""Channel names: matching one list of them to another, and telling EEG from other channels."""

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

EEG_KINDS = ("", "eeg", "exg")
_TRIGGER_KINDS = ("stim", "trigger", "trig", "trg", "marker", "markers", "event", "events")
_TRIGGER_NAME = re.compile(
    r"(status|trig(ger)?|markers?|events?|sti|stim|marker.?(value.?int|hardware))[\s_\d]*$", re.I
)
_PREFIX = re.compile(r"^(eeg|exg|raw|pol)[ ._:-]+(?=.)", re.I)
"""Emotiv and clinical recorders put one of these before every name, a battery's too."""
_OTHER_SENSOR = re.compile(
    # Eyes, heart and muscles, wherever in the name: HEOG, EOGleft, Chin EMG, ECG1-REF.
    r"(.*[^a-z])?([a-z]{0,2}eog|e[ck]g|emg)"
    r"|(.*[^a-z])?(aux|quality|battery|impedance|time.?stamps?|counter)(?![a-z])"
    r"|(resp|temp|s[ap]o2|ppg|gsr|eda|loc|roc|photic|pulse|pleth|ibi|time|sample|index)(?![a-z])"
    r"|(cq|eq|hsi|batt?|mag[xyz]?|quat|imp)(?![a-z])"
    r"|acc|gyro|magnet|counter|battery|time.?stamp|original.?time|pack(et|age)|interpolated"
    r"|raw.?cq|validation|respirat|temperature|marker|headband.?on|fw.?(buffer|clock)"
    # What Emotiv and Mind Monitor derive from the EEG, and Emotiv's motion sensors.
    r"|(pow|pm|mot|mc|fe)\.|(delta|theta|alpha|beta|gamma)_[a-z]{1,2}(\d|z)",
    re.I,
)


def channel_key(name: str) -> str:
    """Reduce a name to what its spellings share: `Fc3.` and `FC3`, or `T3` and `T7`."""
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


def is_eeg(name: str, kind: str = "") -> bool:
    """Tell whether a channel may be EEG, by its name and its declared type `kind`.

    Marks, counters, clocks, contact quality, batteries and other sensors (EOG, ECG, EMG, motion)
    are not. A name that says nothing, such as `Ch1` or `EXG1`, may be.
    """
    if kind.lower() not in EEG_KINDS or is_trigger(name, kind):
        return False
    return not (_OTHER_SENSOR.match(name) or _OTHER_SENSOR.match(_bare(name)))


def is_trigger(name: str, kind: str = "") -> bool:
    """Tell whether a channel holds the codes of marks."""
    return kind.lower() in _TRIGGER_KINDS or bool(_TRIGGER_NAME.match(_bare(name)))


def _bare(name: str) -> str:
    return _PREFIX.sub("", name.strip())
