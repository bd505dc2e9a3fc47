"""RASPy's training configuration as one of ours."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from main.planning.raspy_files import shell_words
from main.support.errors import InputError
from main.support.yaml_file import Entry
from modules.channels import OPENBCI_CHANNELS
from scripts.raspy.conversion import (
    Imported,
    RaspyParams,
    as_list,
    find_path,
    is_absolute,
    seen_from,
    shown,
    why_missing,
    write_result,
)
from scripts.raspy.model_settings import CAP

_LABELS = "dataset_generator.dataset_operation"
_HARMLESS = {
    "data_preprocessor.bandpass_filter.apply": False,
    "data_preprocessor.apply_laplacian": False,
    "data_preprocessor.online_status": "offline",
    "artifact_handling.detect_artifacts": False,
    "labeling.labels_to_keep": ["all"],
    "labeling.relabel_pairs": [None],
    "train_on_server": False,
    "device_id": ["cpu"],
}


def import_training(source: Path, tree: Entry, out: Path, notes: list[str]) -> Imported:
    """Write `out`/config.yaml. `notes` are what reading the file already found."""
    from Offline_EEGNet.config import load_config

    file = out / "config.yaml"
    result = Imported(
        "training_configuration", file, shell_words("synaptick", "train", file), notes
    )
    given = RaspyParams(str(source), dict(_flattened(tree.plain())))
    ours: dict[str, Any] = {"recordings": _recordings(given, source, result)}
    ours |= _preprocessing(given, result) | _options(given, result)
    _note_labels(given, result)
    _note_the_rest(given, result)
    if source.with_name("results.csv").is_file():
        notes.append("The trained weights beside this file. To use them, import the folder itself.")
    write_result(result, source, ours)
    if not result.to_do:
        try:
            load_config(file)
        except InputError as error:
            result.to_do.append(" ".join(str(error).split()))
            write_result(result, source, ours)
    return result


def _flattened(values: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _recordings(given: RaspyParams, source: Path, result: Imported) -> list[str]:
    folder = str(given.take("data_dir", ".")).rstrip("/\\")
    names = as_list(given.take("data_names"))
    if not names:
        raise InputError(f"{source} lists no session under 'data_names'.")
    listed = []
    for name in map(str, names):
        text = name if is_absolute(name) else f"{folder}/{name}"
        found = find_path(text, source)
        if not found:
            result.to_do.append(f"{why_missing(text)}. Correct it under 'recordings'.")
        elif is_absolute(text) and found != Path(text).resolve():
            result.not_carried_over.append(f"{why_missing(text)}. {found} is used in its place.")
        meant = found or (source.parent / text).resolve()
        listed.append(
            text if is_absolute(text) and not found else seen_from(result.path.parent, meant)
        )
    if kinds := given.take("data_kinds"):
        result.not_carried_over.append(
            f"data_kinds = {shown(kinds)}: each session's own records tell whether it is open or "
            "closed loop."
        )
    return listed


def _preprocessing(given: RaspyParams, result: Imported) -> dict[str, Any]:
    ours: dict[str, Any] = {}
    cap = given.take("data_preprocessor.eeg_cap_type", CAP)
    dropped = [str(name) for name in as_list(given.take("data_preprocessor.ch_to_drop"))]
    if cap != CAP:
        result.not_carried_over.append(
            f"The cap {cap}: its channel names, its Laplacian and ch_to_drop = {shown(dropped)}. "
            "Every channel is used unless you list those to keep under 'channels'."
        )
    else:
        lower = {name.lower() for name in dropped}
        kept = [name for name in OPENBCI_CHANNELS if name.lower() not in lower]
        if kept != list(OPENBCI_CHANNELS):
            ours["channels"] = kept
    rate = given.number("data_preprocessor.sampling_frequency") or (125 if cap == CAP else 1000)
    # It is in samples, whatever its name says.
    if (skipped := given.number("dataset_generator.first_ms_to_drop")) is not None:
        ours["skip_s"] = round(skipped / rate, 4)
    keys = [key for key in given.left if key.endswith(".window_length")]
    for length in {given.number(key, rate) for key in keys} - {rate}:
        result.not_carried_over.append(
            f"window_length = {length} samples, which is {length / rate:g} s. Windows last 1 s."
        )
    return ours


def _options(given: RaspyParams, result: Imported) -> dict[str, Any]:
    folds = given.number("partition.num_folds")
    given.drop_if({"training.num_folds": folds})
    ours = {"folds": folds, "seed": given.number("random_seed")}
    if rate := given.number("training.learning_rate"):
        ours |= {"recipe": "plain", "learning_rate": rate}
        result.not_carried_over.append(
            "RASPy's way of training. 'recipe: plain' is the nearest, and the one that its "
            "learning rate suits. Remove both lines to train as Synaptick does by default."
        )
    return {key: value for key, value in ours.items() if value is not None}


def _note_labels(given: RaspyParams, result: Imported) -> None:
    selected = as_list(given.take(f"{_LABELS}.selected_labels", [0, 1, 2, 3]))
    keys = [key for key in given.left if key.startswith(f"{_LABELS}.mapped_labels")]
    mapped = {key.rpartition(".")[2]: given.take(key) for key in keys}
    if given.flag(f"{_LABELS}.relabel"):
        choice = f"mapped_labels = {shown(mapped)}"
    elif sorted(map(str, selected)) != list("0123"):
        choice = f"selected_labels = {shown(selected)}"
    else:
        return
    result.not_carried_over.append(
        f"{choice}: every class is trained under its recorded label. To choose or rename "
        "classes, give each recording its 'events'."
    )


def _note_the_rest(given: RaspyParams, result: Imported) -> None:
    if folder := given.take("model_dir"):
        result.not_carried_over.append(
            f"model_dir = {folder}: the decoder goes to data/raspy/trained_models/, or to --out."
        )
    for section, switch in (
        ("data_preprocessor.bandpass_filter", "apply"),
        ("artifact_handling", "detect_artifacts"),
    ):
        if not given.left.get(f"{section}.{switch}"):
            given.left = {k: v for k, v in given.left.items() if not k.startswith(f"{section}.")}
    given.drop_if(_HARMLESS)
    sections: dict[str, list[str]] = {}
    for key, value in given.left.items():
        section, dot, name = key.partition(".")
        sections.setdefault(section if dot else "Other keys", []).append(
            f"{name or key} = {shown(value)}"
        )
    result.not_carried_over += [f"{name}: {', '.join(each)}." for name, each in sections.items()]
