"""Which direction flickers at which frequency, which frequencies work, and where EEG shows them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

from main.signals import Spec
from main.support.errors import InputError
from modules.channels import channel_key
from modules.filtering.mains import MAINS_HZ
from modules.labels import CLASSES

FLICKER_KEY = "flicker_hz"
"""The key of a port's `info` that maps directions to frequencies, in hertz."""

DEFAULT_FLICKER_HZ = {"right": 16.0, "left": 13.0, "up": 19.0, "down": 22.0}

MULTIPLES = (1, 2)
"""The EEG responds at each frequency and at its double."""
NEIGHBORS_HZ = (1.5, 2.0)
"""The noise at a frequency is measured this far to either side of it."""
CLEARANCE_HZ = 1.5
"""A one-second Hann window lets in 3% of the power of a response that is this far away."""

_SPACING_HZ = NEIGHBORS_HZ[0] + CLEARANCE_HZ
_LOWEST_HZ, HIGHEST_HZ = 6, 30
_ALPHA_HZ = (8, 12)
_BACK = re.compile(r"((PPO|PO|POO|O|OI|I)(Z|\d\d?H?)|P(7|8|9|10))(-.*)?")
_BEST_PLACES = ("Oz", "O1", "O2", "POz", "PO3", "PO4", "PO7", "PO8")


def flicker_in(specs: Iterable[Spec]) -> dict[str, float]:
    """Find each direction's frequency among a model's signals. It is empty without flicker."""
    for spec in specs:
        if frequencies := getattr(spec, "info", {}).get(FLICKER_KEY):
            return dict(frequencies)
    return {}


def describe_flicker(flicker_hz: Mapping[str, float]) -> str:
    """Write frequencies as `--set flicker_hz=` takes them."""
    return "{" + ", ".join(f"{name}: {hz:g}" for name, hz in flicker_hz.items()) + "}"


def checked_flicker(flicker_hz: object) -> dict[str, float]:
    """Return the frequencies in the order of `CLASSES`, or refuse a set that cannot be decoded.

    The word "default" stands for `DEFAULT_FLICKER_HZ`.
    """
    if flicker_hz == "default":
        return dict(DEFAULT_FLICKER_HZ)
    example = f"These work: {describe_flicker(DEFAULT_FLICKER_HZ)}."
    if not isinstance(flicker_hz, Mapping) or not flicker_hz or set(flicker_hz) - set(CLASSES):
        raise InputError(
            f"flicker_hz must give a frequency to one or more of {', '.join(CLASSES)}. {example}"
        )
    for name, hz in flicker_hz.items():
        if not isinstance(hz, int | float) or not _LOWEST_HZ < hz < HIGHEST_HZ:
            raise InputError(
                f"flicker_hz gives {name} {hz!r:.20}, but a frequency must be above {_LOWEST_HZ} "
                f"Hz, and below the {HIGHEST_HZ} Hz that a 60 Hz screen can show. {example}"
            )
    ordered = {name: round(float(flicker_hz[name]), 3) for name in CLASSES if name in flicker_hz}
    if trap := _find_trap(ordered):
        raise InputError(f"flicker_hz cannot be decoded: {trap}. {example}")
    return ordered


def is_decodable(hz: float) -> bool:
    """Whether `checked_flicker` takes this frequency on its own."""
    return _LOWEST_HZ < hz < HIGHEST_HZ and not _find_trap({CLASSES[0]: hz})


def _find_trap(flicker_hz: Mapping[str, float]) -> str:
    lines = []
    for name, hz in flicker_hz.items():
        if _ALPHA_HZ[0] <= hz <= _ALPHA_HZ[1]:
            return f"{hz:g} Hz ({name}) is in the alpha band, 8-12 Hz, which looks like a response"
        for mains_hz in MAINS_HZ:
            if abs(2 * hz - mains_hz) < _SPACING_HZ:
                return (
                    f"the double of {hz:g} Hz ({name}) is within {_SPACING_HZ:g} Hz of the "
                    f"{mains_hz:g} Hz mains"
                )
        lines += [(hz, f"{hz:g} Hz ({name})"), (2 * hz, f"the double of {hz:g} Hz ({name})")]
    for (first_hz, first), (second_hz, second) in combinations(lines, 2):
        if round(abs(first_hz - second_hz), 3) < _SPACING_HZ:
            return (
                f"{first} and {second} are under {_SPACING_HZ:g} Hz apart, so the response to one "
                "would count as the other's response or noise"
            )
    return ""


def back_channels(names: Sequence[str]) -> list[str]:
    """Pick the channels that lie at the back of the head."""
    return [name for name in names if _BACK.fullmatch(channel_key(name))]


def require_back_channels(names: Sequence[str], owner: str = "The input") -> list[str]:
    """Pick the channels at the back of the head, or refuse. `owner` names their holder."""
    if found := back_channels(names):
        return found
    raise InputError(
        f"{owner} has no channel at the back of the head, where the EEG follows a flicker. Its "
        f"channels are {', '.join(names)}. Put electrodes at {', '.join(_BEST_PLACES)}, or at "
        "some of these, and give the channels those names."
    )


def placement_advice(names: Sequence[str]) -> str:
    """Say where to move electrodes for a clearer response, or nothing if they are well placed."""
    found = back_channels(names)
    if len(found) >= len(_BEST_PLACES) - 2:
        return ""
    keys = set(map(channel_key, found))
    free = [name for name in _BEST_PLACES if channel_key(name) not in keys]
    return (
        f"The flicker is read from only {', '.join(found)}. For better control, move other "
        f"electrodes to {', '.join(free)}, and give their channels those names."
    )
