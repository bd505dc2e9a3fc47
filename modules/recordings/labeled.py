"""Lists of recordings whose marks say what the participant intended."""

import logging
from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from main.errors import InputError, Place, Problems, suggest
from main.yaml_file import Entry
from modules.channels import channel_key
from modules.labels import CLASSES
from modules.recordings.options import OPTION_NAMES, options_from_entries
from modules.recordings.reader import pick_channels, read_recording
from modules.recordings.recording import BREAK, ReadOptions, Recording
from modules.recordings.session_recording import is_session_recording, latest_open_loop, read_task

REST = "rest"
LABELS = (*CLASSES, REST)
LATEST = "latest"
"""In place of a path: the newest open-loop session."""

_ITEM_KEYS = ("path", "events", "fold", *OPTION_NAMES)
_MARKS_SHOWN = 20


class Trial(NamedTuple):
    """Samples `start` (the cue) to `stop` (exclusive), with one of `LABELS`."""

    label: str
    start: int
    stop: int


@dataclass(frozen=True)
class ListedRecording:
    """One item of `recordings`. With no `events`, marks that are named as labels are used."""

    path: Path
    events: Mapping[str, str] = field(default_factory=dict)
    fold: int | None = None
    place: Place = field(default_factory=Place)
    options: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True)
class RecordingList:
    """Files to load, and the channels to keep: all of each file's if None."""

    recordings: tuple[ListedRecording, ...]
    channels: tuple[str, ...] | None = None


@dataclass(frozen=True)
class LabeledRecording:
    """A recording with its trials in order of time, those of rest included."""

    recording: Recording
    trials: tuple[Trial, ...]
    fold: int | None = None
    groups: tuple[int, ...] | None = None
    """A number for each of `trials`. Those that share one are parts of one trial of a task."""


def parse_recording_list(tree: Entry, problems: Problems) -> RecordingList:
    """Read the keys `recordings` and `channels` of a configuration, and ignore any others."""
    keys = tree.value if isinstance(tree.value, dict) else {}
    listed = keys.get("recordings", Entry(None, tree.place))
    if listed.value in (None, []):
        problems.add(listed.place, "no recordings are listed. Add 'recordings: [FILE, ...]'.")
        items = []
    else:
        items = listed.value if isinstance(listed.value, list) else [listed]
    recordings: dict[Path, ListedRecording] = {}
    for item in items:
        if (parsed := _parse_item(item, problems)) is None:
            continue
        # A file listed twice would put the same trials on both sides of a split.
        if recordings.setdefault(parsed.path.resolve(), parsed) is not parsed:
            problems.add(item.place, f"{parsed.path.name} is listed twice. Remove one.")
    channels = _parse_channels(keys.get("channels"), problems)
    return RecordingList(tuple(recordings.values()), channels)


def load_labeled(recording_list: RecordingList) -> list[LabeledRecording]:
    """Read every listed file, and turn its marks into trials."""
    problems = Problems()
    loaded = []
    for listed in recording_list.recordings:
        try:
            recording = read_recording(listed.path, listed.options)
            recording = pick_channels(recording, recording_list.channels)
            loaded.append(_label(recording, listed))
        except InputError as error:
            problems.add(listed.place, str(error))
    problems.raise_if_any()
    return loaded


def _label(recording: Recording, listed: ListedRecording) -> LabeledRecording:
    """In a closed-loop session the way to the target is the label, unless `events` maps cues."""
    if not (recording.path and is_session_recording(recording)):
        return LabeledRecording(recording, find_trials(recording, listed.events), listed.fold)
    intended, starts = read_task(recording.path, recording.rate_hz)
    by_cursor = intended and not listed.events
    marked = replace(recording, events=tuple(intended or ())) if by_cursor else recording
    trials = find_trials(marked, listed.events)
    groups = starts.searchsorted([trial.start for trial in trials], side="right")
    return LabeledRecording(recording, trials, listed.fold, tuple(groups.tolist()))


def find_trials(recording: Recording, events: Mapping[str, str]) -> tuple[Trial, ...]:
    """The trials that `events` (mark to label) names. A mark with no duration lasts to the next."""
    found = {event.name.strip() for event in recording.events}
    if absent := [mark for mark in events if mark not in found]:
        raise InputError(
            f"{recording.path} has no mark {', '.join(absent)}. {_describe_marks(recording)}"
        )
    labels = {name: name.lower() for name in found if name.lower() in LABELS} | dict(events)
    # A cue still holds after a few lost samples, but not after a pause of unknown length.
    ends = (event.onset_s for event in recording.events if event.name == BREAK or not event.is_bad)
    onsets = [*sorted(ends), float("inf")]
    trials = []
    for name, onset_s, duration_s in sorted(recording.events, key=lambda event: event.onset_s):
        end_s = onset_s + duration_s if duration_s > 0 else onsets[bisect_right(onsets, onset_s)]
        start = max(0, round(onset_s * recording.rate_hz))
        stop = round(min(end_s, recording.duration_s) * recording.rate_hz)
        if name.strip() in labels and start < stop:
            trials.append(Trial(labels[name.strip()], start, stop))
    if not trials:
        raise InputError(f"{recording.path} has no trials. {_describe_marks(recording)}")
    return tuple(trials)


