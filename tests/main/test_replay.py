import shutil
from dataclasses import replace

import numpy as np
import pytest

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from main.support.locations import DEMO_DATA
from modules.decoding.bundle import DecoderBundle
from tests.support import synaptick, synaptick_json, write

LAB = """
import os, time
import numpy as np
from main.api import *

class Noise(Source):
    "Never the same twice, late now and then, and it pauses the session."
    noise = StreamOut()
    level = ValueOut(2, "float64")

    def prepare(self):
        self.noise.declare(StreamSpec(("a", "b"), 100.0, "float64"))

    def step(self, tick):
        rng = np.random.default_rng()
        self.noise.write(rng.normal(size=(rng.integers(4), 2)))
        self.level.array[:] = rng.normal(size=2)
        self.context.pause(10 <= tick.number < 15)
        if tick.number % 20 == 5:
            time.sleep(3 * self.context.dt)

class Mixer(Module):
    gain: float = param(1.0, "Gain.")
    cheat: bool = param(False, "Read the clock.")
    noise = StreamIn()
    level = ValueIn()
    total = ValueOut(1, "float64")

    def setup(self):
        self._rng = self.context.rng()

    def step(self, tick):
        if not tick.paused:
            self.total.array[0] += self.noise.read_new().sum() * tick.elapsed + self._rng.random()
        if tick.number >= 7:
            self.total.array[0] += self.gain * self.level.array[0] + self.cheat * time.time()
"""
MODEL = """
vars: {gain: 1.0, seed: random}
modules:
  timer: {params: {dt: 5000}}
  noise: {name: "lab.py:Noise"}
  mixer: {name: "lab.py:Mixer", params: {gain: "${gain}"}, cycle: 2}
  logger:
"""


def record(tmp_path, *settings):
    write(tmp_path / "lab" / "lab.py", LAB)
    model = write(tmp_path / "lab" / "model.yaml", MODEL)
    run_session(model, settings, RunOptions(0.4, inline=True, out=tmp_path / "first"))
    shutil.rmtree(tmp_path / "lab")
    return (tmp_path / "first").rename(tmp_path / "moved")


def replay(session, *settings, inline=True):
    out = session.parent / "replay_{counter}"
    return replay_session(session, settings, RunOptions(inline=inline, out=out))


@pytest.mark.parametrize("inline", [True, False])
def test_late_ticks_and_pauses_repeat_after_the_folder_is_moved(tmp_path, inline):
    session = record(tmp_path)
    task = open_session(session)["task"]
    assert (np.diff(task["tick_slot"]) > 1).any() and task["tick_paused"].any()
    result = replay(session, inline=inline)
    assert result.identical, result
    np.testing.assert_array_equal(open_session(result.run.folder)["task"]["total"], task["total"])
    assert replay(result.run.folder).identical


@pytest.mark.parametrize("block_bytes", [1, 200])
def test_inputs_that_are_read_a_block_at_a_time_repeat(tmp_path, monkeypatch, block_bytes):
    monkeypatch.setattr("main.storage.recorded_source._BLOCK_BYTES", block_bytes)
    monkeypatch.setattr("main.support.binfile.CHUNK_BYTES", block_bytes)
    assert replay(record(tmp_path)).identical


def test_a_setting_shows_where_and_how_far_the_two_differ(tmp_path):
    session = record(tmp_path)
    result = replay(session, "gain=3")
    before, after = (open_session(s)["task"]["total"] for s in (session, result.run.folder))
    (found,) = result.differences
    assert (found.field, found.first_tick, found.records) == ("total", 8, len(before) - 8)
    assert found.largest == np.abs(before - after).max()


def test_a_module_that_reads_the_clock_fails_the_replay(tmp_path):
    finished = synaptick("replay", record(tmp_path, "mixer.cheat=true"), "--inline")
    assert finished.returncode == 1
    assert "task.bin total" in finished.stdout and "reads the clock" in finished.stderr


def test_a_cut_session_replays_as_far_as_its_inputs_go(tmp_path):
    session = record(tmp_path)
    raw = (session / "noise.bin").read_bytes()
    (session / "noise.bin").write_bytes(raw[: len(raw) * 2 // 3])
    result = replay(session)
    assert result.damage and not (result.differences or result.identical)
    assert 0 < result.run.ticks < len(open_session(session)["task"])


@pytest.mark.parametrize(
    ("setting", "cause"),
    [("timer.dt=1000", "dt cannot"), ("noise.x=1", "change nothing"), ("gian=1", "'gain'")],
)
def test_settings_that_cannot_apply_are_refused(tmp_path, setting, cause):
    with pytest.raises(InputError, match=cause):
        replay(record(tmp_path), setting)


def test_script_modules_replay_with_their_sources_marked(tmp_path):
    lab = tmp_path / "lab"
    write(lab / "dice_constructor.py", "import random")
    write(lab / "dice.py", "roll[:] = random.random()")
    write(lab / "add.py", "total[:] += roll * params['k'] + len(params['commandline_args'])")
    model = """
    signals: {roll: {shape: 1, dtype: float64}, total: {shape: 1, dtype: float64}}
    modules:
      add: {in: [roll], out: [total], sync: [dice], params: {k: 2, text: "$${kept}"}}
      dice: {out: [roll], constructor: true, source: true}
      logger:
    """
    options = RunOptions(1, True, True, out=tmp_path / "session")
    run_session(write(lab / "model.yaml", model), (), options)
    shutil.rmtree(lab)
    assert replay(tmp_path / "session").identical


def test_raspy_sessions_are_refused_with_what_to_do(shared_data, tmp_path):
    with pytest.raises(InputError, match="play it back"):
        replay_session(shared_data / "raspy" / "session", (), RunOptions(out=tmp_path))


def test_the_demo_replays_with_adaptation_and_late_ticks_and_another_decoder_differs(tmp_path):
    decoder = shutil.copytree(DEMO_DATA / "decoder", tmp_path / "decoder")
    write(
        tmp_path / "slow.py",
        """
        import time
        from main.api import Module

        class Slow(Module):
            def step(self, tick):
                time.sleep(0.12 * (tick.number % 25 == 24))
        """,
    )
    write(tmp_path / "model.yaml", "extends: demo/closed_loop\nmodules: {slow: }")
    run = ["run", "model.yaml", "--seconds", 4, "--set", f"decoder={decoder}", "--out", "first"]
    assert synaptick_json(*run, cwd=tmp_path)["overruns"] >= 2
    session = (tmp_path / "first").rename(tmp_path / "moved")
    assert open_session(session)["task"]["kf_adapted"].any()
    bundle = DecoderBundle.load(decoder)
    shutil.rmtree(decoder)
    weights = replace(bundle.weights, pointwise=bundle.weights.pointwise * 1.5)
    replace(bundle, weights=weights).save(decoder)

    assert synaptick_json("replay", session, "--inline")["identical"]
    other = synaptick_json("replay", session, "--inline", "--set", f"decoder={decoder}")
    assert not other["identical"] and "did not react" in other["note"]
    assert {"decoder_h", "decoded_pos"} <= {found["field"] for found in other["differences"]}
    assert not any(found["file"] == "eeg.bin" for found in other["differences"])
