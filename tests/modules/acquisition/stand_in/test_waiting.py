"""A stand-in subject in a session that waits for the operator's start."""

import numpy as np

from main.api import ValueSpec
from main.harness import Harness
from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject
from modules.labels import Cue


def run(**params):
    """Two seconds of waiting and two of the task: each tick's intention, and the EEG."""
    point = ValueSpec((2,))
    harness = Harness(SimulatedSubject(**params), decoded_pos=point, target_pos=point)
    harness.module.context.control.wait_for_start()
    ticks = [harness.step(paused=True, target_pos=(0.7, 0)) for _ in range(40)]
    harness.module.context.control.request_pause(False)
    ticks += [harness.step() for _ in range(40)]
    return [t["intention"].item() for t in ticks], np.concatenate([t["eeg"] for t in ticks])


def test_it_rests_and_what_is_planned_for_it_counts_from_the_start():
    intended, _ = run(rest_at_s=1.51)
    assert set(intended[:40] + intended[70:]) == {Cue.STILL} and intended[69] == Cue.RIGHT
    _, plain = run()
    for params in ({"shift_at_s": 0.996}, {"artifact": "spikes", "artifact_at_s": 1}):
        assert (run(**params)[1] != plain).any(axis=1).argmax() == 3 * 125
