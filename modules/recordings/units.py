"""Units of voltage, however a file spells them."""

MICROVOLTS_IN = {"V": 1e6, "mV": 1e3, "uV": 1.0, "nV": 1e-3}

_PREFIXES = {"": "V", "m": "mV", "milli": "mV", "u": "uV", "micro": "uV", "n": "nV", "nano": "nV"}
_SPELLINGS = {
    prefix + volt: unit for prefix, unit in _PREFIXES.items() for volt in ("v", "volt", "volts")
}


def plain_unit(text: str) -> str | None:
    """A key of `MICROVOLTS_IN`, or None if `text` is not a voltage."""
    folded = "".join(text.casefold().split())
    return _SPELLINGS.get(folded.replace("\N{GREEK SMALL LETTER MU}", "u"))
