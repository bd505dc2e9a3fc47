"""Settings: the `name=value` that follows `--set`, or a keyword argument from Python."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from main.support.errors import Place, Problems, suggest
from main.support.yaml_file import Entry, parse_value


@dataclass(frozen=True)
class Setting:
    """A name and its new value."""

    name: str
    text: str
    """The value as it was typed, which may be empty, or as a message would show it."""
    given: Entry | None = None
    """The value itself, if it came from Python. `text` is then never parsed."""

    @property
    def entry(self) -> Entry:
        return parse_value(self.text) if self.given is None else self.given

    def __str__(self) -> str:
        return f"{self.name}={self.text}"


def read_settings(
    settings: Iterable[str | Setting], problems: Problems | None = None, flag: str = "--set"
) -> list[Setting]:
    """Split each `name=value`. A `Setting` is passed on as it is.

    Text that is not `name=value` is added to `problems`, or raised if there are none.
    """
    found = Problems() if problems is None else problems
    read = []
    for setting in settings:
        if isinstance(setting, Setting):
            read.append(setting)
            continue
        name, equals, text = (part.strip() for part in setting.partition("="))
        if name and equals:
            read.append(Setting(name, text))
        else:
            lacking = "value" if name else "name"
            found.add(Place(), f"'{flag} {setting}' has no {lacking}. Write {flag} name=value.")
    if problems is None:
        found.raise_if_any()
    return read


def option_entries(
    settings: Iterable[str | Setting], names: Collection[str], problems: Problems
) -> dict[str, Entry]:
    """Read settings that must each give a value to one of `names`. The last one wins."""
    entries = {}
    for setting in read_settings(settings, problems):
        name = setting.name
        if name not in names:
            problems.add(Place(), f"there is no option '{name}'. {suggest(name, names)}")
        elif not setting.text:
            problems.add(Place(), f"'--set {name}=' has no value. Write --set {name}=value.")
        else:
            entries[name] = setting.entry
    return entries
