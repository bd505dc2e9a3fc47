"""Fit the starter decoder to PhysioNet's EEG Motor Movement/Imagery Dataset."""

import argparse
import re
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from main.support.errors import InputError, Place, Problems
from main.support.locations import require_unused
from main.support.yaml_file import Entry
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.alignment_model import SETTINGS, AlignmentModel
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import MONTAGES, starter_decoder
from modules.decoding.prefilter import Prefilter
from modules.decoding.tangent import TangentWeights
from modules.decoding.welford import ChannelStatistics, Welford
from modules.filtering.iir import FilterSettings
from modules.labels import CLASSES
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.labeled import LabeledRecording, load_labeled
from modules.recordings.recording_list import parse_recording_list
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.alignment import fit_alignment
from Offline_EEGNet.data.covariances import flattened, unflattened
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.data.windows import RATE_HZ, REST_LABEL, WINDOW_SAMPLES, Windows
from Offline_EEGNet.evaluate.run import evaluate_parts
from Offline_EEGNet.methods.tangent import fit_readout, tangent_features
from Offline_EEGNet.output import remaking
from Offline_EEGNet.scoring.calibration import calibrated, fit_honest_kalman
from Offline_EEGNet.scoring.evaluate_inputs import Part
from Offline_EEGNet.scoring.evaluation import recommended_gain
from Offline_EEGNet.scoring.live_loop import Loop
from Offline_EEGNet.scoring.scorer import chance, choose, share_right
from scripts.cli._command import plain_errors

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

LEAST_PEOPLE = 2

_FOR_A_STRANGER = {
    # Their EEG may be far from the training EEG, which must give way within seconds.
    "prior_blocks": 4,
    # Their states cannot be told apart, so only a long memory keeps a rest from becoming normal.
    "usual_drift": 1e-6,
    "half_life_blocks": 180,
    # Between people, rhythms differ in more than place, and a free rotation follows that.
    "stay": 1.0,
}
_UNMOVING_COUNT = 1e12
"""The alignment sets the scale, and the normaliser must not learn from its first seconds."""
_LANDMARKS = 24
"""Enough to recognise a run. Every session keeps a copy of them."""
_MIRRORED_CLASSES = np.array(
    [CLASSES.index({"left": "right", "right": "left"}.get(name, name)) for name in CLASSES]
)

SENSORIMOTOR_CHANNELS = (
    *("FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2"),
    *("C4", "C6", "CP3", "CPz", "CP4", "P3", "Pz", "P4"),
)
MOTOR_CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
CHANNELS = {
    "sensorimotor_16": SENSORIMOTOR_CHANNELS,
    "motor_8": MOTOR_CHANNELS,
    "openbci_16": OPENBCI_CHANNELS,
    "openbci_8": OPENBCI_CHANNELS[:8],
}
"""The first is the decoder's own. Of two sets of one size that both fit, the earlier is used."""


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
    """Read a person's runs. Both fists count as up, and both feet as down."""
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


def fit_starter(people: Sequence[Person], channels: Sequence[str]) -> DecoderBundle:
    """Fit a tangent-space decoder to several people, calibrated by leaving each out in turn.

    It is not taught rest, which for some people it would tell no better than chance.
    """
    windows = _pooled(people)
    prefilter = Prefilter(alignment=_alignment(windows))
    visits = [prefilter.apply(person.windows.signal) for person in people]
    statistics = replace(ChannelStatistics.fit(visits), count=_UNMOVING_COUNT)
    windows = replace(windows, signal=Welford(statistics).process(np.concatenate(visits)))
    moving = windows.labels != REST_LABEL
    whose = np.repeat(np.arange(len(people)), [len(person.windows) for person in people])[moving]
    labels, (whitening, features) = windows.labels[moving], tangent_features(windows.where(moving))

    def fit(among: NDArray) -> TangentWeights:
        both = _with_mirror_image(features[among], labels[among], channels)
        return fit_readout(whitening, *both, TrainingOptions(method="tangent"))

    held_out = np.empty((len(labels), len(CLASSES)))
    for index in range(len(people)):
        held_out[whose == index] = _probabilities(fit(whose != index), features[whose == index])
    weights, held_out, _ = calibrated(fit(whose >= 0), held_out, np.zeros(len(labels)), labels)
    outputs = _probabilities(weights, features)
    return DecoderBundle(
        channels=tuple(channels),
        rate_hz=RATE_HZ,
        window_samples=WINDOW_SAMPLES,
        classes=CLASSES,
        filter=FilterSettings(),
        statistics=statistics,
        method="tangent",
        prefilter=prefilter,
        weights=weights,
        kalman=fit_honest_kalman(outputs, outputs, held_out, labels, outputs_lead=True),
        training=_facts(people, share_right(choose(held_out, CLASSES), labels)),
    )


