"""The step `train`: a new decoder from the sessions of earlier steps."""

from pathlib import Path
from typing import Any

from main.support.errors import InputError, Place
from main.support.yaml_file import Entry
from modules.decoding.bundle import FILES, DecoderBundle
from modules.decoding.methods import find_method
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import TrainingConfig, find_device, load_config, with_available_method
from scripts.protocol.step_model import StepJob, as_settings
from scripts.report.printing import note
from scripts.report.training_run import print_training, train_and_report

_RESULT_KEYS = (
    *("accuracy", "interval", "chance", "beats_chance", "folds", "baselines"),
    *("trials", "findings", "warnings", "stand_in", "next_step", "flicker_hz"),
)


def rehearse(job: StepJob, trials_per_class: int | None) -> None:
    """Check the options and the extra. `trials_per_class` is what will be recorded, if known."""
    options = with_available_method(training_config(job, [Path.cwd()]).options)
    find_method(options.method).import_packages()
    find_device(options.device)
    if trials_per_class is not None and trials_per_class < options.folds:
        raise InputError(
            f"{options.folds} folds need {options.folds} trials of each class, but only "
            f"{trials_per_class} would be recorded. Raise 'blocks', or lower 'folds'."
        )


def is_control(job: StepJob) -> bool:
    """Whether the step trains on shuffled labels."""
    return training_config(job, [Path.cwd()]).options.shuffle_labels


def perform(job: StepJob, folder: Path) -> None:
    from Offline_EEGNet.scoring.confounds import reason_for_no_accuracy

    config = training_config(job, list(job.recordings))
    # Later steps would steer with the decoder, so it must be one that can be judged.
    if reason := reason_for_no_accuracy(load_labeled(config.recording_list), config.options):
        raise InputError(reason)
    print_training(*train_and_report(config, folder, job.desk.show_training))
    if config.options.shuffle_labels:
        note("This decoder is a shuffled control, so later steps do not get it.")


def read_result(folder: Path) -> dict[str, Any] | None:
    """The main keys of `train --json`, if `folder` holds a whole decoder."""
    if not all((folder / name).is_file() for name in FILES):
        return None
    bundle = DecoderBundle.load(folder)
    # In a step's result, the key "verdict" belongs to a signal check.
    own = {"method": bundle.method, "conclusion": bundle.training.get("verdict")}
    return own | {key: bundle.training.get(key) for key in _RESULT_KEYS}


def training_config(job: StepJob, recordings: list[Path]) -> TrainingConfig:
    if owned := sorted(job.step.settings.keys() & {"recordings", "subject"}):
        raise InputError(f"A protocol trains on its own steps and subject. Remove '{owned[0]}'.")
    mains_hz = job.protocol.mains_hz
    values = ({} if mains_hz.value is None else {"mains_hz": mains_hz}) | job.step.settings
    listing = Entry.of({"recordings": list(map(str, recordings))}, Place())
    return load_config(listing, as_settings(values))
