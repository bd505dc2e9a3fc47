"""The training configuration: a YAML file of recordings and options, and `--set` on top of it.

It also finds what the options name: the device, and the weights to start from.
"""

import json
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    field_validator,
    model_validator,
)

from main.planning.raspy_files import is_experiment, is_training_configuration, needs_import
from main.support.errors import InputError, Problems, import_extra, suggest
from main.support.installation import install_command
from main.support.settings import Setting, read_settings
from main.support.yaml_file import Entry, locate, parse_value, read_yaml
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import montage_for, montages_of, starter_decoder
from modules.decoding.methods import (
    DEFAULT_METHOD,
    METHOD_WITHOUT_EXTRA,
    METHODS,
    Weights,
    find_method,
    is_own,
    methods_with,
)
from modules.decoding.own.in_memory import in_memory_maker
from modules.decoding.own.maker import Maker, find_maker, method_file
from modules.filtering.cortex_state import how_to_calibrate
from modules.flicker import checked_flicker
from modules.recordings.labeled import load_labeled
from modules.recordings.recording_list import RecordingList, parse_recording_list

if TYPE_CHECKING:
    _MethodName = str
else:
    _MethodName = Literal[tuple(METHODS)] | str
_Part = TypeVar("_Part", bound=Weights)
_LIST_KEYS = ("recordings", "channels", "trial_s")
_PLAIN_DEFAULTS = {"steps": 1400, "learning_rate": 0.001}
_OWN_DEFAULTS = {"learning_rate": 0.003}

_DEVICE_NAMES = {"cuda": "CUDA GPU", "mps": "Apple (MPS) GPU", "gpu": "CUDA or Apple (MPS) GPU"}


def _option(default: Any, description: str, unit: str = "", **limits: Any) -> Any:
    return Field(default, description=description, json_schema_extra={"unit": unit}, **limits)


class TrainingOptions(BaseModel):
    """The training options: every key of a configuration that does not describe the recordings."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    method: _MethodName = _option(
        DEFAULT_METHOD, f"The decoder: {', '.join(METHODS)}, or your own as FILE.py:function"
    )
    arguments: dict[str, Any] | None = _option(
        None, "Keyword arguments for your own method's function; arguments.NAME sets one"
    )
    flicker_hz: dict[str, float] | None = _option(
        None, "Each direction's frequency, for the method flicker; by default the recordings'"
    )
    spatial: str = _option("none", "A spatial filter before it: none, ica, csp or a .cortex_state")
    align: bool | None = _option(
        None, "Follow drift; by default the tangent methods and your own do"
    )
    band_pass: Literal["iir", "fir", "none"] = _option(
        "iir", "The 8-30 Hz filter of the LDA methods and your own: iir, fir or none"
    )
    csp_filters: int = _option(4, "CSP filters for each contrast of classes", ge=2, le=64)
    mains_hz: float | None = _option(
        None, "The notch in Hz, or 0 for none; by default each recording's mains", ge=0, le=400
    )
    skip_s: float = _option(0.5, "Time after each cue that is left out", "s", ge=0, le=60)
    score_step_s: float = _option(0.2, "Time between scored windows", "s", gt=0, le=60)
    train_rest: bool = _option(False, "Also teach the network to give zeros at rest")
    folds: int = _option(5, "Number of folds, unless the recordings name theirs", ge=2, le=100)
    recipe: Literal["whitened", "plain"] = _option(
        "whitened", "How the network is trained: whitened or plain"
    )
    steps: int = _option(900, "Optimiser steps for each network", ge=1, le=1_000_000)
    batch_size: int = _option(32, "Size of each step's batch", "windows", ge=2, le=4096)
    learning_rate: float = _option(0.03, "Adam's highest learning rate", gt=0, le=1)
    dropout: float = _option(0.5, "Share of values dropped after each pooling", ge=0, lt=1)
    seed: int = _option(0, "Seed of the folds, first weights and batches", ge=0, lt=2**32)
    start_from: str = _option("", "An earlier decoder's folder, or starter, as a prior")
    shuffle_labels: bool = _option(False, "Deal the labels out again among the trials: a control")
    device: Literal["cpu", "cuda", "mps", "gpu"] = _option(
        "cpu", "Where the network is trained: cpu, cuda, mps, or gpu for either"
    )
    stand_in: str = _option("", "What produced the data, if it was not a person")
    subject: str = _option("", "Whose decoder it is; by default, whoever the sessions name")

    _in_memory: Maker | None = PrivateAttr(None)

    def maker(self) -> Maker:
        """Return what makes the model of a lab's own method."""
        return self._in_memory or find_maker(self.method, self.arguments)

    @model_validator(mode="before")
    @classmethod
    def _with_defaults_of_recipe(cls, given: dict[str, Any]) -> dict[str, Any]:
        if given.get("flicker_hz"):
            return {"method": methods_with("flicker_hz")[0]} | given
        if is_own(str(given.get("method"))):
            return _OWN_DEFAULTS | given
        return _PLAIN_DEFAULTS | given if given.get("recipe") == "plain" else given

    @field_validator("method")
    @classmethod
    def _is_a_method(cls, name: str) -> str:
        if name not in METHODS and not is_own(name):
            ours = ", ".join(map(repr, METHODS))
            raise ValueError(f"should be {ours} or your own as FILE.py:function")
        return name

    @field_validator("arguments")
    @classmethod
    def _can_be_stored(cls, given: dict[str, Any] | None) -> dict[str, Any] | None:
        try:
            json.dumps(given, allow_nan=False)
        except (TypeError, ValueError):
            raise ValueError("should hold text, finite numbers, or lists of those") from None
        return given

    @field_validator("flicker_hz", mode="before")
    @classmethod
    def _can_be_told_apart(cls, given: Any) -> dict[str, float] | None:
        return None if given in (None, {}) else checked_flicker(given)


