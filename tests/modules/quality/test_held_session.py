"""Holds in whole sessions, with a process for each module."""

import pytest

from main.session import open_session
from tests.support import synaptick_json, write

SOURCE = """
    import numpy as np
    from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject

    class Troubled(SimulatedSubject):
        produced = 0

        def produce(self, count, intention):
            rows = np.array(super().produce(count, intention))
            self.produced += count
            if self.produced > 5 * self.eeg.spec.rate_hz:
                {fault}
            return rows
"""
MODEL = """
    extends: sim/simulated_subject
    modules:
      UpdateEEG:
        name: troubled.py:Troubled
"""


@pytest.mark.parametrize(
    ("fault", "key"),
    [("rows[:, :5] = 0", "bad_electrodes"), ("rows[:, 2] = rows[:, 10]", "bridged")],
)
def test_a_held_task_loses_no_trial_and_the_summary_gives_the_time(tmp_path, fault, key):
    write(tmp_path / "troubled.py", SOURCE.format(fault=fault))
    model, out = write(tmp_path / "model.yaml", MODEL), tmp_path / "session"
    words = ("--fast", "--headless", "--seconds", 45, "--out", out)
    synaptick_json("run", model, *words, cwd=tmp_path)
    summary = synaptick_json("analyze", out, cwd=tmp_path)
    assert 34 < summary["outage_s"][key] < 40
    session = open_session(out)
    held = session.column("task", "decoder_hold") != 0
    assert held[220:].all() and not held[:100].any()
    for name in ("trial_index", "trial_time", "decoded_pos"):
        column = session.column("task", name)[220:]
        assert (column == column[0]).all(), name
    assert not session.column("task", "kf_adapted")[held].any()
    assert synaptick_json("replay", out, "--trust", cwd=tmp_path)["identical"]
