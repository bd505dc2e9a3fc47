"""A protocol's `conditions`: the named sets of settings that a study compares."""

from collections.abc import Collection, Iterable

from main.support.errors import Place, Problems
from main.support.schema import YamlSection
from main.support.yaml_file import Entry

MAX_NAME_LENGTH = 40
Conditions = dict[str, dict[str, Entry]]
"""Each condition's settings, by its name."""


def read_conditions(written: YamlSection, problems: Problems) -> Conditions:
    """Read the section `conditions`, in which an empty condition changes no setting."""
    conditions: Conditions = {}
    for key, entry in written.entries.items():
        name = str(key)
        is_word = name[:1].isalnum() and all(c.isalnum() or c in "_-." for c in name)
        if not (is_word and len(name) <= MAX_NAME_LENGTH):
            problems.add(
                entry.place,
                f"name the condition '{name[:60]}' with 1 to {MAX_NAME_LENGTH} letters, digits, _, "
                "- and dots, beginning with a letter or a digit.",
            )
        conditions[name] = YamlSection(entry, f"the condition '{name[:60]}'", problems).entries
        for setting, given in conditions[name].items():
            if given.value is None and not given.reported:
                problems.add(
                    entry.place, f"the condition '{name[:60]}' has no value for '{setting}'."
                )
    if len(conditions) == 1:
        problems.add(written.place, "'conditions' must name at least two conditions to compare.")
    return conditions


def refuse_overrides(
    conditions: Conditions, typed: Iterable[str], blocks: Collection[str], problems: Problems
) -> None:
    """Refuse a `--set` for all steps, or for one of `blocks`, of what a condition sets."""
    for name in typed:
        step, _, rest = name.partition(".")
        key = rest if step in blocks else name
        if any(key in settings for settings in conditions.values()):
            problems.add(
                Place(),
                f"the conditions set '{key}', so --set {name} would spoil their comparison. "
                "Change it under 'conditions' in the protocol's file.",
            )
