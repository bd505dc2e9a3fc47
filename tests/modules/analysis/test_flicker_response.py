"""The response to each frequency of a flicker, in EEG whose response is known."""

import numpy as np
import pytest

from modules.analysis.flicker_response import measure_flicker
from modules.analysis.flicker_text import STRENGTHEN, flicker_advice, flicker_finding
from modules.analysis.trial_spectra import TrialSource
from modules.recordings.labeled import CuedTrial

FLICKER_HZ = {"left": 13.0, "right": 17.3, "up": 21.0}
CHANNELS = ("C3", "O1", "Oz", "O2")


def measured(amplitudes_uv, rate_hz=125.0, column=1, muscle=1.0, channels=CHANNELS):
    """Trials of 4 s, in noise that the electrodes share, with a sine on one of them."""
    random, size = np.random.default_rng(0), round(4 * rate_hz)
    labels = [*FLICKER_HZ, "rest"] * 8
    samples = random.normal(0, 3, (len(labels) * size, 4))
    samples += random.normal(0, 20, (len(samples), 1))
    samples[:, 3] = 0
    trials = [CuedTrial(label, n * size, (n + 1) * size) for n, label in enumerate(labels)]
    for label, start, stop in trials:
        wave = np.sin(2 * np.pi * FLICKER_HZ.get(label, 0) * np.arange(size) / rate_hz)
        samples[start:stop, column] += amplitudes_uv.get(label, 0) * wave
        samples[start:stop] *= muscle if label == "left" else 1
    source = TrialSource(lambda a, b: samples[a:b], len(samples), rate_hz, trials, ())
    return measure_flicker([source], channels, FLICKER_HZ)


@pytest.mark.parametrize("rate_hz", [125.0, 250.0])
def test_only_the_frequencies_that_are_there_are_found(rate_hz):
    found = measured({"left": 4, "right": 4}, rate_hz)
    assert [each.strength for each in found.responses] == ["clear", "clear", "absent"]
    assert (found.channels, found.dropped_channels) == (("O1", "Oz"), ("O2",))
    peaks_hz = found.frequencies_hz[found.spectra_db[:2, 0].argmax(axis=1)]
    assert peaks_hz == pytest.approx([13, 17.3], abs=0.25)
    assert "clearly for left (13 Hz), right (17.3 Hz)." in flicker_finding(found)
    assert flicker_advice(found) == "Try another frequency for up, with flicker_hz."


def test_neither_muscle_nor_a_rhythm_elsewhere_is_a_response():
    found = measured(dict.fromkeys(FLICKER_HZ, 4), column=0, muscle=3)
    assert found.directions("absent") == list(FLICKER_HZ)
    assert flicker_advice(found) == STRENGTHEN


def test_nothing_is_measured_without_the_back_of_the_head():
    assert measured({"left": 4}, channels=("C3", "Cz", "C4", "Fz")) is None