def with_available_method(options: TrainingOptions) -> TrainingOptions:
    """Switch to the method that needs no extra, if the default was left and cannot be run."""
    needed = find_method(options.method).packages
    if "method" in options.model_fields_set or all(map(find_spec, needed)):
        return options
    return options.model_copy(update={"method": METHOD_WITHOUT_EXTRA})


def fallback_warnings(asked: TrainingOptions, used: TrainingOptions) -> list[str]:
    """Warn if `with_available_method` has changed the method."""
    if used.method == asked.method or used.method != METHOD_WITHOUT_EXTRA:
        return []
    return [
        f"The default method needs torch, so the method {METHOD_WITHOUT_EXTRA} was used. For the "
        f"default, install the extra 'train' with: {install_command('train')}"
    ]


@dataclass(frozen=True)
class TrainingConfig:
    """What to train on, and how."""

    recording_list: RecordingList
    options: TrainingOptions = field(default_factory=TrainingOptions)


def load_config(
    path: Path | Entry, settings: Sequence[str | Setting] | None = None, in_memory: Any = None
) -> TrainingConfig:
    """Read `path`, apply `settings` (each "name=value"), and report every problem at once.

    `in_memory` is the estimator or function that the option `method` names, if it has no file.
    """
    if not isinstance(path, Entry) and Path(path).is_dir():
        raise InputError(
            f"{path} is a folder, but a configuration is needed. To train on a session, give a "
            f"YAML file that holds: recordings: [{Path(path).absolute()}]"
        )
    problems = Problems()
    tree = path if isinstance(path, Entry) else read_yaml(path, problems)
    path = tree.place.file or Path("FILE")  # As a file would be, in the working directory.
    if is_training_configuration(tree):
        raise needs_import(Path(path), "training configuration")
    if is_experiment(tree) and "signals" in tree.value:
        raise needs_import(Path(path), "experiment")
    if not isinstance(tree.value, dict):
        raise InputError(
            f"{tree.place}: a training configuration is a mapping with 'recordings: [FILE, ...]'."
        )
    entries = _with_settings(tree.value, read_settings(settings or (), problems))
    recording_list = parse_recording_list(Entry(entries, tree.place), problems)
    options = _parse_options(entries, problems)
    taken = find_method(options.method).options
    for name, value in options:
        if value and (takers := methods_with(name)) and name not in taken:
            problems.add(entries[name].place, f"'{name}' needs the method {' or '.join(takers)}.")
    if in_memory is not None:
        options._in_memory = in_memory_maker(in_memory, options.arguments or {})
    elif is_own(options.method):
        method = _find_own(entries["method"], options, Path(path), problems)
        options = options.model_copy(update={"method": method})
    elif options.arguments:
        problems.add(
            entries["arguments"].place, "'arguments' needs a method of your own, FILE.py:function."
        )
    if options.spatial not in ("none", "ica", "csp"):
        state = _find_state(entries["spatial"], options.spatial, Path(path), problems)
        options = options.model_copy(update={"spatial": state})
    if options.start_from:
        folder = _find_decoder(entries["start_from"], Path(path), problems)
        options = options.model_copy(update={"start_from": folder})
    problems.raise_if_any()
    if options.start_from:
        montage, recording_list = choose_montage(Path(options.start_from), recording_list)
        options = options.model_copy(update={"start_from": str(montage)})
    return TrainingConfig(recording_list, options)


def load_data_config(path: Path) -> TrainingConfig:
    """Read only the keys that say what the data are. A `method` that the file names is not run."""
    tree = read_yaml(path)
    if isinstance(tree.value, dict) and not is_training_configuration(tree):
        of_fitting = TrainingOptions.model_fields.keys() - {"mains_hz", "skip_s"}
        tree = replace(tree, value={k: v for k, v in tree.value.items() if k not in of_fitting})
    return load_config(tree)


