"""Planning a sweep: every combination of options, checked and split into jobs."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from main.support.errors import InputError, Place, Problems
from main.support.settings import read_settings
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
from Offline_EEGNet.scoring.folds import CrossValidation, baselines_for
from Offline_EEGNet.scoring.frequencies import options_for
from Offline_EEGNet.scoring.scorer import chance
from Offline_EEGNet.sweep.job import (
    FoldJob,
    digest_baselines,
    digest_config,
    digest_data,
    option_files,
)

MAX_JOBS = 10_000
_FEWEST_FOLDS = 2
_NOT_OF_THE_DATASET = {"folds", "seed", "steps", "batch_size", "learning_rate", "dropout"}


@dataclass(frozen=True)
class Grid:
    """The options of a sweep, as they were typed, so that they are read as `train` reads them."""

    fixed: dict[str, str]
    spanned: dict[str, list[str]]

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in self.spanned.values())

    def combinations(self) -> list[dict[str, str]]:
        """One value for each spanned option; the last option changes fastest."""
        rows = itertools.product(*self.spanned.values())
        return [dict(zip(self.spanned, row, strict=True)) for row in rows]

    def settings(self, combination: dict[str, str]) -> list[str]:
        return [f"{name}={value}" for name, value in (self.fixed | combination).items()]


def parse_grid(settings: Sequence[str], spans: Sequence[str]) -> Grid:
    """Parse `settings`, each "name=value", and `spans`, each "name=a,b,c"."""
    grid, problems = Grid({}, {}), Problems()
    for flag, texts in (("--set", settings), ("--grid", spans)):
        for setting in read_settings(texts, problems, flag):
            name, value = setting.name, setting.text
            if name in grid.fixed or name in grid.spanned:
                problems.add(Place(), f"'{name}' is given twice. Write --grid {name}=a,b once.")
            elif flag == "--set" and not _is_span(name, value):
                grid.fixed[name] = value
            else:
                grid.spanned[name] = _values(name, value)
                if "" in grid.spanned[name]:
                    typed = f"{flag} {name}={value}"
                    problems.add(Place(), f"'{typed}' has an empty value. Write {name}=a,b.")
    problems.raise_if_any()
    return grid


def _is_span(name: str, value: str) -> bool:
    """Tell whether a `--set` value lists alternatives. Lists of channels and free text do not."""
    field = TrainingOptions.model_fields.get(name)
    if field is None:
        return False
    return value.startswith("[") or (len(_split(value)) > 1 and field.annotation is not str)


def _values(name: str, text: str) -> list[str]:
    """List the alternatives in `text`, without repeats."""
    if name in TrainingOptions.model_fields and text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    return list(dict.fromkeys(value.strip().strip("'\"") for value in _split(text)))


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside brackets."""
    values, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            values.append("")
        else:
            values[-1] += letter
    return values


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

    @property
    def name(self) -> str:
        return " ".join([self.config, *map("=".join, self.combination.items())])


_Choice = tuple[dict[str, str], TrainingConfig]


def plan_sweep(paths: Sequence[Path], grid: Grid) -> list[SweepRow]:
    """Plan every configuration with every combination. All problems are raised at once."""
    paths = list(dict.fromkeys(paths))
    _check_size(len(paths) * grid.size * _FEWEST_FOLDS)
    faults: list[str] = []
    choices = {path: list(_load_configs(path, grid, faults)) for path in paths}
    _raise_if_any(faults)
    configs = [config for each in choices.values() for _, config in each]
    for method in {with_available_method(config.options).method for config in configs}:
        find_method(method).import_packages()
    entries, job_count = [], 0
    baseline_jobs: dict[str, tuple[FoldJob, ...]] = {}
    for path in paths:
        for entry in _read_entries(path, choices[path], baseline_jobs, faults):
            entries.append(entry)
            _check_size(job_count := job_count + len(entry.jobs))
    _raise_if_any(faults)
    return entries


def _check_size(jobs: int) -> None:
    if jobs > MAX_JOBS:
        raise InputError(
            f"This sweep has {jobs:,} jobs or more, and the limit is {MAX_JOBS:,}. A job is a fold "
            "of one configuration with one combination of options. Give fewer, or split the sweep."
        )


def _raise_if_any(faults: list[str]) -> None:
    if faults:
        raise InputError("\n  ".join(dict.fromkeys(faults)))


def _load_configs(path: Path, grid: Grid, faults: list[str]) -> Iterator[_Choice]:
    for combination in grid.combinations():
        try:
            yield combination, _absolute(load_config(path, grid.settings(combination)))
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
    path: Path,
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
            faults.append(f"{path}: {error}")
            continue
        config, digest = replace(asked, options=options), digest_config(options, data_digest)
        held = np.unique(folds[dataset.scored.trials])
        windows_digest = digest_baselines(dataset, folds, data_digest)
        is_first = bool(baselines_for(dataset)) and windows_digest not in baseline_jobs
        jobs = tuple(FoldJob(config, digest, int(fold), is_first) for fold in held)
        shared = baseline_jobs.setdefault(windows_digest, jobs if is_first else ())
        all_warnings = (*warnings, *fallback_warnings(asked.options, options))
        yield SweepRow(
            str(path),
            combination,
            jobs,
            shared,
            chance(dataset.classes),
            dataset.stand_in,
            all_warnings,
        )
