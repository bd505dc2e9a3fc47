"""Fit the starter decoder to PhysioNet's EEG Motor Movement/Imagery Dataset."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from statistics import mean

from main.support.errors import InputError
from main.support.locations import filling, require_unused
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.locate import starter_decoder
from modules.decoding.montages import MONTAGES
from Offline_EEGNet.evaluate.inputs import Part
from Offline_EEGNet.evaluate.loop import Loop
from Offline_EEGNet.evaluate.run import evaluate_parts
from Offline_EEGNet.starter.fit import (
    LATER_RUNS,
    LEAST_PEOPLE,
    find_people,
    fit_starter,
    read_person,
    read_runs,
)
from scripts.report.printing import plain_errors

SENSORIMOTOR_CHANNELS = (
    *("FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2"),
    *("C4", "C6", "CP3", "CPz", "CP4", "P3", "Pz", "P4"),
)
CHANNELS = {
    "sensorimotor_16": SENSORIMOTOR_CHANNELS,
    "openbci_16": OPENBCI_CHANNELS,
    "openbci_8": OPENBCI_CHANNELS[:8],
}
"""The first is the decoder's own, and is preferred where both sets of 16 fit."""


def make_starter(folders: Sequence[Path], out: Path, left_out: Path | None = None) -> None:
    """With `left_out`, also save a starter there without each person, and print its score."""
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
    for new in filter(None, (out, left_out)):
        require_unused(new)
    folder = out or starter_decoder()
    with filling(folder) as scratch:
        make_starter(folders, scratch, left_out)
    print(f"Wrote {folder}.")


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