def _find_own(entry: Entry, options: TrainingOptions, beside: Path, problems: Problems) -> str:
    """Check that a lab's method can be called, and return it with its file's full path."""
    method = options.method
    if method_file(method):
        file, _, function = method.rpartition(":")
        if not (path := locate(Entry(file, entry.place), Path.is_file, entry.place.file or beside)):
            problems.add(entry.place, f"'method' names {file}, which does not exist.")
            return method
        method = f"{path.resolve()}:{function}"
    try:
        find_maker(method, options.arguments)
    except InputError as error:
        problems.add(entry.place, str(error))
    return method


def _find_state(entry: Entry, name: str, beside: Path, problems: Problems) -> str:
    if path := locate(entry, Path.is_file, entry.place.file or beside):
        return str(path)
    hint = how_to_calibrate(name or "FILE")
    problems.add(entry.place, f"'spatial' is not none, ica, csp or a state that exists. {hint}")
    return name


def _find_decoder(entry: Entry, beside: Path, problems: Problems) -> str:
    name = entry.plain(as_text=True)
    if name == "starter":
        return str(starter_decoder())
    if path := locate(entry, Path.is_dir, entry.place.file or beside):
        return str(path.absolute())
    problems.add(entry.place, f"'start_from' takes a decoder or 'starter'. '{name}' is no folder.")
    return ""


def _with_settings(written: dict[str, Entry], settings: Sequence[Setting]) -> dict[str, Entry]:
    """Apply `settings` to a file's entries. `arguments.NAME` changes one and keeps the others."""
    entries = dict(written)
    if any(setting.name == "method" and setting.text in METHODS for setting in settings):
        entries.pop("arguments", None)  # They belong to the method that has been replaced.
    for setting in sorted(settings, key=lambda setting: "." in setting.name):
        option, _, name = setting.name.partition(".")
        if option == "arguments" and name:
            others = entries[option].value if option in entries else None
            if isinstance(others, dict | None):  # Anything else is refused with the options.
                entries[option] = Entry(
                    {**(others or {}), name: setting.entry}, setting.entry.place
                )
        else:
            entries[setting.name] = setting.entry
    return entries


def _parse_options(entries: dict[str, Entry], problems: Problems) -> TrainingOptions:
    known = TrainingOptions.model_fields
    values = {}
    for name, entry in entries.items():
        if name in known:
            values[name] = _as_meant(entry, is_text=known[name].annotation in (str, _MethodName))
        elif name not in _LIST_KEYS:
            hint = suggest(name, [*_LIST_KEYS, *known])
            problems.add(entry.place, f"there is no training option '{name}'. {hint}")
    try:
        return TrainingOptions(**values)
    except ValidationError as error:
        for fault in error.errors():
            name = str(fault["loc"][0])
            if isinstance(refusal := fault.get("ctx", {}).get("error"), InputError):
                problems.add(entries[name].place, str(refusal))
                continue
            rule = fault["msg"].removeprefix("Input ").removeprefix("Value error, ")
            given = entries[name].plain(as_text=True) or "empty"
            problems.add(entries[name].place, f"'{name}' {rule}, not {given}.")
        return TrainingOptions()


def _as_meant(entry: Entry, is_text: bool) -> Any:
    """Read an option. Text keeps its spelling, a number may be in quotes, and `1e3` is an int."""
    if is_text:
        return "" if entry.value is None else entry.plain(as_text=True)
    value = entry.plain()
    if isinstance(value, str) and not value.startswith(("[", "{")):
        value = parse_value(value).value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def choose_montage(decoder: Path, listed: RecordingList) -> tuple[Path, RecordingList]:
    """Choose the decoder's montage that fits the recordings, and give them its channels."""
    if len(montages_of(decoder)) == 1:
        return decoder, listed
    first = replace(listed, recordings=listed.recordings[:1])
    held = listed.channels or load_labeled(first)[0].recording.channels
    montage = montage_for(decoder, held, "'start_from': the first recording")
    channels = DecoderBundle.load(montage).channels
    if len(held) > len(channels):
        if listed.channels:
            return montage, listed  # Training refuses this, rather than drop what was asked for.
        logging.getLogger("synaptick.train").warning(
            "Only the channels that 'start_from' knows are used: %s.", ", ".join(channels)
        )
    return montage, replace(listed, channels=channels)


def find_device(wanted: str) -> str:
    """Return torch's name for the option `device`, in which gpu means CUDA or else MPS."""
    if wanted == "cpu":
        return wanted
    torch = import_extra("torch", "train")
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    for name, is_present in present.items():
        if is_present and wanted in (name, "gpu"):
            return name
    raise InputError(
        f"'device' is {wanted}, but torch finds no {_DEVICE_NAMES[wanted]} on this computer. "
        "Train on the processor with --set device=cpu."
    )


def starting_weights(options: TrainingOptions, part: type[_Part]) -> _Part | None:
    """Load one `part` of the decoder that `start_from` names, if it has that part."""
    if not options.start_from:
        return None
    earlier = DecoderBundle.load(Path(options.start_from))
    if part not in find_method(earlier.method).parts:
        return None
    return part(**{item.name: getattr(earlier.weights, item.name) for item in fields(part)})
