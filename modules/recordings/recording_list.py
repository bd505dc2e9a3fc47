"""The keys `recordings`, `channels` and `trial_s` of a configuration."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from main.choices import choices
from main.errors import InputError, Place, Problems, suggest
from main.yaml_file import Entry, locate
from modules.channels import channel_key
from modules.labels import LABELS
from modules.recordings.options import OPTION_NAMES, options_from_entries
from modules.recordings.recording import ReadOptions
from modules.recordings.session.read import latest_open_loop

LATEST = "latest"
"""In place of a path: the newest open-loop session."""

_ITEM_KEYS = ("path", "events", "fold", "trial_s", *OPTION_NAMES)
_LONGEST_TRIAL_S = 86_400


@dataclass(frozen=True)
class ListedRecording:
    """One item of `recordings`. With no `events`, marks that are named as labels are used."""

    path: Path
    events: Mapping[str, str] = field(default_factory=dict)
    fold: int | None = None
    place: Place = field(default_factory=Place)
    options: ReadOptions = field(default_factory=ReadOptions)
    trial_s: float | None = None
    """How long each trial lasts from its cue. If None, the marks say."""
    until_s: float | None = None
    """Use only what comes before this time, so that the rest can be held out."""


@dataclass(frozen=True)
class RecordingList:
    """Files to load, and the channels to keep: all of each file's if None."""

    recordings: tuple[ListedRecording, ...]
    channels: tuple[str, ...] | None = None


def parse_recording_list(tree: Entry, problems: Problems) -> RecordingList:
    """Read `recordings`, `channels` and `trial_s` of a configuration, and ignore other keys."""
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
    trial_s = _parse_trial_s(keys.get("trial_s"), problems)
    if trial_s and recordings and all(each.trial_s for each in recordings.values()):
        choices.warning("Every recording has its own trial_s, so trial_s=%g is not used.", trial_s)
    timed = (replace(each, trial_s=each.trial_s or trial_s) for each in recordings.values())
    return RecordingList(tuple(timed), channels)


def _parse_item(item: Entry, problems: Problems) -> ListedRecording | None:
    keys = item.value if isinstance(item.value, dict) else {"path": item}
    for key, entry in keys.items():
        if key not in _ITEM_KEYS:
            problems.add(entry.place, f"a recording has no key '{key}'. {suggest(key, _ITEM_KEYS)}")
    events = _parse_events(keys.get("events"), problems)
    fold = _parse_fold(keys.get("fold"), problems)
    path = _find_file(keys.get("path", Entry(None, item.place)), problems)
    options = options_from_entries(keys, problems)
    trial_s = _parse_trial_s(keys.get("trial_s"), problems)
    if path is None:
        return None
    return ListedRecording(path, events, fold, item.place, options, trial_s)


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
    if path := locate(entry):
        return path
    where = "beside this file or in" if entry.place.file else "in"
    problems.add(entry.place, f"there is no recording {name} {where} the working directory.")
    return None


def _find_latest(entry: Entry, problems: Problems) -> Path | None:
    try:
        folder = latest_open_loop()
    except InputError as error:
        problems.add(entry.place, str(error))
        return None
    choices.info("Using the newest open-loop session, %s.", folder.resolve())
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


def _parse_trial_s(entry: Entry | None, problems: Problems) -> float | None:
    if entry is None or entry.value is None:
        return None
    with suppress(ValueError):
        if 0 < (seconds := float(_text(entry))) <= _LONGEST_TRIAL_S:
            return seconds
    problems.add(entry.place, "'trial_s' is a trial's length in seconds, above 0, as in 4.")
    return None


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
