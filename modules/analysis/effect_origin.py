"""What a change of power probably comes from, judged by its electrode, band and sign."""

import re

from modules.channels import channel_key, eye_channels_in

BANDS_HZ = {"slow": (2, 7), "mu": (8, 13), "beta": (14, 30), "fast": (31, 40)}
"""Both ends are included."""

_BESIDE_THE_EYES = re.compile(r"(EEG)?F(7|8|9|10)(-.*)?")
_OVER_MUSCLE = re.compile(r"(EEG)?((FT|T|TP)(7|8|9|10)|T[34]|IZ)(-.*)?|.*EMG.*")
_SENSORIMOTOR = re.compile(r"(EEG)?(FC|FCC|C|CCP|CP)[1-6Z]H?(-.*)?")
_VISUAL = re.compile(r"(EEG)?((O|PO)(\d+|Z)|P(7|8|9|10)|IZ)(-.*)?")
_ON_THE_SCALP = re.compile(r"(EEG)?(FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O)([1-9Z]|10)(-.*)?")


def is_by_the_eyes(channel: str) -> bool:
    key = channel_key(channel)
    return bool(eye_channels_in([key]) or _BESIDE_THE_EYES.fullmatch(key))


def is_over_muscle(channel: str) -> bool:
    return bool(_OVER_MUSCLE.fullmatch(channel_key(channel)))


def origin_of(channel: str, band: str, rises_from_rest: bool) -> str:
    """One of motor, eyes, muscle, visual, slow, unclear, or unplaced.

    "unplaced" would be "motor" on the right electrode, but this one's name gives no place.
    """
    key = channel_key(channel)
    if band == "fast":
        return "muscle"
    if is_by_the_eyes(channel):
        return "muscle" if band == "beta" else "eyes"
    if band == "slow":
        return "slow"
    if band == "beta" and is_over_muscle(channel):
        return "muscle"
    if _VISUAL.fullmatch(key):
        return "visual" if band == "mu" else "unclear"
    if rises_from_rest:
        return "unclear"
    if _SENSORIMOTOR.fullmatch(key):
        return "motor"
    return "unclear" if _ON_THE_SCALP.fullmatch(key) or is_over_muscle(channel) else "unplaced"
