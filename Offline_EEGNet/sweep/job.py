"""One job of a sweep: a fold of one configuration, scored as `train` scores it."""

import hashlib
import json
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from main.support.errors import SynaptickError
from main.support.stored_json import Strict
from modules.decoding.methods import is_own
from modules.decoding.own.maker import code_digest
from modules.recordings.labeled import LabeledRecording, load_labeled
from Offline_EEGNet.config import TrainingConfig, TrainingOptions
from Offline_EEGNet.data.dataset import Dataset, build_dataset
from Offline_EEGNet.scoring.folds import CrossValidation, baselines_for
from Offline_EEGNet.scoring.scorer import share_right

# A Dask worker may have several threads, and torch has one random generator for them all.
_ONE_AT_A_TIME = threading.Lock()
_prepared: dict[str, CrossValidation] = {}
"""What this process last worked on, since the next job is likely another fold of it."""


@dataclass(frozen=True)
class FoldJob:
    """One fold of one configuration. It holds no EEG: the worker reads the recordings itself."""

    config: TrainingConfig
    digest: str
    """Of the options and the data, from `digest_config`."""
    fold: int
    with_baselines: bool
    """Of the jobs that have the same windows and folds, only the first scores the baselines."""

    @property
    def key(self) -> str:
        return f"{self.digest}-{self.fold}"


Share = Annotated[float, Strict(ge=0, le=1)]


@dataclass(frozen=True)
class FoldScore:
    """The share of a fold's windows that the decoder gets right, and that each baseline does."""

    accuracy: Share
    baselines: dict[str, Share] = field(default_factory=dict)


Outcome = FoldScore | str
"""A score, or why there is none."""


def option_files(options: TrainingOptions) -> dict[str, Path]:
    """The options that name a file or a folder."""
    state = "" if options.spatial in ("none", "ica", "csp") else options.spatial
    named = {"spatial": state, "start_from": options.start_from}
    return {name: Path(path) for name, path in named.items() if path}


def digest_data(labeled: Sequence[LabeledRecording]) -> str:
    """Hash what was read, and not the files: a recording may be a folder, or have side files."""
    digest = hashlib.sha256()
    for item in labeled:
        recording = item.recording
        layout = (recording.samples.shape, recording.channels, recording.rate_hz)
        marks = (recording.events, item.trials, item.groups, item.fold)
        processing = (recording.highpass_hz, recording.lowpass_hz, recording.rereferenced)
        facts = (recording.stream_info, recording.muted, recording.bad_channels, processing)
        digest.update(json.dumps([layout, marks, facts], default=float).encode())
        digest.update(np.ascontiguousarray(recording.samples).data)
    return digest.hexdigest()


def digest_config(options: TrainingOptions, data_digest: str) -> str:
    """Hash everything that can change a score, but not where the files lie."""
    values = options.model_dump(exclude={"stand_in", "subject"})
    if not options.arguments:
        del values["arguments"]  # None and {} are the same job.
    for name, path in option_files(options).items():
        parts = sorted(path.iterdir()) if path.is_dir() else [path, Path(f"{path}.json")]
        values[name] = [hashlib.sha256(p.read_bytes()).hexdigest() for p in parts if p.is_file()]
    if is_own(options.method):
        values["method"] = code_digest(options.method)
    text = json.dumps([version("synaptick"), data_digest, values], sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def digest_baselines(dataset: Dataset, folds: NDArray, data_digest: str) -> str:
    """Hash what the baselines depend on, which most options do not change."""
    windows = dataset.baseline
    facts = (dataset.notches_hz, dataset.late_channels, dataset.channels, dataset.flicker_hz)
    digest = hashlib.sha256(f"{data_digest} {facts}".encode())
    digest.update(np.stack([windows.starts, windows.labels, folds[windows.trials]]).tobytes())
    return digest.hexdigest()


def attempt(job: FoldJob) -> Outcome:
    """Run `job`. A failure comes back as text, so that it stops no other job."""
    try:
        with _ONE_AT_A_TIME, threadpool_limits(1):
            return _score(job)
    except SynaptickError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _score(job: FoldJob) -> FoldScore:
    validation = _prepare(job)
    predicted, held_out = validation.predict_held_out(validation.folds != job.fold, lambda _: None)
    baselines = {
        name: share_right(validation.predict_baseline(name, job.fold), held_out.labels)
        for name in baselines_for(validation.dataset)
        if job.with_baselines
    }
    return FoldScore(share_right(predicted, held_out.labels), baselines)


def _prepare(job: FoldJob) -> CrossValidation:
    if job.digest not in _prepared:
        _prepared.clear()
        options, labeled = job.config.options, load_labeled(job.config.recording_list)
        if digest_config(options, digest_data(labeled)) != job.digest:
            raise SynaptickError(
                "The worker's recordings, method or version of Synaptick differ from those that "
                "the sweep started with. Make them the same, and run the sweep again."
            )
        _prepared[job.digest] = CrossValidation(build_dataset(labeled, options), options)
    return _prepared[job.digest]
