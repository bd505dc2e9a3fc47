"""The people whom the starter is fitted to: PhysioNet's files, as they are downloaded."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from main.errors import InputError, Place, Problems
from main.yaml_file import Entry
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.labeled import LabeledRecording, load_labeled
from modules.recordings.recording_list import parse_recording_list
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.dataset import build_dataset
from Offline_EEGNet.windows import Windows

SOURCE = {
    "data_set": "EEG Motor Movement/Imagery Dataset, with its own labels",
    "authors": "Schalk, McFarland, Hinterberger, Birbaumer and Wolpaw, IEEE TBME 51(6), 2004",
    "host": "PhysioNet: Goldberger et al., Circulation 101(23), 2000",
    "licence": "Open Data Commons Attribution License 1.0 (ODC-By)",
}
TASK_RUNS = range(3, 15)
LATER_RUNS = range(11, 15)

_ONE_FIST_RUNS = (3, 4, 7, 8, 11, 12)
_ONE_FIST = {"T0": "rest", "T1": "left", "T2": "right"}
_FISTS_OR_FEET = {"T0": "rest", "T1": "up", "T2": "down"}
_STEP_SAMPLES = 50
_USUAL_UV = 10.0


@dataclass(frozen=True, eq=False)
class Person:
    """One person's runs as one visit."""

    name: str
    windows: Windows
    """Of filtered EEG, scaled so that everyone's is as large."""
    fingerprints: tuple[Fingerprint, ...]


def find_people(folder: Path) -> list[Path]:
    """The folders S001, S002 and so on."""
    found = sorted(path for path in folder.glob("S*/") if re.fullmatch(r"S\d{3}", path.name))
    if not found:
        raise InputError(f"{folder} holds no folder such as S001, with S001R03.edf in it.")
    return found


def read_runs(person: Path, runs: Sequence[int], channels: Sequence[str]) -> list[LabeledRecording]:
    """Both fists count as up, and both feet as down."""
    recordings = [
        {
            "path": str(person.absolute() / f"{person.name}R{run:02}.edf"),
            "events": _ONE_FIST if run in _ONE_FIST_RUNS else _FISTS_OR_FEET,
        }
        for run in runs
    ]
    problems, listed = Problems(), {"recordings": recordings, "channels": list(channels)}
    recording_list = parse_recording_list(Entry.of(listed, Place()), problems)
    problems.raise_if_any()
    return list(load_labeled(recording_list))


def read_person(folder: Path, channels: Sequence[str], runs: Sequence[int] = TASK_RUNS) -> Person:
    labeled = read_runs(folder, runs, channels)
    dataset = build_dataset(labeled, TrainingOptions(method="tangent", align=False))
    if len(dataset.channels) < len(channels):
        raise InputError(f"{folder} has a dead channel. Leave this person out.")
    signal = np.concatenate(dataset.aligned)
    signal *= _USUAL_UV / np.sqrt(dataset.statistics.variance.mean())
    windows = replace(dataset.training.thinned(_STEP_SAMPLES), signal=signal)
    return Person(folder.name, windows, tuple(item.fingerprint for item in labeled))
