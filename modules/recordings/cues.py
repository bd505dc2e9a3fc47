"""From a recording's marks to its trials: where each begins, and how long it lasts."""

import json
import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from main.support.errors import InputError
from modules.labels import LABELS
from modules.recordings.formats.bids_task import has_task
from modules.recordings.quality import some_of
from modules.recordings.recording import BREAK, MARKER_PREFIX, REJECTED, Event, Recording

PULSE_S = 1.0
"""Marks shorter than a decoder's window cannot be trials, so they only say when one begins."""
PIECE_S = 3.0
"""The trials into which a recording of one class is cut, unless `trial_s` is given."""
_USUAL_TRIAL_S = 6.0
"""Trials that last longer than this to the next mark probably take in a pause."""

_CODE = re.compile(
    r"(?P<source>(?:[^\W\d].{0,99}/)?(?:[SR] {0,3}(?=\d))?)"
    r"(?P<number>[-+]?(?:\d{1,40}(?:\.\d{0,40})?|\.\d{1,40})(?:[eE][-+]?\d{1,3})?)"
)
_CUE_FIELDS = ("cue", "label", "class", "target", "direction", "condition", "trial_type", "task")
_LONGEST_JSON = 2000
_MARKS_SHOWN = 20
_CHARACTERS_SHOWN = 80


class CuedTrial(NamedTuple):
    """Samples `start` (the cue) to `stop` (exclusive), with one of `LABELS`."""

    label: str
    start: int
    stop: int


def find_trials(
    recording: Recording,
    events: Mapping[str, str],
    trial_s: float | None = None,
    notes: list[str] | None = None,
) -> tuple[CuedTrial, ...]:
    """The trials that `events` (mark to label) names. A pulse or an instant lasts to the next mark.

    With `trial_s`, each lasts that long whatever its duration and the marks inside it, unless a
    break or the next trial comes sooner. One that begins in a rejected span is left out.
    `notes` gains what had to be assumed. If the events give no trials, `other_marks` are tried.
    """
    refusals = []
    for marks in (recording.events, *recording.other_marks):
        assumed: list[str] = []
        try:
            trials = _trials_of_events(replace(recording, events=marks), events, trial_s, assumed)
        except InputError as error:
            refusals.append(error)
            continue
        if notes is not None:
            notes += assumed
        return trials
    raise refusals[0]


def _trials_of_events(
    recording: Recording, events: Mapping[str, str], trial_s: float | None, notes: list[str]
) -> tuple[CuedTrial, ...]:
    # Where another program's markers give the cues, those of our own task were not followed.
    by_markers = has_markers(events)
    labels = _labels(recording, events, notes)
    cues = [event for event in recording.events if event.name.strip() in labels]
    zeros = list(_zero_cues(recording, labels, cues, trial_s))
    lasting = {labels[cue.name.strip()] for cue in cues if cue.duration_s >= PULSE_S - 1e-6}
    if has_task(recording):  # Its durations are the task's own, however short.
        lasting = set(LABELS)

    def ends_a_trial(event: Event) -> bool:
        # A cue still holds after a few lost samples, but not after a pause of unknown length.
        if event.name == BREAK or trial_s:
            return event.name == BREAK or event.name.strip() in labels
        if event.is_remark or by_markers:
            is_marker = by_markers and event.name.startswith(MARKER_PREFIX)
            return is_marker or event.name.strip() in labels
        return not event.is_bad

    ends = (event.onset_s for event in (*recording.events, *zeros) if ends_a_trial(event))
    onsets, stretches = [*sorted(ends), float("inf")], set(zeros)
    trials, open_ended, pulses = [], [], False
    for cue in sorted((*cues, *zeros), key=lambda event: event.onset_s):
        label, end_s = labels[cue.name.strip()], onsets[bisect_right(onsets, cue.onset_s)]
        if cue in stretches:
            end_s = cue.onset_s + min(cue.duration_s, trial_s or cue.duration_s)
        elif trial_s:
            end_s = min(end_s, cue.onset_s + trial_s)
        elif cue.duration_s > 0 and label in lasting:
            end_s = cue.onset_s + cue.duration_s
        else:
            open_ended.append(min(end_s, recording.duration_s) - cue.onset_s)
            pulses |= cue.duration_s > 0
        start = max(0, round(cue.onset_s * recording.rate_hz))
        stop = round(min(end_s, recording.duration_s) * recording.rate_hz)
        trials.append(CuedTrial(label, start, stop))
    if open_ended and (pulses or median(open_ended) > _USUAL_TRIAL_S):
        notes.append(
            "The marks say only when trials begin, so each was taken to last until the next mark, "
            f"usually {median(open_ended):.1f} s. If the task was shorter, set 'trial_s'."
        )
    if not (kept := _not_rejected(recording, trials)):
        raise InputError(f"{recording.path} has no trials. {describe_marks(recording)}")
    return kept


