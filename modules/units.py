"""Units of voltage, however a file or a stream spells them."""

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "u": "uV", "micro": "uV", "n": "nV", "nano": "nV"}
_SPELLINGS = {
    prefix + volt: unit for prefix, unit in _PREFIXES.items() for volt in ("v", "volt", "volts")
}
_POWERS_OF_TEN = {"0": "V", "-3": "mV", "-6": "uV", "-9": "nV"}


def plain_unit(text: str) -> str | None:
    """Return a key of `MICROVOLTS_IN`, or None if `text` is not a voltage."""
    folded = "".join(text.casefold().split())
    return _SPELLINGS.get(folded.replace("\N{GREEK SMALL LETTER MU}", "u"))


def microvolts_in(text: str, powers_of_ten: bool = False) -> float | None:
    """Return the microvolts in one such unit, or None if `text` is not a voltage.

    MNE-LSL gives a unit as its power of ten. Elsewhere, as in `EEG (0)`, a number is no unit.
    """
    unit = plain_unit(text) or (_POWERS_OF_TEN.get(text) if powers_of_ten else None)
    return MICROVOLTS_IN[unit] if unit else None
