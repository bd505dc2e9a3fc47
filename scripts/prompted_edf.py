"""A calibration of the simulated subject as an EDF file, for the demo's data and the benchmarks."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from main.support.errors import import_extra
from modules.acquisition.stand_in.simulator import Simulator
from modules.channels import OPENBCI_CHANNELS
from modules.labels import CLASS_CUES, CLASSES, REST, Cue

RATE_HZ = 125
REST_S, TRIAL_S = 1, 4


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