def cut_into_trials(
    recording: Recording, label: str, trial_s: float | None
) -> tuple[CuedTrial, ...]:
    """Cut all of a recording into trials of one class, none of which crosses a break."""
    rows, rate_hz = len(recording.samples), recording.rate_hz
    size = max(1, round((trial_s or PIECE_S) * rate_hz))
    breaks = (round(event.onset_s * rate_hz) for event in recording.events if event.name == BREAK)
    trials = [
        CuedTrial(label, start, min(start + size, end))
        for first, end in pairwise(sorted({0, rows, *(row for row in breaks if 0 < row < rows)}))
        for start in range(first, end, size)
        if start == first or 3 * (end - start) >= 2 * size
    ]
    if not (kept := _not_rejected(recording, trials)):
        raise InputError(f"{recording.path} has no trials, because all of it was rejected.")
    return kept


def has_markers(events: Mapping[str, str]) -> bool:
    """Tell whether `events` takes its cues from another program's markers in a session."""
    return any(name.startswith(MARKER_PREFIX) for name, label in events.items() if label)


def _labels(recording: Recording, events: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """Map each mark that is a cue to its label. An entry with no label excludes its mark."""
    given = {key: label for key, label in events.items() if label}
    names = {event.name.strip() for event in recording.events}
    if any((code := code_of(key)) and code[1] == 0 for key in given):
        # Marks that the file itself calls 0 come first, and no pattern means the idle level.
        marked = any((code := code_of(name)) and code[1] == 0 for name in names)
        names |= set() if marked else {zero.name for zero in recording.zeros}
    own = {name: name.lower() for name in names if name.lower() in LABELS and name not in events}
    if not own and not events:
        field, own = labels_in_json(names)
        if own:
            notes.append(f"The labels are from the marks' field '{field}'. 'events' sets others.")
    return ({} if has_markers(events) else own) | match_marks(recording, names, given)


def _zero_cues(
    recording: Recording, labels: Mapping[str, str], cues: Sequence[Event], trial_s: float | None
) -> Iterator[Event]:
    """The labelled stretches of 0. After a pulse, 0 is first of all that pulse's trial."""
    onsets, named = sorted(cue.onset_s for cue in cues), {cue.name.strip() for cue in cues}
    zeros = [zero for zero in recording.zeros if zero.name in labels and zero.name not in named]
    between = [b.onset_s - a.onset_s - a.duration_s for a, b in pairwise(zeros) if a.name == b.name]
    after_pulses = bool(between) and median(between) < PULSE_S - 1e-6
    if after_pulses and not trial_s:
        raise InputError(
            f"In {recording.path}, 0 fills all the time between short pulses. To use it as a "
            "class, set 'trial_s', which says how long the trial of each pulse lasts."
        )
    for zero in zeros:
        earlier, taken_s = bisect_right(onsets, zero.onset_s), 0.0
        if after_pulses and trial_s and earlier:
            taken_s = max(0.0, onsets[earlier - 1] + trial_s - zero.onset_s)
        if taken_s < zero.duration_s:
            yield Event(zero.name, zero.onset_s + taken_s, zero.duration_s - taken_s)


def _not_rejected(recording: Recording, trials: Sequence[CuedTrial]) -> tuple[CuedTrial, ...]:
    rejected = [_span(e, recording.rate_hz) for e in recording.events if e.name == REJECTED]
    return tuple(t for t in trials if t.start < t.stop and not any(t.start in r for r in rejected))


def _span(event: Event, rate_hz: float) -> range:
    start = round(event.onset_s * rate_hz)
    return range(start, max(start + 1, round((event.onset_s + event.duration_s) * rate_hz)))


def code_of(name: str) -> tuple[str, Decimal] | None:
    """Split a numbered mark into source and value: `Stimulus/S  1` gives ("Stimulus/S", 1)."""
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
    """Find the marks with the value of `key`. A bare number needs no source if only one fits."""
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
    """Tell whether `key` may match loosely. A bad span never does; a note needs its prefix."""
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
    advice = "'synaptick info FILE --config' writes a draft."
    if recording.format in ("fif", "memory") and recording.path and not recording.path.exists():
        advice = "In Python, pass them as in events={'T1': 'left', 'T2': 'right'}."
    return (
        f"Its marks are {', '.join(shown)}. Map them to {', '.join(LABELS)} under 'events', by "
        f"name or by a pattern such as '*left*'. {advice}"
    )


def _shortened(name: str) -> str:
    return name if len(name) <= _CHARACTERS_SHOWN else f"{name[:_CHARACTERS_SHOWN]}..."
