"""Telling, by its content, which of RASPy's three things a path is."""

import shutil
from pathlib import Path

from main.planning.raspy_files import is_experiment, is_training_configuration
from main.support.errors import InputError, Problems
from main.support.locations import require_unused
from main.support.yaml_file import read_yaml
from modules.decoding.raspy import is_raspy_model
from scripts.raspy.conversion import Imported
from scripts.raspy.experiment import import_experiment
from scripts.raspy.trained_model import import_trained_model
from scripts.raspy.training import import_training

_TAKES = "a trained model's folder, a training configuration or an experiment"


def import_path(path: Path, out: Path, fold: int | None = None) -> Imported:
    """Import whatever `path` is into the new folder `out`."""
    require_unused(out)
    require_unused(out.resolve())  # new/../old does not exist until new does.
    if not path.exists():
        raise InputError(f"There is no {path}. Name {_TAKES}.")
    if (path / "eeg.bin").is_file():
        raise InputError(f"{path} is a session. It needs no import: train and analyze read it.")
    if path.is_dir() or is_raspy_model(path):
        return import_trained_model(path, out, fold)
    if path.stem.removesuffix("_kf").isdigit() and path.suffix in ("", ".npz"):
        raise InputError(f"{path} is one file of a trained model. Name its folder instead.")
    # RASPy's reader lets a key be written twice, so here that is no error either.
    tree = read_yaml(path, repeated := Problems())
    if fold is not None:
        raise InputError(f"--fold is for a trained model's folder, and {path} is a file.")
    if is_training_configuration(tree):
        return import_training(path, tree, out, _messages(repeated))
    if is_experiment(tree):
        try:
            return import_experiment(path, tree, out, _messages(repeated))
        except BaseException:
            # It held nothing before, and half an import would block the next attempt.
            if out.is_dir() and any(out.iterdir()):
                shutil.rmtree(out, ignore_errors=True)
            raise
    if isinstance(tree.value, dict) and tree.value.keys() & {"recordings", "extends", "vars"}:
        raise InputError(f"{path} is already in Synaptick's format, and needs no import.")
    raise InputError(
        f"{path} is not RASPy's: it has neither 'data_names' nor nodes under 'modules'. "
        f"Name {_TAKES}."
    )


def _messages(problems: Problems) -> list[str]:
    try:
        problems.raise_if_any()
    except InputError as error:
        return [f"{' '.join(str(error).split())} As in RASPy, the last value was taken."]
    return []
