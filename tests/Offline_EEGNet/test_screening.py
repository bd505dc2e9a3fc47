import json
from pathlib import Path

import numpy as np
import pytest

from main.api import StreamSpec
from main.harness import Harness
from main.support.errors import InputError
from modules.filtering.iir import FilterSettings
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.reader import read_recording
from modules.recordings.recording import Recording
from Offline_EEGNet.data.screening import screen

CHANNELS = ("C3", "Cz", "C4", "Pz")


def recording(name="a.edf", rate=125):
    samples = np.random.default_rng(0).normal(20_000, 10, (20 * rate, 4)).astype(np.float32)
    return Recording(samples, CHANNELS, rate, path=Path(name))


def test_clean_data_and_the_padding_of_a_file_raise_no_warning():
    padded = recording("b.edf", 160)
    padded.samples[-80:] = 0
    found = screen([recording(), padded], ["c4", "C3"], [FilterSettings()] * 2)
    assert found.channels == ("c4", "C3") and not found.warnings
    assert [faults.shape for faults in found.faults] == [(2500, 2), (3200, 2)]
    assert np.flatnonzero(found.faults[1].any(axis=1))[0] == 3120
    assert not found.faults[0].any() and found.summary["flagged_s"] == 0


@pytest.mark.parametrize("person", ["S001", "S003", "S015"])
def test_little_of_ordinary_eeg_is_flagged(person, shared_data):
    runs = [read_recording(shared_data / f"physionet/{person}/{person}R0{n}.edf") for n in (3, 4)]
    channels = ["FC3", "FC4", "C5", "C3", "Cz", "C4", "C6", "P3", "Pz", "P4"]
    assert screen(runs, channels, [FilterSettings()] * len(runs)).summary["flagged_share"] < 0.005


def test_the_faults_are_those_of_the_live_module():
    item = recording()
    item.samples[500, 0] += 93_750
    item.samples[1500:1750, 2] += 500 * np.sin(np.arange(250) * 2 * np.pi * 5 / 125)
    harness = Harness(SignalCheck(), eeg=StreamSpec(CHANNELS, 125, unit="uV"))
    live = [harness.step(eeg=row[None])["channel_faults"] != 0 for row in item.samples]
    found = screen([item], CHANNELS, [FilterSettings()])
    np.testing.assert_array_equal(found.faults[0], live)
    [warning] = found.warnings
    assert warning.startswith("a.edf: ") and "first at 4.0 s" in warning
    assert "spikes or invalid values on C3; large swings on C4." in warning
    [report] = json.loads(json.dumps(found.summary))["recordings"]
    assert report["faults"] == {"spike": ["C3"], "swing": ["C4"]}
    assert report["flagged_s"] == pytest.approx(np.any(live, axis=1).sum() / 125)


@pytest.mark.parametrize("value", [0, 187_500, np.nan])
def test_only_a_channel_that_is_dead_in_every_recording_is_dropped(value):
    first, second = recording(), recording("b.edf")
    first.samples[50:, :2] = second.samples[:, 0] = value
    found = screen([first, second], CHANNELS, [FilterSettings()] * 2)
    assert found.channels == CHANNELS[1:] and found.summary["dropped_channels"] == ["C3"]
    assert found.faults[0][60:, 0].all() and not found.faults[1].any()
    assert "left out of the decoder: C3." in found.warnings[0] and "on Cz" in found.warnings[1]
    with pytest.raises(InputError, match="Every channel is flat"):
        screen([first, second], ["C3"], [FilterSettings()] * 2)
