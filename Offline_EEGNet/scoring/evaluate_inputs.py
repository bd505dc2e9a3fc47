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
from modules.recordings.labeled import LabeledRecording, load_labeled
from modules.recordings.recording_list import RecordingList, parse_recording_list
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.scoring.live_loop import VARIABLES

_OF_THE_RECORDINGS = ("channels", "trial_s")
_SHUFFLE = "shuffle_labels"


@dataclass(frozen=True)
class EvaluationSettings:
    """The values of `--set`, sorted by what they apply to."""

    shuffle_labels: bool
    of_recordings: dict[str, Entry]
    of_model: list[Setting]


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
    lists = [_listed(config, settings, problems) for config in configs]
    problems.raise_if_any()
    return [
        Part(_name(config), _load(listed, needed), listed.channels is not None)
        for config, listed in zip(configs, lists, strict=True)
    ]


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


def _listed(
    config: str | Path | Entry, settings: EvaluationSettings, problems: Problems
) -> RecordingList:
    """List a configuration's recordings. Training options are ignored; unknown keys are errors."""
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
    return parse_recording_list(Entry(tree.value | settings.of_recordings, tree.place), problems)
