from unittest.mock import Mock

import edfio
import numpy as np
import pytest

from main.api import InputError
from main.harness import Harness
from modules.acquisition.playback_module import Playback

RAMP = np.arange(125.0)


@pytest.fixture
def one_second(tmp_path):
    signals = [
        edfio.EdfSignal(x, 125, label=name, physical_dimension="uV")
        for name, x in (("C3", RAMP), ("C4", -RAMP))
    ]
    edfio.Edf(signals).write(tmp_path / "ramp.edf")
    return tmp_path / "ramp.edf"


def test_plays_every_sample_and_finishes_on_the_last(one_second):
    playback = Playback(input=one_second, channels=["c4"])
    playback.context.finish = Mock()
    harness = Harness(playback)
    played = [harness.step()["eeg"] for _ in range(19)]
    playback.context.finish.assert_not_called()
    played.append(harness.step()["eeg"])
    playback.context.finish.assert_called_once()
    np.testing.assert_allclose(np.vstack(played)[:, 0], -RAMP, atol=0.01)
    assert playback.facts == {"playback": "ramp.edf"}


def test_loops_even_when_one_tick_is_longer_than_the_file(one_second):
    playback = Playback(input=one_second, repeat=True)
    playback.context.dt, playback.context.finish = 2.5, Mock()
    harness = Harness(playback)
    played = np.vstack([harness.step()["eeg"] for _ in range(2)])
    np.testing.assert_allclose(played[:, 0], np.tile(RAMP, 5), atol=0.01)
    playback.context.finish.assert_not_called()


def test_unknown_channel_is_refused_before_the_start(one_second):
    with pytest.raises(InputError, match="no channel Cz"):
        Playback(input=one_second, channels=["Cz"]).prepare()


def test_holds_its_place_until_the_operator_starts(one_second):
    harness, at_once = Harness(Playback(input=one_second)), Harness(Playback(input=one_second))
    control = harness.module.context.control
    control.wait_for_start()
    assert not any(len(harness.step(paused=True)["eeg"]) for _ in range(40))
    control.request_pause(False)
    for _ in range(20):
        np.testing.assert_array_equal(harness.step()["eeg"], at_once.step()["eeg"])
