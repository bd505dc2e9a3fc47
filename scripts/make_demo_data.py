"""Make the bundled decoder and recording from the simulator: `python scripts/make_demo_data.py`."""

import argparse
import sys
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from main.support.errors import import_extra
from main.support.locations import DEMO_DATA
from modules.acquisition.stand_in.simulator import Simulator
from modules.channels import OPENBCI_CHANNELS
from modules.labels import CLASS_CUES, CLASSES, REST, Cue
from modules.recordings.recording_list import ListedRecording, RecordingList
from Offline_EEGNet.config import TrainingConfig, TrainingOptions
from Offline_EEGNet.output import remaking
from Offline_EEGNet.pipeline import train
from scripts.cli._command import plain_errors

RATE_HZ = 125
REST_S, TRIAL_S = 1, 4
CALIBRATION_TRIALS, CALIBRATION_SEED = 160, 1
CALIBRATION_RESTS_S = (4, REST_S) * 19 + (20, REST_S)
"""Before the trials, in turn. The decoder learns rest from those that hold a whole window."""
RECORDING_TRIALS, RECORDING_SEED = 6, 2


def write_prompted_session(
    path: Path, trials: int, seed: int, rests_s: Sequence[int] = (REST_S,)
) -> None:
    """Simulate prompts in shuffled blocks, each after a rest, and save them as an annotated EDF."""
    edfio = import_extra("edfio", "export")
    order_rng, eeg_rng = np.random.default_rng(seed).spawn(2)
    simulator = Simulator(OPENBCI_CHANNELS, RATE_HZ, eeg_rng)
    blocks = [order_rng.permutation(CLASSES) for _ in range(0, trials, len(CLASSES))]
    pieces, marks, onset_s = [], [], 0
    for prompt, rest_s in zip(np.concatenate(blocks)[:trials].tolist(), cycle(rests_s)):
        for label, seconds in ((REST, rest_s), (prompt, TRIAL_S)):
            pieces.append(simulator.generate(seconds * RATE_HZ, CLASS_CUES.get(label, Cue.STILL)))
            marks.append(edfio.EdfAnnotation(onset_s, seconds, label))
            onset_s += seconds
    signals = [
        edfio.EdfSignal(samples, RATE_HZ, label=name, physical_dimension="uV")
        for name, samples in zip(OPENBCI_CHANNELS, np.vstack(pieces).T.astype(float), strict=True)
    ]
    edfio.Edf(signals, patient=edfio.Patient(name="Simulated"), annotations=marks).write(path)


def make_demo_data(folder: Path, scratch: Path) -> float:
    """Fill `folder` with decoder/ and recording.edf. Returns the cross-validated accuracy."""
    calibration = scratch / "simulated_calibration.edf"
    write_prompted_session(calibration, CALIBRATION_TRIALS, CALIBRATION_SEED, CALIBRATION_RESTS_S)
    listed = RecordingList((ListedRecording(calibration),))
    options = TrainingOptions(stand_in="simulated")
    result = train(TrainingConfig(listed, options), folder / "decoder")
    write_prompted_session(folder / "recording.edf", RECORDING_TRIALS, RECORDING_SEED)
    return result.evaluation.score.accuracy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="a new folder; by default data/demo is replaced"
    )
    with plain_errors(), remaking(DEMO_DATA, parser.parse_args().out) as scratch:
        print("Simulating a calibration and training on it...", file=sys.stderr)
        accuracy = make_demo_data(scratch, scratch.parent)
        print(f"Cross-validated accuracy on the simulated subject: {accuracy:.1%}.")


if __name__ == "__main__":
    main()
