from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt

from main.support.errors import InputError
from modules.acquisition.stand_in.splicer import Splicer, cut_trials
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.recording import Recording

RATE = 160


def drifting_trials():
    """Noise of unit power on baselines that wander a hundred times further."""
    rng = np.random.default_rng(0)
    time = np.arange(4 * RATE)[:, None] / RATE

    def trial():
        baseline = 100 * np.sin(0.3 * time + rng.uniform(0, 7, 4))
        return (baseline + rng.standard_normal((len(time), 4))).astype(np.float32)

    return {label: [trial() for _ in range(8)] for label in "ab"}


TRIALS = drifting_trials()


def splicer(trials=TRIALS):
    return Splicer(trials, RATE, np.random.default_rng(1))


@given(st.lists(st.tuples(st.integers(0, 700), st.integers(0, 20), st.sampled_from("ab"))))
def test_any_chunking_gives_the_same_samples(runs):
    whole, split = splicer(), splicer()
    for first, second, label in runs:
        parts = [split.read(first, label), split.read(second, label)]
        np.testing.assert_array_equal(np.vstack(parts), whole.read(first + second, label))


def test_joins_neither_ring_nor_dip():
    playing = splicer()
    spliced = np.vstack([playing.read(RATE, label) for label in "ab" * 150])
    filtered = sosfilt(butter(5, 4, "highpass", fs=RATE, output="sos"), spliced, axis=0)[RATE:]
    power_since_join = (filtered.reshape(-1, 20, 8, 4) ** 2).mean(axis=(0, 2, 3))
    np.testing.assert_allclose(power_since_join, 0.95, rtol=0.25)
    assert np.abs(spliced).max() < 300


def test_plays_the_label_asked_for_within_a_fade():
    alternating = np.resize([1, -1], (3 * RATE, 1)).astype(np.float32)
    playing = splicer({"a": [alternating], "b": [5 * alternating]})
    np.testing.assert_allclose(np.abs(playing.read(100, "a")), 1)
    np.testing.assert_allclose(np.abs(playing.read(100, "b")[16:]), 5)


def test_cutting_skips_the_reaction_and_aligns_channels():
    samples = (np.arange(1000.0)[:, None] ** 2 * [1, -1]).astype(np.float32)
    recording = Recording(samples, ("C3", "C4"), 100)
    swapped = replace(recording, samples=samples[:, ::-1], channels=("c4", "c3"))
    trials = (CuedTrial("left", 100, 300), CuedTrial("right", 300, 360))
    cut = cut_trials([LabeledRecording(r, trials) for r in (recording, swapped)])
    assert list(cut) == ["left"]
    expected = samples[150:300] - samples[150:300].mean(axis=0)
    np.testing.assert_allclose(cut["left"], [expected] * 2, atol=0.1)
    with pytest.raises(InputError, match="one rate"):
        cut_trials([LabeledRecording(replace(recording, rate_hz=r), trials) for r in (100, 200)])
