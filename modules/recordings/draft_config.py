"""A training configuration for one recording, as text for a person to finish."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from statistics import median

from modules.labels import LABELS
from modules.recordings.cues import PIECE_S, code_of
from modules.recordings.formats.bids_task import has_task
from modules.recordings.recording import Event, ReadOptions, Recording

_MARKS_LISTED = 100
_LONGEST_KEY = 90
"""YAML limits a key to 1,024 characters, and an escaped one takes ten."""
_USUAL_TRIAL_S, _SHORTEST_TRIAL_S, _USUAL_FOLDS = 4.0, 2.0, 5
_GDF_CUES = {
    769: ("left", "left hand"),
    770: ("right", "right hand"),
    771: ("down", "feet"),
    772: ("up", "tongue"),
    774: ("down", "down"),
    780: ("up", "up"),
}
_GDF_UNKNOWN_CUE = 783
_PHYSIONET_HINTS = {
    "T0": "rest",
    "T1": "the left fist or both fists",
    "T2": "the right fist or feet",
}
_NOT_A_CUE = {"end", "stop", "off", "offset", "response", "feedback", "button", "key", "eye", "not"}
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")
_FEWEST_SERIALS, _SHORTEST_SERIAL_NAME = 4, 8


def draft_config(recording: Recording, path: Path, options: ReadOptions) -> str:
    """Draft the YAML. It names `path` absolutely, so that it can be saved in any folder."""
    lines = [
        f"# {recording.format}, {len(recording.channels)} channels at {recording.rate_hz:g} Hz, "
        f"{recording.duration_s:.1f} s. Check this, save it, and run: synaptick train FILE.yaml",
        "recordings:",
        f"  - path: {_quoted(str(path.absolute()))}",
        *(f"    {k}: {_value(value)}" for k, value in asdict(options).items() if value is not None),
    ]
    marks = _grouped([event for event in recording.events if not event.is_bad])
    if has_task(recording) and any(name.lower() in LABELS for name in marks):
        lines.append("    # A session's task gives the labels and the trials' lengths. Its marks:")
        lines += [f"    #   {_key(name)}: {_timing(same)}" for name, same in marks.items()]
    elif marks:
        lines += _event_lines(marks, recording.zeros)
    else:
        lines += [
            f"    label:  # It has no marks. If it is all of one class: {', '.join(LABELS)}.",
            "  # Add a recording for each other class.",
            f"trial_s: {PIECE_S:g}  # It is cut into trials of this many seconds.",
        ]
    if recording.mains_hz is None:
        lines.append("# mains_hz: 50  # The recording neither states nor shows it.")
    lines.append(f"# channels: {_value(recording.channels)}")
    return "\n".join(lines) + "\n"


def _event_lines(marks: dict[str, list[Event]], zeros: Sequence[Event]) -> Iterator[str]:
    guesses = _guesses(marks)
    ranked = sorted(marks, key=lambda name: (not guesses[name][0], -len(marks[name])))
    listed = {_key(name): name for name in reversed(ranked[:_MARKS_LISTED])}
    yield f"    events:  # After each cue's colon, put one of {', '.join(LABELS)}."
    yield "      # A mark with no label starts no trial. In a name, * stands for any text."
    for key, name in sorted(listed.items(), key=lambda item: marks[item[1]][0].onset_s):
        label, reason = guesses[name]
        yield f"      {key}: {label:5}  # {_timing(marks[name])}{reason and '; ' + reason}"
    if len(marks) > len(listed):
        yield f"      # And {len(marks) - len(listed)} more, which info --json lists."
    for name, same in _grouped(zeros).items():
        if name not in marks:
            yield f"      {_key(name)}: {'':5}  # {_timing(same)}; between the other codes"
    cues = [(guesses[name][0], e) for name in listed.values() for e in marks[name]]
    counts = Counter(label for label, _ in cues if label)
    yield _trial_line([event for label, event in cues if label or not counts], bool(counts))
    if counts and 2 <= (fewest := min(counts.values())) < _USUAL_FOLDS:
        yield f"folds: {fewest}  # A class has only that many trials."


def _trial_line(marks: Sequence[Event], are_cues: bool) -> str:
    if (lasting_s := median(mark.duration_s for mark in marks)) >= _SHORTEST_TRIAL_S:
        return (
            f"# trial_s: {min(lasting_s, 3600):.4g}  # Without it, trials last as their marks do."
        )
    trial_s, spacing_s = _USUAL_TRIAL_S, _spacing(marks) if are_cues else 0
    if spacing_s:
        trial_s = max(_SHORTEST_TRIAL_S, min(trial_s, math.floor(2 * spacing_s + 0.1) / 2))
    apart = f" The cues are usually {spacing_s:.3g} s apart." if spacing_s else ""
    return f"trial_s: {trial_s:g}  # A guess: give the seconds that the task lasted.{apart}"


def _grouped(events: Sequence[Event]) -> dict[str, list[Event]]:
    """Group marks by name, with `*` in place of a number that counts trials or tells the time."""
    alike = defaultdict(list)
    for event in events:
        if name := event.name.strip():
            pieces = _NUMBER.split(name)
            is_plain = code_of(name) or len(name) < _SHORTEST_SERIAL_NAME
            alike[(name,) if is_plain else tuple(pieces[::2])].append((pieces, event))
    groups = defaultdict(list)
    for members in alike.values():
        kinds = [len(set(column)) for column in zip(*(p for p, _ in members), strict=False)]
        serial = [count >= _FEWEST_SERIALS and count > 0.8 * len(members) for count in kinds]
        for pieces, event in members:
            starred = (
                "*" if is_serial else p for p, is_serial in zip(pieces, serial, strict=False)
            )
            groups["".join(starred)].append(event)
    return dict(groups)


def _guesses(marks: dict[str, list[Event]]) -> dict[str, tuple[str, str]]:
    """Guess each mark's label, with the reason. If two marks claim one, the user chooses."""
    guesses = {name: _guess(name) for name in marks}
    claims = Counter(label for label, _ in guesses.values())
    for name, (label, reason) in guesses.items():
        if label and reason and claims[label] > 1:
            guesses[name] = "", f"perhaps {label}, but so may another mark be"
    if set(marks) == set(_PHYSIONET_HINTS):
        return {
            name: ("", f"in PhysioNet's files, {hint}") for name, hint in _PHYSIONET_HINTS.items()
        }
    return guesses


