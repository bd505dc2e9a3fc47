"""Settings: the `name=value` that follows `--set`."""

from collections.abc import Collection, Iterable

from main.support.errors import Place, Problems, suggest
from main.support.yaml_file import Entry, parse_value


def split_settings(
    settings: Iterable[str], problems: Problems | None = None, flag: str = "--set"
) -> list[tuple[str, str]]:
    """Each setting's name, and its value as typed, which may be empty.

    One that is not `name=value` is added to `problems`, or raised if there are none.
    """
    found = Problems() if problems is None else problems
    pairs = []
    for setting in settings:
        name, equals, text = (part.strip() for part in setting.partition("="))
        if name and equals:
            pairs.append((name, text))
        else:
            lacking = "value" if name else "name"
            found.add(Place(), f"'{flag} {setting}' has no {lacking}. Write {flag} name=value.")
    if problems is None:
        found.raise_if_any()
    return pairs


def option_entries(
    settings: Iterable[str], names: Collection[str], problems: Problems
) -> dict[str, Entry]:
    """The values of settings that must each give a value to one of `names`. The last one wins."""
    entries = {}
    for name, text in split_settings(settings, problems):
        if name not in names:
            problems.add(Place(), f"there is no option '{name}'. {suggest(name, names)}")
        elif not text:
            problems.add(Place(), f"'--set {name}=' has no value. Write --set {name}=value.")
        else:
            entries[name] = parse_value(text)
    return entries
