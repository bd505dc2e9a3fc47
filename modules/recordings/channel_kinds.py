"""What a channel holds, judged by its name and the type that its file declares."""

import re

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


def is_eeg(name: str, kind: str = "") -> bool:
    """Whether a channel may be EEG: neither its name nor its declared type `kind` says otherwise.

    Marks, counters, clocks, contact quality, batteries and other sensors (EOG, ECG, EMG, motion)
    are not. A name that says nothing, such as `Ch1` or `EXG1`, may be.
    """
    if kind.lower() not in EEG_KINDS or is_trigger(name, kind):
        return False
    return not (_OTHER_SENSOR.match(name) or _OTHER_SENSOR.match(_bare(name)))


def is_trigger(name: str, kind: str = "") -> bool:
    """Whether a channel holds the codes of marks."""
    return kind.lower() in _TRIGGER_KINDS or bool(_TRIGGER_NAME.match(_bare(name)))


def _bare(name: str) -> str:
    return _PREFIX.sub("", name.strip())