def _pooled(people: Sequence[Person]) -> Windows:
    each = [person.windows for person in people]
    first_samples = np.cumsum([0, *(len(own.signal) for own in each)])
    first_trials = np.cumsum([0, *(own.trials.max() + 1 for own in each)])
    return Windows(
        np.concatenate([own.signal for own in each]),
        WINDOW_SAMPLES,
        np.concatenate([own.starts + first_samples[i] for i, own in enumerate(each)]),
        np.concatenate([own.labels for own in each]),
        np.concatenate([own.trials + first_trials[i] for i, own in enumerate(each)]),
    )


def _alignment(windows: Windows) -> AlignmentModel:
    # The visits only serve to find the usual drift, which is replaced.
    model = fit_alignment(windows, [windows.signal[:WINDOW_SAMPLES]])
    settings = dict(zip(SETTINGS, model.settings, strict=True)) | _FOR_A_STRANGER
    return replace(
        model,
        readout=np.zeros_like(model.readout),
        settings=np.array(list(settings.values()), np.float32),
    )


def _with_mirror_image(
    features: NDArray, labels: NDArray, channels: Sequence[str]
) -> tuple[NDArray, NDArray]:
    """Add each window with left and right swapped: a few people may favour a side by chance."""
    order, center = [channels.index(_opposite(name)) for name in channels], features.mean(axis=0)
    mirrored = flattened(unflattened(features - center, len(order))[..., order, :][..., order])
    return (
        np.concatenate([features, mirrored + center], dtype=np.float32),
        np.concatenate([labels, _MIRRORED_CLASSES[labels]]),
    )


def _opposite(channel: str) -> str:
    """Name the mirrored electrode: C4 for C3, and Cz for Cz."""
    return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), channel)


def _probabilities(weights: TangentWeights, features: NDArray) -> NDArray:
    logits = features @ flattened(weights.readout).T + weights.readout_bias
    return softmax(logits[:, : len(CLASSES)], axis=1)


def _facts(people: Sequence[Person], accuracy: float) -> dict[str, Any]:
    prints = [each for person in people for each in person.fingerprints]
    return {
        "source": SOURCE,
        "people": [person.name for person in people],
        "accuracy": round(accuracy, 4),
        "gain": recommended_gain(accuracy, CLASSES),
        "chance": chance(CLASSES),
        "stand_in": "",
        "subject": None,
        "late_channels": [],
        "fingerprints": [
            replace(p, landmarks=p.landmarks[:_LANDMARKS], step_landmarks=()).to_json()
            for p in prints
        ],
    }


def make_starter(folders: Sequence[Path], out: Path, left_out: Path | None = None) -> None:
    """Fit every montage. With `left_out`, also fit and score a starter without each person."""
    for index, (montage, channels) in enumerate(CHANNELS.items()):
        print(f"Fitting {montage} to {len(folders)} people...", file=sys.stderr)
        place = Path(MONTAGES, montage) if index else Path()
        people = [read_person(folder, channels) for folder in folders]
        fit_starter(people, channels).save(out / place)
        if left_out is None:
            continue
        scores = {}
        for folder, person in zip(folders, people, strict=True):
            decoder = left_out / f"without_{person.name}" / place
            fit_starter([other for other in people if other is not person], channels).save(decoder)
            scores[person.name] = _score_later_runs(decoder, folder, channels)
        each = ", ".join(f"{name} {score:.3f}" for name, score in scores.items())
        print(f"{montage}: mean {mean(scores.values()):.3f} ({each})", flush=True)


def _score_later_runs(decoder: Path, person: Path, channels: Sequence[str]) -> float:
    later = Part(person.name, read_runs(person, LATER_RUNS, channels))
    accuracy = evaluate_parts(Loop(decoder.absolute(), []), [later]).overall.accuracy
    if accuracy is None:
        raise InputError(f"The last runs of {person} hold no trial to score.")
    return accuracy


def _make(physionet: Path, out: Path | None, left_out: Path | None) -> None:
    folders, least = find_people(physionet), LEAST_PEOPLE + (left_out is not None)
    if len(folders) < least:
        raise InputError(f"This needs {least} people or more, and {physionet} has {len(folders)}.")
    if left_out is not None:
        require_unused(left_out)
    with remaking(starter_decoder(), out) as scratch:
        make_starter(folders, scratch, left_out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("physionet", type=Path, help="a folder with S001/S001R03.edf and so on")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new folder; by default the starter is replaced"
    )
    parser.add_argument(
        "--left-out",
        type=Path,
        metavar="DIR",
        help="also fit without each person, into this new folder, and score their runs 11 to 14",
    )
    args = parser.parse_args()
    with plain_errors():
        _make(args.physionet, args.out, args.left_out)


if __name__ == "__main__":
    main()
