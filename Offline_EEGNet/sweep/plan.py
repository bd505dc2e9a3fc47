"""Planning a sweep: every combination of options, checked and split into jobs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from main.support.errors import InputError
from main.support.yaml_file import Entry
from modules.decoding.methods import find_method
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import (
    TrainingConfig,
    TrainingOptions,
    fallback_warnings,
    load_config,
    with_available_method,
)
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.spatial_filters import SpatialStage
from Offline_EEGNet.scoring.confounds import reason_for_no_accuracy
from Offline_EEGNet.scoring.folds import CrossValidation, baseline_notes, baselines_for
from Offline_EEGNet.scoring.frequencies import options_for
from Offline_EEGNet.scoring.scorer import chance
from Offline_EEGNet.sweep.grid import Grid
from Offline_EEGNet.sweep.job import (
    FoldJob,
    digest_baselines,
    digest_config,
    digest_data,
    option_files,
)
from Offline_EEGNet.sweep.settings import name_settings
from Offline_EEGNet.sweep.subjects import Source, find_subjects

MAX_JOBS = 10_000
_FEWEST_FOLDS = 2
_NOT_OF_THE_DATASET = {
    "seed",
    "steps",
    "batch_size",
    "learning_rate",
    "dropout",
    "arguments",
}


@dataclass(frozen=True)
class SweepRow:
    """A configuration with one combination of options: a row of the table, a job a fold."""

    config: str
    combination: dict[str, str]
    jobs: tuple[FoldJob, ...]
    baseline_jobs: tuple[FoldJob, ...]
    """Those that score its baselines: its own, an earlier entry's, or none without pyriemann."""
    chance: float
    stand_in: str
    warnings: tuple[str, ...]
    source: Source
    subject: str = ""
    """Empty if the recordings are of several subjects."""
    setting: str = ""
    """The options that set it apart. Rows of one setting are averaged across subjects."""

    @property
    def name(self) -> str:
        chosen = (f"{name}={text}" for name, text in self.combination.items() if text)
        return " ".join([self.config, *chosen])

    @property
    def options(self) -> TrainingOptions:
        return self.jobs[0].config.options


_Choice = tuple[dict[str, str], TrainingConfig]


def plan_sweep(configs: Sequence[Path | Entry], grid: Grid) -> list[SweepRow]:
    """Plan every configuration with every combination. All problems are raised at once."""
    named = {str(each.place if isinstance(each, Entry) else each): each for each in configs}
    if not named:
        raise InputError("A sweep needs a training configuration. Give one for each subject.")
    _check_size(len(named) * grid.size * _FEWEST_FOLDS)
    faults: list[str] = []
    choices = {name: list(_load_configs(each, grid, faults)) for name, each in named.items()}
    _raise_if_any(faults)
    loaded = [config for each in choices.values() for _, config in each]
    for method in {with_available_method(config.options).method for config in loaded}:
        find_method(method).import_packages()
    entries, job_count = [], 0
    baseline_jobs: dict[str, tuple[FoldJob, ...]] = {}
    for name in named:
        for entry in _read_entries(name, choices[name], baseline_jobs, faults):
            entries.append(entry)
            _check_size(job_count := job_count + len(entry.jobs))
    _raise_if_any(faults)
    subjects = find_subjects([entry.source for entry in entries])
    settings = name_settings([(entry.combination, entry.options) for entry in entries])
    return [
        replace(entry, subject=subjects[entry.source], setting=setting)
        for entry, setting in zip(entries, settings, strict=True)
    ]


def plan_warnings(entries: Sequence[SweepRow]) -> list[str]:
    """List each configuration's warnings, once."""
    warnings = [f"{row.config}: {text}" for row in entries for text in row.warnings]
    warnings += [
        f"{row.config}: {row.source.named[0]} has the same EEG as {row.subject}, so they count as "
        "one subject."
        for row in entries
        if row.subject and row.source.named and row.subject not in row.source.named
    ]
    return list(dict.fromkeys(warnings))


def _check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(
            f"This sweep has {jobs:,} jobs or more, and the limit is {MAX_JOBS:,}. A job is a fold "
            "of one configuration with one combination of options. Give fewer, or split the sweep."
        )


def _raise_if_any(faults: list[str]) -> None:
    if faults:
        raise InputError("\n  ".join(dict.fromkeys(faults)))


def _load_configs(config: Path | Entry, grid: Grid, faults: list[str]) -> Iterator[_Choice]:
    for combination, settings in grid.combinations():
        try:
            yield combination, _absolute(load_config(config, settings))
        except InputError as error:
            faults.append(str(error))


def _absolute(config: TrainingConfig) -> TrainingConfig:
    """Make the paths absolute, since a worker has its own working directory."""
    items = (replace(item, path=item.path.absolute()) for item in config.recording_list.recordings)
    files = {name: str(path.absolute()) for name, path in option_files(config.options).items()}
    return replace(
        config,
        recording_list=replace(config.recording_list, recordings=tuple(items)),
        options=config.options.model_copy(update=files),
    )


def _dataset_options(options: TrainingOptions) -> dict[str, Any]:
    shuffling = {"seed"} if options.shuffle_labels else set()
    return options.model_dump(exclude=_NOT_OF_THE_DATASET - shuffling)


def _read_entries(
    name: str,
    choices: Sequence[_Choice],
    baseline_jobs: dict[str, tuple[FoldJob, ...]],
    faults: list[str],
) -> Iterator[SweepRow]:
    """Yield a configuration's rows. Recordings and datasets are reused until they would change.

    `baseline_jobs` gains the jobs that are first to score some baselines, by their digest.
    """
    read, built = None, None
    for combination, asked in choices:
        try:
            if read != asked.recording_list:
                labeled = load_labeled(asked.recording_list)
                read, data_digest = asked.recording_list, digest_data(labeled)
            options = options_for(labeled, asked.options)
            if built != (wanted := (data_digest, _dataset_options(options))):
                built, dataset = None, build_dataset(labeled, options)
                if reason := reason_for_no_accuracy(labeled, options):
                    raise InputError(f"No accuracy can be given. {reason}")
                stage = SpatialStage(dataset, options) if options.spatial != "ica" else None
                built, warnings = wanted, (*dataset.warnings, *(stage.warnings if stage else ()))
            folds = CrossValidation(dataset, options).folds
        except InputError as error:
            faults.append(f"{name}: {error}")
            continue
        config, digest = replace(asked, options=options), digest_config(options, data_digest)
        held = np.unique(folds[dataset.scored.trials])
        windows_digest = digest_baselines(dataset, folds, data_digest)
        is_first = bool(baselines_for(dataset)) and windows_digest not in baseline_jobs
        jobs = tuple(FoldJob(config, digest, int(fold), is_first) for fold in held)
        shared = baseline_jobs.setdefault(windows_digest, jobs if is_first else ())
        all_warnings = (
            *warnings,
            *baseline_notes(dataset),
            *fallback_warnings(asked.options, options),
        )
        yield SweepRow(
            name,
            combination,
            jobs,
            shared,
            chance(dataset.classes),
            dataset.stand_in,
            all_warnings,
            Source.of(name, config, labeled),
        )