def _guess(name: str) -> tuple[str, str]:
    if name.lower() in LABELS:
        return name.lower(), ""
    if (code := code_of(name)) and code[1] in _GDF_CUES:
        label, meaning = _GDF_CUES[int(code[1])]
        return label, f"guessed: GDF's code for {meaning}"
    if code and code[1] == _GDF_UNKNOWN_CUE:
        return "", "GDF's code for a cue of unknown class, whose labels are not in the file"
    words = set(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    if len(named := words & set(LABELS)) == 1 and not words & _NOT_A_CUE:
        return named.pop(), "guessed from its name"
    return "", ""


def _timing(marks: Sequence[Event]) -> str:
    facts = [f"{len(marks)} times" if len(marks) > 1 else f"once, at {marks[0].onset_s:.1f} s"]
    if spacing_s := _spacing(marks):
        facts.append(f"usually {spacing_s:.4g} s apart")
    if lasting_s := median(mark.duration_s for mark in marks):
        facts.append(f"lasting {lasting_s:.4g} s")
    return ", ".join(facts)


def _spacing(marks: Sequence[Event]) -> float:
    steps = [later - first for first, later in pairwise(sorted({mark.onset_s for mark in marks}))]
    return median(steps) if steps else 0.0


def _key(name: str) -> str:
    if len(name) > _LONGEST_KEY:
        name = f"{name[: _LONGEST_KEY // 2]}*{name[-_LONGEST_KEY // 2 :]}"
    # `<<` would merge mappings even in quotes, and the space is stripped when it is read.
    return _quoted("<< " if name == "<<" else re.sub("[\ud800-\udfff]", "?", name))


def _value(value: object) -> str:
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value, value))}]"
    return _quoted(value) if isinstance(value, str) else str(value)


def _quoted(text: str) -> str:
    """Quote any text as one line of YAML. Only double quotes can hold escapes."""
    if text.isascii() and text.isprintable() and "'" not in text and {'"', "\\"} & {*text}:
        return f"'{text}'"
    escaped = text.replace("\\", "\\\\").replace('"', '\\"')
    return '"' + "".join(c if c.isprintable() else ascii(c)[1:-1] for c in escaped) + '"'
