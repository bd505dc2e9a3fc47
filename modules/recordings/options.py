"""`ReadOptions` as users write them: after `--set`, or as keys of an item under `recordings`."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from main.support.errors import Place, Problems
from main.support.settings import option_entries
from main.support.yaml_file import Entry
from modules.recordings.recording import ReadOptions
from modules.units import plain_unit

OPTION_NAMES = tuple(option.name for option in fields(ReadOptions))
MAX_RATE_HZ = 1e6


def options_from_settings(settings: Iterable[str]) -> ReadOptions:
    """Read settings of the form `option=value`."""
    problems = Problems()
    options = options_from_entries(option_entries(settings, OPTION_NAMES, problems), problems)
    problems.raise_if_any()
    return options


def options_from_entries(entries: Mapping[str, Entry], problems: Problems) -> ReadOptions:
    """Read the keys that are options, and ignore any others."""
    values = {}
    for name, entry in entries.items():
        if name in OPTION_NAMES and entry.value is not None:
            try:
                values[name] = _convert(name, entry.plain(as_text=True))
            except ValueError as error:
                problems.add(entry.place, f"'{name}' {error}.")
    return ReadOptions(**values)


def options_from_values(values: Mapping[str, Any]) -> ReadOptions:
    """The same checks, for values that come from Python."""
    problems = Problems()
    plain = {name: list(v) if isinstance(v, tuple) else v for name, v in values.items()}
    entries = {name: Entry.of(value, Place()) for name, value in plain.items()}
    options = options_from_entries(entries, problems)
    problems.raise_if_any()
    return options


def _convert(name: str, value: Any) -> Any:
    if name in ("channel_names", "eeg_columns"):
        return _names(value)
    if isinstance(value, list | dict) or not (text := str(value).strip()):
        raise ValueError("takes one value")
    if name in ("rate_hz", "marker_offset_s"):
        return _number(name, text)
    if name == "unit":
        if (unit := plain_unit(text)) is None:
            raise ValueError(f"is uV, mV, V or nV, not '{text}'")
        return unit
    return text


def _number(name: str, text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if name == "rate_hz" and not 0 < value <= MAX_RATE_HZ:
        raise ValueError(f"is a number above 0 and at most {MAX_RATE_HZ:.0f}, not '{text}'")
    if not math.isfinite(value):
        raise ValueError(f"is a number of seconds, not '{text}'")
    return value


def _names(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | dict) else str(value).split(",")
    plain = isinstance(items, list) and not any(isinstance(i, list | dict | None) for i in items)
    names = tuple(str(item).strip() for item in items)
    if not (plain and names and all(names)):
        raise ValueError("is a list of names, as in C3,Cz,C4")
    if len(set(names)) < len(names):
        raise ValueError("has the same name twice")
    return names
