"""Make the bundled decoder and recording from the simulator: `python scripts/make_demo_data.py`."""

import argparse
import sys
from pathlib import Path

from main.support.locations import DEMO_DATA
from modules.recordings.recording_list import ListedRecording, RecordingList
from Offline_EEGNet.config import TrainingConfig, TrainingOptions
from Offline_EEGNet.output import remaking
from Offline_EEGNet.pipeline import train
from scripts.cli._command import plain_errors
from scripts.prompted_edf import REST_S, write_prompted_session

CALIBRATION_TRIALS, CALIBRATION_SEED = 160, 1
CALIBRATION_RESTS_S = (4, REST_S) * 19 + (20, REST_S)
"""Before the trials, in turn. The decoder learns rest from those that hold a whole window."""
RECORDING_TRIALS, RECORDING_SEED = 6, 2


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
