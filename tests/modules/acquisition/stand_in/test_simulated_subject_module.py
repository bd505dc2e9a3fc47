import subprocess
import sys

import numpy as np
import pytest

from main.api import Context, InputError, ValueSpec
from main.harness import Harness
from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject
from modules.labels import Cue


def run(seed):
    point = ValueSpec((2,))
    harness = Harness(SimulatedSubject(Context(seed=seed)), decoded_pos=point, target_pos=point)
    ticks = [harness.step(decoded_pos=(0.7, 0.5), target_pos=(0.7, 0)) for _ in range(20)]
    return np.vstack([tick["eeg"] for tick in ticks]), ticks[-1]["intention"][0]


def test_follows_the_cursor_and_the_seed():
    eeg, intention = run(1)
    assert (eeg.shape, intention) == ((125, 16), Cue.DOWN)
    np.testing.assert_array_equal(run(1)[0], eeg)
    assert not np.array_equal(run(2)[0], eeg)


def test_rests_without_a_task():
    harness = Harness(SimulatedSubject())
    assert {harness.step()["intention"][0] for _ in range(20)} == {Cue.STILL}
    assert harness.module.facts == {"stand_in": "simulated"}


@pytest.mark.parametrize("channels", [[], ["C3", "c3"], ["Q1"]])
def test_bad_channels_are_refused_before_the_start(channels):
    with pytest.raises(InputError, match="electrode"):
        SimulatedSubject(channels=channels).prepare()


def test_no_source_imports_a_heavy_library():
    code = (
        "import sys\n"
        "from modules.acquisition import playback_module\n"
        "from modules.acquisition.stand_in import recorded_subject_module\n"
        "from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject\n"
        "from main.harness import Harness\n"
        "Harness(SimulatedSubject()).step()\n"
        "print({'mne', 'torch', 'scipy.signal', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
