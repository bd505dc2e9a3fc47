import numpy as np
import pytest

from modules.labels import CLASSES
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.recording import Recording


@pytest.fixture(scope="session")
def make_labeled():
    def make(labels, rate_hz=160, trial_s=2.5, fold=None, seed=0):
        """Noise on an offset, with a 12 Hz rhythm on one channel for each class."""
        length = round(trial_s * rate_hz)
        samples = np.random.default_rng(seed).normal(2000, 10, (len(labels) * length, 5))
        trials = [CuedTrial(name, at * length, (at + 1) * length) for at, name in enumerate(labels)]
        rhythm = 30 * np.sin(2 * np.pi * 12 * np.arange(length) / rate_hz)
        for label, start, stop in trials:
            if label in CLASSES:
                samples[start:stop, CLASSES.index(label)] += rhythm
        channels = ("C3", "C4", "Cz", "Pz", "Fz")
        recording = Recording(samples.astype(np.float32), channels, rate_hz)
        return LabeledRecording(recording, tuple(trials), fold)

    return make
