"""The keys `recordings`, `channels` and `trial_s` of a configuration."""

import gzip
import re
import struct
import zlib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from pathlib import Path

from main.support.choices import choices
from main.support.errors import InputError, Place, Problems, suggest
from main.support.locations import expand_home
from main.support.yaml_file import Entry, locate
from modules.channels import channel_keys
from modules.labels import LABELS
from modules.recordings.formats import bids, brainvision, eeglab
from modules.recordings.options import OPTION_NAMES, options_from_entries
from modules.recordings.quality import some_of
from modules.recordings.recording import ReadOptions, Recording
from modules.recordings.session.read import latest_open_loop

LATEST = "latest"
"""In place of a path: the newest open-loop session."""

_ITEM_KEYS = ("path", "events", "label", "fold", "trial_s", *OPTION_NAMES)
_LONGEST_TRIAL_S = 86_400

MAX_RECORDINGS = 1000
_MAX_FILES = 100_000
_WILDCARD = re.compile(r"[*?[]")
_SIDECAR = re.compile(
    r".*\.(json|ya?ml|md|html?|pdf|png|jpe?g|svg|log|py|m|ipynb|npz|event|prm|bak|cortex_state)"
    r"|(.*[_-])?(events|channels|electrodes|scans|sessions|participants|physio|stim)\.tsv(\.gz)?"
    r"|(.*[_-])?(events|intervalmarker)\.csv|(readme|changes|license)(\.txt)?"
    r"|thumbs\.db|desktop\.ini|~\$.*|.*~",
    re.I,
)
_LATER_FIF = re.compile(r"(.*)-\d+(\.fif(?:\.gz)?)|(.*_split-)\d+(_.*\.fif)")
_PREVIOUS_PART = struct.pack(">5i", 115, 3, 4, 0, 1)
"""The tag FIFF_REF_ROLE, an integer of four bytes, with the value FIFFV_ROLE_PREV_FILE."""
_FIF_HEADER_BYTES = 1 << 22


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
    label: str | None = None
    """The class of the whole recording, whatever its marks."""
    in_memory: Recording | None = None
    """What to use in place of reading `path`, which is then only its name."""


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
    recordings: dict[Path | int, ListedRecording] = {}
    parsed = [pair for item in items for pair in _parse_item(item, problems)]
    named = {each.path.resolve() for each, is_match in parsed if not (is_match or each.in_memory)}
    for each, is_match in parsed:
        if is_match and each.path.resolve() in named:
            continue
        # A file listed twice would put the same trials on both sides of a split.
        if (
            recordings.setdefault(id(each) if each.in_memory else each.path.resolve(), each)
            is not each
        ):
            problems.add(each.place, f"{each.path.name} is listed twice. Remove one.")
    channels = _parse_channels(keys.get("channels"), problems)
    trial_s = _parse_trial_s(keys.get("trial_s"), problems)
    if trial_s and recordings and all(each.trial_s for each in recordings.values()):
        choices.warning("Every recording has its own trial_s, so trial_s=%g is not used.", trial_s)
    timed = (replace(each, trial_s=each.trial_s or trial_s) for each in recordings.values())
    return RecordingList(tuple(timed), channels)


def _parse_item(item: Entry, problems: Problems) -> list[tuple[ListedRecording, bool]]:
    """The recordings of one item, each with whether a wildcard found it."""
    keys = item.value if isinstance(item.value, dict) else {"path": item}
    for key, entry in keys.items():
        if key not in _ITEM_KEYS:
            problems.add(entry.place, f"a recording has no key '{key}'. {suggest(key, _ITEM_KEYS)}")
    events = _parse_events(keys.get("events"), problems)
    fold = _parse_fold(keys.get("fold"), problems)
    source = keys.get("path", Entry(None, item.place))
    in_memory = source.value if isinstance(source.value, Recording) else None
    if in_memory:
        paths, is_match = [Path(in_memory.path or str(item.place))], False
        for key in keys.keys() & OPTION_NAMES:
            problems.add(
                keys[key].place, f"'{key}' is for reading a file, and this is read already."
            )
    else:
        paths, is_match = _find_files(source, problems)
    options = options_from_entries(keys, problems)
    trial_s = _parse_trial_s(keys.get("trial_s"), problems)
    label = _parse_label(keys["label"], problems) if "label" in keys else ""
    if label and any(events.values()):
        problems.add(item.place, "'label' is the class of a whole file. Give it or 'events'.")
    listed = ListedRecording(
        Path(), events, fold, item.place, options, trial_s, label=label or None, in_memory=in_memory
    )
    return [(replace(listed, path=path), is_match) for path in paths]


def _text(entry: Entry) -> str:
    """Return a scalar as it was spelled, and an empty text for anything else."""
    if entry.value is None or isinstance(entry.value, list | dict):
        return ""
    return str(entry.plain(as_text=True)).strip()