def _describe_marks(recording: Recording) -> str:
    counts = Counter(event.name.strip() for event in recording.events)
    if not counts:
        return "It has no marks at all, so it cannot say what was intended."
    shown = [f"{name} ({count})" for name, count in sorted(counts.most_common(_MARKS_SHOWN))]
    if len(counts) > _MARKS_SHOWN:
        shown.append(f"and {len(counts) - _MARKS_SHOWN} more")
    return f"Its marks are {', '.join(shown)}. Map them to {', '.join(LABELS)} under 'events'."


def _parse_item(item: Entry, problems: Problems) -> ListedRecording | None:
    keys = item.value if isinstance(item.value, dict) else {"path": item}
    for key, entry in keys.items():
        if key not in _ITEM_KEYS:
            problems.add(entry.place, f"a recording has no key '{key}'. {suggest(key, _ITEM_KEYS)}")
    events = _parse_events(keys.get("events"), problems)
    fold = _parse_fold(keys.get("fold"), problems)
    path = _find_file(keys.get("path", Entry(None, item.place)), problems)
    options = options_from_entries(keys, problems)
    return None if path is None else ListedRecording(path, events, fold, item.place, options)


def _text(entry: Entry) -> str:
    """A scalar as it was spelled; empty for anything else."""
    if entry.value is None or isinstance(entry.value, list | dict):
        return ""
    return str(entry.plain(as_text=True)).strip()


def _find_file(entry: Entry, problems: Problems) -> Path | None:
    if not (name := _text(entry)):
        problems.add(entry.place, "a recording is a path, or {path: FILE, events: ..., fold: N}.")
        return None
    if name == LATEST:
        return _find_latest(entry, problems)
    folders = [entry.place.file.parent] if entry.place.file else []
    try:
        for folder in [*folders, Path()]:
            # A list written on Windows should work elsewhere too.
            for spelling in (name, name.replace("\\", "/")):
                if (path := folder / Path(spelling).expanduser()).exists():
                    return path
    except (OSError, RuntimeError) as error:
        problems.add(entry.place, f"cannot look for {name}: {error}")
        return None
    where = "beside this file or in" if folders else "in"
    problems.add(entry.place, f"there is no recording {name} {where} the working directory.")
    return None


def _find_latest(entry: Entry, problems: Problems) -> Path | None:
    try:
        folder = latest_open_loop()
    except InputError as error:
        problems.add(entry.place, str(error))
        return None
    logging.getLogger("synaptick.recordings").warning(
        "Using the newest open-loop session, %s.", folder.resolve()
    )
    return folder


def _parse_events(entry: Entry | None, problems: Problems) -> dict[str, str]:
    if entry is None or entry.value is None:
        return {}
    if not isinstance(entry.value, dict):
        problems.add(entry.place, "'events' maps marks to labels, as in {T1: left, T2: right}.")
        return {}
    events = {}
    for mark, label in entry.value.items():
        if (text := _text(label).lower()) in LABELS:
            events[mark.strip()] = text
        else:
            problems.add(
                label.place,
                f"'{label.plain(as_text=True)}' is not a label. {suggest(text, LABELS)}",
            )
    return events


def _parse_fold(entry: Entry | None, problems: Problems) -> int | None:
    if entry is None or entry.value is None:
        return None
    if type(entry.value) is not int or entry.value < 0:
        problems.add(entry.place, "'fold' is a whole number, 0 or more.")
        return None
    return entry.value


def _parse_channels(entry: Entry | None, problems: Problems) -> tuple[str, ...] | None:
    if entry is None or entry.value is None:
        return None
    if isinstance(entry.value, list):
        names = [_text(item) for item in entry.value]
    else:
        names = [name.strip() for name in _text(entry).split(",")]
    if not names or not all(names):
        problems.add(entry.place, "'channels' is a list of names, as in [C3, Cz, C4].")
        return None
    counts = Counter(channel_key(name) for name in names)
    if repeated := [name for name in names if counts[channel_key(name)] > 1]:
        problems.add(entry.place, f"'channels' names an electrode twice: {', '.join(repeated)}.")
    return tuple(names)
