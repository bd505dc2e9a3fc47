"""Reading what an evaluation is given: its settings, and the recordings of each configuration."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from main.support.errors import InputError, Place, Problems, suggest
from main.support.schema import YamlSection
from main.support.settings import Setting, read_settings
from main.support.yaml_file import Entry, read_yaml
from modules.channels import channel_key
from modules.flicker import checked_flicker
from modules.recordings.labeled import LabeledRecording, load_labeled
from modules.recordings.recording_list import RecordingList, parse_recording_list
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.scoring.frequencies import require_frequencies
from Offline_EEGNet.scoring.live_loop import VARIABLES

_OF_THE_RECORDINGS = ("channels", "trial_s")
_SHUFFLE = "shuffle_labels"


@dataclass(frozen=True)
class EvaluationSettings:
    """The values of `--set`, sorted by what they apply to."""

    shuffle_labels: bool
    of_recordings: dict[str, Entry]
    of_model: list[Setting]

    @property
    def flicker_hz(self) -> dict[str, float]:
        """The frequencies that were given, if any."""
        given = {setting.name: setting.entry for setting in self.of_model}
        return _frequencies(given.get("flicker_hz"))


@dataclass(frozen=True)
class Part:
    """The recordings of one configuration."""

    name: str
    recordings: Sequence[LabeledRecording]
    picks_channels: bool = False


def parse_settings(settings: Sequence[str | Setting]) -> EvaluationSettings:
    problems, own, of_model = Problems(), {}, []
    names = (_SHUFFLE, *_OF_THE_RECORDINGS, *VARIABLES)
    for setting in read_settings(settings, problems):
        name = setting.name
        if name.rpartition(".")[2] in ("decoder", "adapt"):
            problems.add(Place(), f"'{name}' cannot be set: one decoder is scored, as it is.")
        elif "." in name or name in VARIABLES:
            of_model.append(setting)
        elif name in names:
            own[name] = setting.entry
        else:
            problems.add(Place(), f"evaluate has no setting '{name}'. {suggest(name, names)}")
    shuffle = YamlSection(Entry(own, Place()), "--set", problems).flag(_SHUFFLE, False)
    problems.raise_if_any()
    return EvaluationSettings(
        shuffle, {k: entry for k, entry in own.items() if k != _SHUFFLE}, of_model
    )


def load_parts(
    configs: Sequence[str | Path | Entry], settings: EvaluationSettings, needed: Sequence[str] = ()
) -> list[Part]:
    """Check every configuration, and then read their recordings."""
    if not configs:
        raise InputError("There is nothing to evaluate on. Give a configuration or a session.")
    problems = Problems()
    trees = [_tree(config, problems) for config in configs]
    lists = [
        parse_recording_list(Entry(tree.value | settings.of_recordings, tree.place), problems)
        for tree in trees
    ]
    problems.raise_if_any()
    parts = []
    for config, tree, listed in zip(configs, trees, lists, strict=True):
        items = _load(listed, needed)
        if not settings.flicker_hz and (stated := _frequencies(tree.value.get("flicker_hz"))):
            require_frequencies(items, stated, f"'flicker_hz' in {_name(config)}")
            items = [replace(i, recording=replace(i.recording, flicker_hz=stated)) for i in items]
        parts.append(Part(_name(config), items, listed.channels is not None))
    return parts


def _frequencies(entry: Entry | None) -> dict[str, float]:
    return checked_flicker(entry.plain()) if entry and entry.value else {}


def _load(listed: RecordingList, needed: Sequence[str]) -> list[LabeledRecording]:
    """Read the recordings, with any `needed` channel that is read only if named, such as LEOG."""
    items, keys = load_labeled(listed), set(map(channel_key, needed))
    is_lacking = any(keys - set(map(channel_key, item.recording.channels)) for item in items)
    if is_lacking and listed.channels is None:
        with suppress(InputError):  # The caller says which recording lacks which channel.
            return load_labeled(replace(listed, channels=tuple(needed)))
    return items


def _name(config: str | Path | Entry) -> str:
    return str(config.place if isinstance(config, Entry) else config)


def _tree(config: str | Path | Entry, problems: Problems) -> Entry:
    """Read a configuration. It may have training options, but unknown keys are errors."""
    if isinstance(config, Entry):
        tree = config
    elif (path := Path(config)).suffix.lower() in (".yaml", ".yml"):
        tree = read_yaml(path, problems)
    else:
        tree = Entry({"recordings": Entry(str(path), Place())}, Place())
    if not isinstance(tree.value, dict):
        raise InputError(f"{tree.place}: a configuration is a mapping with 'recordings: [FILE]'.")
    known = ("recordings", *_OF_THE_RECORDINGS, *TrainingOptions.model_fields)
    for key, entry in tree.value.items():
        if key not in known:
            problems.add(entry.place, f"a configuration has no key '{key}'. {suggest(key, known)}")
    return tree
