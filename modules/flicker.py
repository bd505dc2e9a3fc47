"""Which direction flickers at which frequency, as the signals of a model say."""

from collections.abc import Iterable

from main.signals import Spec

FLICKER_KEY = "flicker_hz"
"""The key of a port's `info` that maps directions to frequencies, in hertz."""


def flicker_in(specs: Iterable[Spec]) -> dict[str, float]:
    """Find each direction's frequency among a model's signals. It is empty without flicker."""
    for spec in specs:
        if frequencies := getattr(spec, "info", {}).get(FLICKER_KEY):
            return dict(frequencies)
    return {}
