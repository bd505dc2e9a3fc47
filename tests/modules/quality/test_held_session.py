"""Holds in whole sessions, with a process for each module."""

import json
import os

import pytest

from main.session import open_session
from tests.support import start, synaptick, synaptick_json, ticks_on_disk, wait_for, write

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


def test_the_operator_goes_on_with_set_and_the_session_replays(tmp_path, tmp_path_factory):
    write(tmp_path / "troubled.py", SOURCE.format(fault="rows[:, 2] = rows[:, 10]"))
    model, out = write(tmp_path / "model.yaml", MODEL), tmp_path / "session"
    place = {"env": os.environ | {"TMPDIR": str(tmp_path_factory.mktemp("k"))}, "cwd": tmp_path}
    running = start("run", model, "--headless", "--out", out, **place)
    try:
        wait_for(lambda: ticks_on_disk(out) > 220)
        reply = synaptick("set", "decoder_hidden.go_on=true", "--json", **place)
        tick = json.loads(reply.stdout)["tick"]
        wait_for(lambda: ticks_on_disk(out) > tick + 40)
    finally:
        running.terminate()
        running.communicate()
    session = open_session(out)
    held = session.column("task", "decoder_hold") != 0
    assert held[220 : tick - 1].all() and held[tick - 2] and not held[tick:].any()
    assert session.column("task", "cursor_step")[tick:].any()
    assert synaptick_json("replay", out, "--trust", cwd=tmp_path)["identical"]
