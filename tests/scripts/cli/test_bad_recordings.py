"""What the commands say of a session whose EEG or files are bad."""

import os
import shutil

import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from modules.analysis.session import analyze_session
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.reader import read_recording
from Offline_EEGNet.evaluate.run import evaluate
from Offline_EEGNet.pipeline import load_config, train
from tests.support import synaptick_json, write

LOOSE_REFERENCE = """
    import numpy as np
    from main.api import Source, StreamOut, StreamSpec, ValueOut

    class Amplifier(Source):
        eeg = StreamOut()
        cursor_step = ValueOut(2)

        def prepare(self):
            info = {"rail_uv": 187_500}
            self.eeg.declare(StreamSpec(("C3", "C4", "Fp1"), 100, unit="uV", info=info))

        def step(self, tick):
            rows = np.random.default_rng(tick.number).normal(0, 10, (5, 3))
            rows[:, : RAILED] += 187_500 * (tick.number >= 10)
            self.eeg.write(rows)
"""
MODEL = """
    modules:
      timer: {params: {dt: 50000}}
      amplifier: {name: "lab.py:Amplifier"}
      signal_check: {params: {channels: [C3, C4]}}
      task: {name: center_out, params: {timeout_s: 1}}
      logger:
"""


def record_railed(folder, railed, *settings):
    write(folder / "lab.py", LOOSE_REFERENCE.replace("RAILED", str(railed)))
    options = RunOptions(5, fast=True, inline=True, out=folder / "s")
    return run_session(write(folder / "m.yaml", MODEL), settings, options).folder


def test_with_every_channel_in_use_railed_the_task_waits_and_it_is_a_problem(tmp_path):
    found = synaptick_json("analyze", record_railed(tmp_path, 2))
    assert found["trials"] == 0
    assert found["problems"] == ["Every channel in use was railed or flat for 4.5 s."]


def test_trials_that_went_on_while_every_channel_was_railed_show_the_problem(tmp_path, monkeypatch):
    monkeypatch.setattr(SignalCheck, "_judge_channels", lambda *_: None)
    folder = record_railed(tmp_path, 3)
    found = analyze_session(open_session(folder))
    assert found["trials"] > 0 and found["outage_s"] == {"silent": 0, "railed_or_flat": 4.5}


@pytest.fixture(scope="module")
def prompts(tmp_path_factory):
    options = RunOptions(fast=True, inline=True, headless=True, out=tmp_path_factory.mktemp("s"))
    return run_session("sim/open_loop", ["blocks=2", "prompt_s=3", "rest_s=0"], options).folder


def test_a_changed_file_is_named_by_every_reader_and_still_used(prompts, tmp_path):
    assert analyze_session(open_session(prompts))["problems"] == []
    folder = shutil.copytree(prompts, tmp_path / "s")
    raw = bytearray((folder / "eeg.bin").read_bytes())
    raw[open_session(prompts).files["eeg"].header_bytes] ^= 1
    (folder / "eeg.bin").write_bytes(raw)
    [problem] = analyze_session(open_session(folder))["problems"]
    assert problem.startswith("eeg.bin has changed")
    assert problem in synaptick_json("export", folder, "--to", "csv", cwd=tmp_path)["warnings"]
    listing = write(tmp_path / "t.yaml", "recordings: [s]")
    trained = train(load_config(listing, ["method=csp_lda", "folds=2"]))
    for result in trained, evaluate("bundled", [listing]):
        assert any(problem in warning for warning in result.warnings)


def test_zeros_after_a_power_cut_are_no_samples_and_no_ticks(prompts, tmp_path):
    folder = shutil.copytree(prompts, tmp_path / "s")
    for path in folder.glob("*.bin"):
        os.truncate(path, path.stat().st_size + 8192)
    before, after = open_session(prompts), open_session(folder)
    assert len(after.warnings) == len(after.streams) == 4
    assert all(after[name].tobytes() == before[name].tobytes() for name in before.streams)
    assert read_recording(folder).events == read_recording(prompts).events
    assert analyze_session(after)["problems"] == list(after.warnings)
