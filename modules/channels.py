"""Channel names: matching one list of them to another, and telling EEG from other channels."""

import re
from collections import Counter
from collections.abc import Sequence

from main.support.errors import InputError

OPENBCI_CHANNELS = (
    *("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"),
    *("F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4"),
)
"""OpenBCI's default wiring of a Cyton (the first eight) with a Daisy."""

SAMPLE_CLOCK_CHANNELS = ("index", "stale")
"""A source that can lose samples writes each row's true number, and whether it is stale."""

_EYE_CHANNEL = re.compile(r"(FP[12Z]|AF[78])(-.*)?|.*EOG.*")
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ELECTRODE = r"(?:FP|AF[FP]?|F?F[CT]|FCC|FTT|CCP|TTP|[CT]PP?|P?PO|POO|OI|[NFCTPOIAM])(?:Z|\d\d?H?)"
_DERIVATION = re.compile(rf"(?:(?:EEG|EXG|RAW|POL)[_:-]*)?({_ELECTRODE})(?:[_:-](.+))?")
"""An electrode, with a recorder's prefix before it and what it was measured against after it."""
_OFF_SCALP_REFERENCE = re.compile(r"REF\d?|[LR]E|AR|AVG?|CAR|CMS|[AM][12]|[AM]1[+/]?[AM]2|[AM]12")
_SCALP_REFERENCES = ("CZ", "PZ", "FZ", "CPZ", "FCZ")

EEG_KINDS = ("", "eeg", "exg")
_TRIGGER_KINDS = ("stim", "trigger", "trig", "trg", "marker", "markers", "event", "events")
_TRIGGER_NAME = re.compile(
    r"(status|trig(ger)?|(hardware.?)?markers?|events?|sti|stim|marker.?(value.?int|hardware))"
    r"[\s_\d]*$",
    re.I,
)
_PREFIX = re.compile(r"^(eeg|exg|raw|pol)[ ._:-]+(?=.)", re.I)
"""Emotiv and clinical recorders put one of these before every name, a battery's too."""
_OTHER_SENSOR = re.compile(
    # Eyes, heart and muscles, wherever in the name: HEOG, EOGleft, Chin EMG, ECG1-REF.
    r"(.*[^a-z])?([a-z]{0,2}eog|e[ck]g|emg)"
    r"|(.*[^a-z])?(aux|quality|battery|impedance|time.?stamps?|counter)(?![a-z])"
    r"|(resp|temp|s[ap]o2|ppg|gsr|eda|loc|roc|photic|pulse|pleth|ibi|time|sample|index)(?![a-z])"
    r"|(cq|eq|hsi|batt?|mag[xyz]?|quat|imp|sync)(?![a-z])"
    r"|acc|gyro|magnet|counter|battery|time.?stamp|original.?time|pack(et|age)|interpolate"
    r"|raw.?cq|validation|respirat|temperature|marker|headband.?on|fw.?(buffer|clock)"
    # What Emotiv and Mind Monitor derive from the EEG, and Emotiv's motion sensors.
    r"|(pow|pm|mot|mc|fe)\.|(delta|theta|alpha|beta|gamma)_[a-z]{1,2}(\d|z)",
    re.I,
)


def channel_key(name: str) -> str:
    """Reduce a name to what its spellings share: `Fc3.` and `FC3`, or `T3` and `T7`.

    A recorder's prefix and a usual reference are dropped, so `RAW_C3`, `EEG C3-REF` and `C3-Pz`
    are all `C3`. A bipolar pair such as `C3-P3` stays a pair.
    """
    electrode, reference = _derivation(name)
    if reference in _SCALP_REFERENCES or _OFF_SCALP_REFERENCE.fullmatch(reference):
        return electrode
    return _full_key(name)


def channel_keys(names: Sequence[str]) -> list[str]:
    """Return the keys of a whole montage, which shows what one name alone cannot.

    `C3-Cz` stays a pair if other channels are measured against other electrodes of the scalp.
    Channels that differ only in their reference keep it.
    """
    references = [_derivation(name)[1] for name in names]
    on_scalp = {
        reference
        for reference in references
        if re.fullmatch(_ELECTRODE, reference) and not _OFF_SCALP_REFERENCE.fullmatch(reference)
    }
    keys = [channel_key(name) for name in names]
    counts = Counter(keys)
    return [
        _full_key(name) if counts[key] > 1 or (len(on_scalp) > 1 and reference in on_scalp) else key
        for name, key, reference in zip(names, keys, references, strict=True)
    ]


def _derivation(name: str) -> tuple[str, str]:
    """Split a name into its electrode and its reference, which may be empty."""
    plain = _spelling(name)
    found = _DERIVATION.fullmatch(plain)
    if not found:
        return plain, ""
    electrode, reference = found[1], found[2] or ""
    return _OLD_NAMES.get(electrode, electrode), _OLD_NAMES.get(reference, reference)


def _spelling(name: str) -> str:
    return "".join(name.replace(".", "").split()).upper()


def _full_key(name: str) -> str:
    return "-".join(filter(None, _derivation(name)))


def eye_channels_in(names: Sequence[str]) -> list[str]:
    """The EOG channels, and the electrodes just above the eyes."""
    return [name for name in names if _EYE_CHANNEL.fullmatch(channel_key(name))]


def match_channels(wanted: Sequence[str], available: Sequence[str], owner: str) -> list[int]:
    """The index in `available` of each `wanted` channel. `owner` names their holder in errors."""
    spellings, full_keys = [*map(_spelling, available)], [*map(_full_key, available)]
    keys = channel_keys(available)
    # The closest spelling wins, so that a name always finds itself.
    places = [
        _places(_spelling(name), spellings)
        or _places(_full_key(name), full_keys)
        or _places(key, keys)
        for name, key in zip(wanted, channel_keys(wanted), strict=True)
    ]
    if missing := [name for name, found in zip(wanted, places, strict=True) if not found]:
        raise InputError(
            f"{owner} has no channel {', '.join(missing)}. Its channels are {', '.join(available)}."
        )
    if ambiguous := [name for name, found in zip(wanted, places, strict=True) if len(found) > 1]:
        raise InputError(f"{owner} has more than one channel named {', '.join(ambiguous)}.")
    return [found[0] for found in places]


def _places(key: str, keys: Sequence[str]) -> list[int]:
    return [index for index, other in enumerate(keys) if other == key]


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


def is_interpolation_flag(name: str) -> bool:
    """Tell whether a channel is Emotiv's, which is not 0 where a lost sample was made up."""
    return _bare(name).lower() in ("interpolated", "interpolate")


def _bare(name: str) -> str:
    return _PREFIX.sub("", name.strip())
