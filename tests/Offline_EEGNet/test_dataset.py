from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.labels import CLASSES
from modules.recordings.labeled import CuedTrial
from modules.recordings.recording import BREAK, GAP, Event
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset

OPTIONS = TrainingOptions(method="eegnet")


@pytest.mark.parametrize("rate_hz", [125, 160, 250, 1000])
def test_windows_lie_from_half_a_second_after_the_cue_to_the_end(make_labeled, rate_hz):
    labeled = make_labeled(["left", "rest", "right"], rate_hz, trial_s=4)
    dataset = build_dataset([labeled, labeled], OPTIONS)
    assert dataset.trial_counts == {"right": 2, "left": 2}
    for trial, cue in enumerate([0, 1000, 1500, 2500]):
        starts = dataset.training.starts[dataset.training.trials == trial]
        np.testing.assert_array_equal(starts - cue, np.arange(63, 376))
        scored = dataset.scored.starts[dataset.scored.trials == trial]
        np.testing.assert_array_equal(scored - cue, np.arange(63, 376, 25))


def test_recordings_are_matched_by_channel_name(make_labeled):
    labeled = make_labeled(CLASSES)
    samples, channels = labeled.recording.samples[:, ::-1], ("fz.", "PZ", "cz", "C4", "c3")
    turned = replace(labeled.recording, samples=samples, channels=channels)
    dataset = build_dataset([labeled, replace(labeled, recording=turned)], OPTIONS)
    np.testing.assert_array_equal(*np.split(dataset.training.signal, 2))
    other = replace(turned, channels=("O1", *channels[1:]))
    with pytest.raises(InputError, match="has no channel Fz"):
        build_dataset([labeled, replace(labeled, recording=other)], OPTIONS)


def test_overlapping_trials_share_no_sample(make_labeled):
    trials = (CuedTrial("left", 0, 900), CuedTrial("right", 500, 1000))
    labeled = replace(make_labeled(CLASSES, 125), trials=trials)
    windows = build_dataset([labeled], OPTIONS).training
    assert windows.starts[windows.trials == 0].max() + windows.length == 500


def test_gaps_and_flat_channels_are_left_out_and_reported(make_labeled):
    labeled = make_labeled(["left", "right", "left"], 125, trial_s=4)
    samples = labeled.recording.samples
    samples[:, 4] = 187_500
    samples[200:210] = samples[1000:] = np.nan
    dataset = build_dataset([labeled], OPTIONS)
    assert dataset.training.starts[dataset.training.trials == 0].tolist() == [
        *range(63, 76),
        *range(293, 376),  # The signal check mutes the filter's ringing after the gap too.
    ]
    assert "1 of 3 trials" in dataset.warnings[0]
    assert "in every recording, and left out of the decoder: Fz." in dataset.warnings[1]


def test_rest_is_trained_on_when_asked_but_never_scored(make_labeled):
    labeled = make_labeled(["left", "rest", "right"])
    dataset = build_dataset([labeled], TrainingOptions(train_rest=True))
    assert set(dataset.training.trials) == {0, 1, 2}
    assert set(dataset.scored.trials) == {0, 2}
    assert dataset.classes == ("right", "left")


def test_data_that_cannot_be_trained_on(make_labeled):
    with pytest.raises(InputError, match="have only left"):
        build_dataset([make_labeled(["left", "left"])], OPTIONS)
    with pytest.raises(InputError, match=r"No trial of up .* must last 1\.5 s"):
        build_dataset([make_labeled(CLASSES[:2]), make_labeled(["up"], trial_s=1.2)], OPTIONS)
    with pytest.raises(InputError, match="no trial is rest"):
        build_dataset([make_labeled(CLASSES)], TrainingOptions(train_rest=True))
    flat = make_labeled(CLASSES)
    flat.recording.samples[:] = 5
    with pytest.raises(InputError, match="Every channel is flat"):
        build_dataset([flat], OPTIONS)


def test_no_window_meets_a_bad_event(make_labeled):
    labeled = make_labeled(["left", "right"], 125, trial_s=4)
    events = (Event(GAP, 200 / 125, 10 / 125), Event(BREAK, 800 / 125, 0))
    labeled = replace(labeled, recording=replace(labeled.recording, events=events))
    starts = build_dataset([labeled], OPTIONS).training.starts
    assert starts.tolist() == [*range(63, 76), *range(210, 376), *range(563, 676), *range(800, 876)]