def _find_files(entry: Entry, problems: Problems) -> tuple[list[Path], bool]:
    """The paths, and whether wildcards found them. A file that has the very name comes first."""
    if not (name := _text(entry)):
        problems.add(entry.place, "a recording is a path, or {path: FILE, events: ..., fold: N}.")
        return [], False
    if name == LATEST:
        return [path] if (path := _find_latest(entry, problems)) else [], False
    if path := locate(entry):
        return [path], False
    folders = [entry.place.file.parent, Path()] if entry.place.file else [Path()]
    try:
        for folder in folders if has_wildcards(name) else ():
            if paths := find_recordings(name, folder):
                choices.info("%s matches %s.", name, some_of([path.name for path in paths]))
                return paths, True
    except (InputError, OSError) as error:
        unreadable = f"cannot look for {name}: {getattr(error, 'strerror', '')}."
        problems.add(entry.place, unreadable if isinstance(error, OSError) else str(error))
        return [], True
    where = "beside this file or in" if entry.place.file else "in"
    what = f"that matches {name}" if has_wildcards(name) else name
    problems.add(entry.place, f"there is no recording {what} {where} the working directory.")
    return [], False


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
    return {mark.strip(): _parse_label(label, problems) for mark, label in entry.value.items()}


def _parse_label(entry: Entry, problems: Problems) -> str:
    """Read a label, which is empty if none is given."""
    if entry.value is None or (text := _text(entry).lower()) in LABELS:
        return _text(entry).lower()
    problems.add(
        entry.place, f"'{entry.plain(as_text=True)}' is not a label. {suggest(text, LABELS)}"
    )
    return ""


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
    keys = channel_keys(names)
    counts = Counter(keys)
    if repeated := [name for name, key in zip(names, keys, strict=True) if counts[key] > 1]:
        problems.add(entry.place, f"'channels' names an electrode twice: {', '.join(repeated)}.")
    return tuple(names)


def has_wildcards(name: str) -> bool:
    return bool(_WILDCARD.search(name))


def find_recordings(pattern: str, folder: Path) -> list[Path]:
    """Find what `pattern` matches from `folder`, in order of name, with run2 before run10."""
    base, parts = folder, list(expand_home(pattern.replace("\\", "/")).parts)
    while len(parts) > 1 and (not has_wildcards(parts[0]) or (base / parts[0]).is_dir()):
        base /= parts.pop(0)
    steps = []
    for part, same in groupby(parts):
        steps += [part] if part == "**" else [re.sub(r"\*+", "*", each) for each in same]
    steps += ["*"] if steps[-1] == "**" else []
    matched = list(islice(base.glob("/".join(steps)), _MAX_FILES + 1))
    if len(matched) > _MAX_FILES:
        raise InputError(f"{pattern} matches more than the limit of {_MAX_FILES:,} files.")
    named = {path for path in matched if not _is_hidden(path.relative_to(base), steps)}
    found = {whole for path in named if (whole := _recording_of(path))}
    # A data set's folder stands for its recordings only if they were not matched themselves.
    above = {parent for path in found for parent in path.parents}
    found -= above
    for data_set in (path for path in named - above if path.is_dir()):
        if inside := bids.recordings_in(data_set):
            found = found - {data_set} | {*inside}
    if len(found) > MAX_RECORDINGS:
        raise InputError(
            f"{pattern} matches {len(found):,} recordings, and the limit is {MAX_RECORDINGS:,}."
        )
    return sorted(found, key=_natural_order)


def _is_hidden(path: Path, steps: list[str]) -> bool:
    """Hide dotfiles as a shell does. macOS leaves a `._NAME` beside every file it copies."""
    hidden = any(part.startswith(".") and part != ".." for part in path.parts)
    return hidden and not any(step.startswith(".") and step != ".." for step in steps)


def _recording_of(path: Path) -> Path | None:
    """The recording that `path` is or is a part of."""
    if path.is_dir():
        markers = ("eeg.bin", "dataset_description.json")
        return path if any((path / name).is_file() for name in markers) else None
    if (path.parent / "eeg.bin").is_file() and path.suffix == ".bin":
        return path.parent
    # A link to content that was not downloaded is kept, so that reading it says so.
    if (path.exists() and not path.is_file()) or _SIDECAR.fullmatch(path.name):
        return None
    if path.suffix.lower() in (".eeg", ".vmrk", ".dat", ".fdt"):
        return brainvision.header_beside(path, b"") or eeglab.set_beside(path) or path
    if split := _LATER_FIF.fullmatch(path.name):
        first = path.with_name(split[1] + split[2] if split[2] else f"{split[3]}01{split[4]}")
        return first if first.is_file() and (split[3] or _continues(path)) else path
    return path


def _continues(fif: Path) -> bool:
    """Tell whether a FIF file names a previous part. run-1.fif may be a whole recording."""
    with (
        suppress(OSError, EOFError, zlib.error),
        (gzip.open if fif.suffix == ".gz" else open)(fif, "rb") as file,
    ):
        return _PREVIOUS_PART in file.read(_FIF_HEADER_BYTES)
    return False  # Reading it will report the damage.


def _natural_order(path: Path) -> tuple[list[list[str | int]], str]:
    pieces = (enumerate(re.split(r"([0-9]+)", part.casefold())) for part in path.parts)
    return [[int(text) if at % 2 else text for at, text in part] for part in pieces], str(path)
