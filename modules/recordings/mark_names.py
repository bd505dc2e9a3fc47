"""Which of a recording's marks the entries of `events` mean: by name, by value or by pattern."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from decimal import Decimal
from fnmatch import fnmatchcase

from main.errors import InputError
from modules.labels import LABELS
from modules.recordings.quality import some_of
from modules.recordings.recording import Event, Recording

_CODE = re.compile(
    r"(?P<source>(?:[^\W\d].{0,99}/)?(?:[SR] {0,3}(?=\d))?)"
    r"(?P<number>[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?)"
)
_CUE_FIELDS = ("cue", "label", "class", "target", "direction", "condition", "trial_type", "task")
_LONGEST_JSON = 2000
_MARKS_SHOWN = 20
_CHARACTERS_SHOWN = 80


def code_of(name: str) -> tuple[str, Decimal] | None:
    """A numbered mark's source and value: ("", 1) for `1.00`, ("Stimulus/S", 1) for BrainVision."""
    found = _CODE.fullmatch(name)
    return (found["source"].strip(), Decimal(found["number"])) if found else None


def match_marks(
    recording: Recording, names: Collection[str], events: Mapping[str, str]
) -> dict[str, str]:
    """The label of each of `names` that `events` means. A name beats a value, and that a pattern.

    An entry that means no mark is refused, as are two that give one mark different labels.
    """
    labels = {key: label for key, label in events.items() if key in names}
    by_value = {key: _same_value(recording, key, names) for key in events}
    patterns = [key for key in events if key not in names and {"*", "?"} & {*key}]
    by_pattern = {key: [name for name in names if _fits(name, key)] for key in patterns}
    if absent := [k for k in events if not (k in names or by_value[k] or by_pattern.get(k))]:
        raise InputError(
            f"{recording.path} has no mark {', '.join(absent)}. {describe_marks(recording)}"
        )
    for meant in (by_value, by_pattern):
        claims: dict[str, str] = {}
        for key, name in ((k, name) for k in meant for name in meant[k] if name not in labels):
            if events[first := claims.setdefault(name, key)] != events[key]:
                raise InputError(
                    f"In {recording.path}, the mark {_shortened(name)} fits both '{first}' "
                    f"({events[first]}) and '{key}' ({events[key]}). Change one in 'events'."
                )
        labels |= {name: events[key] for name, key in claims.items()}
    return labels


def _same_value(recording: Recording, key: str, names: Collection[str]) -> list[str]:
    """A bare number also means a code with a source, if only one source has that code."""
    if (wanted := code_of(key)) is None:
        return []
    by_source = defaultdict(list)
    for name in sorted(names):
        if (code := code_of(name)) and code[1] == wanted[1] and _is_open_to(name, key):
            by_source[code[0]].append(name)
    if wanted[0] in by_source:
        return by_source[wanted[0]]
    fitting = [same for source, same in by_source.items() if _ends_with(source, wanted[0])]
    if len(fitting) > 1:
        raise InputError(
            f"In {recording.path}, {key} could mean any of {some_of([s[0] for s in fitting])}. "
            "Give the whole name in 'events'."
        )
    return fitting[0] if fitting else []


def _ends_with(source: str, ending: str) -> bool:
    return not ending or source.endswith(f"/{ending}")


def _fits(name: str, pattern: str) -> bool:
    # Brackets are common in marks, so they stay text. fnmatch never backtracks over a `*`.
    return _is_open_to(name, pattern) and fnmatchcase(name, pattern.replace("[", "[[]"))


def _is_open_to(name: str, key: str) -> bool:
    """A bad span is a cue only by its exact name, and a session's note only with its prefix."""
    mark = Event(name, 0, 0)
    return not mark.is_bad and (not mark.is_remark or key.startswith(name.partition("/")[0] + "/"))


def labels_in_json(names: Iterable[str]) -> tuple[str, dict[str, str]]:
    """The field that gives the cue in marks such as {"trial": 3, "cue": "left"}, and their labels.

    Nothing, unless those marks differ only in it and in numbers: other text could tell a cue from
    its feedback.
    """
    labels, shapes = {}, set()
    for name in (name for name in names if name.startswith("{") and len(name) <= _LONGEST_JSON):
        try:
            fields = json.loads(name)
        except (ValueError, RecursionError):
            continue
        texts = {k: str(v).lower() for k, v in fields.items() if type(v) not in (int, float)}
        for key in (key for key in _CUE_FIELDS if texts.get(key) in LABELS):
            labels[name] = texts[key]
            shapes.add((key, frozenset(fields), frozenset((texts | {key: ""}).items())))
    return (shapes.pop()[0], labels) if len(shapes) == 1 else ("", {})


def describe_marks(recording: Recording) -> str:
    """The end of a message about marks that give no trials."""
    counts = Counter(event.name.strip() for event in recording.events)
    if not counts:
        return (
            "It has no marks at all, so it cannot say what was intended. If all of it is of one "
            "class, give that as its 'label', as in {path: FILE, label: left}."
        )
    commonest = sorted(counts.most_common(_MARKS_SHOWN))
    shown = [f"{_shortened(name)} ({count})" for name, count in commonest]
    if len(counts) > _MARKS_SHOWN:
        shown.append(f"and {len(counts) - _MARKS_SHOWN} more")
    return (
        f"Its marks are {', '.join(shown)}. Map them to {', '.join(LABELS)} under 'events', by "
        "name or by a pattern such as '*left*'. 'synaptick info FILE --config' writes a draft."
    )


def _shortened(name: str) -> str:
    return name if len(name) <= _CHARACTERS_SHOWN else f"{name[:_CHARACTERS_SHOWN]}..."
