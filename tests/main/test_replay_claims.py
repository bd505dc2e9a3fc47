"""A replay says identical only of what it compared, and different only of what differs."""

import json
import os
import shutil

import numpy as np
import pytest

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from tests.support import synaptick, synaptick_json, write

LAB = """
import numpy as np
from main.api import *

class Amplifier(Source):
    eeg = StreamOut()
    unread = ValueOut(1, "float64")

    def prepare(self):
        self.eeg.declare(StreamSpec(("a", "b"), 40.0, "float32"))
        self.facts["by_pair"] = {(0, 1): np.int64(2)}

    def step(self, tick):
        self.eeg.write(np.random.default_rng().normal(size=(2, 2)).astype("float32"))

class Doubler(Module):
    stop_at: int = param(-1, "The tick at which to stop the session.")
    limit: float = param(np.inf, "A default that no model could give.")
    eeg = StreamIn()
    filtered = StreamOut(like=eeg)
    large = ValueOut(2000, "float64")

    def step(self, tick):
        self.filtered.write(2 * self.eeg.read_new())
        if tick.number == self.stop_at:
            self.context.stop()

    def teardown(self):
        np.savez(self.context.folder / "final.npz", gain=2, notes={"a": 1})

class Watcher(Observer):
    pass
"""
MODEL = """
modules:
  amplifier: {name: "lab.py:Amplifier"}
  doubler: {name: "lab.py:Doubler", cycle: 3}
  logger:
"""


def record(tmp_path, model=MODEL, settings=()):
    write(tmp_path / "lab" / "lab.py", LAB)
    options = RunOptions(1, True, True, out=tmp_path / "séance {x} 1")
    result = run_session(write(tmp_path / "lab" / "model.yaml", model), settings, options)
    assert not result.error
    shutil.rmtree(tmp_path / "lab")
    return result.folder


def replay(session):
    return replay_session(session, (), RunOptions(inline=True, out=session.parent / "r{counter}"))


def cut(session, name, records):
    size = open_session(session)[name].itemsize
    path = session / f"{name}.bin"
    os.truncate(path, path.stat().st_size - records * size)


def test_an_intact_session_is_identical_though_a_module_saved_objects(tmp_path):
    result = replay(record(tmp_path))
    assert result.identical and not result.not_compared


@pytest.mark.parametrize("name", ["task", "eeg"])
def test_a_finished_session_that_lost_records_is_not_identical(tmp_path, name):
    cut(session := record(tmp_path), name, 6)
    result = replay(session)
    assert not result.identical and f"{name}.bin has" in result.damage[0]


def test_a_changed_input_that_nothing_reads_is_noticed(tmp_path):
    task = open_session(session := record(tmp_path))["task"]
    raw = bytearray((session / "task.bin").read_bytes())
    raw[task.dtype.fields["unread"][1] - task.itemsize] ^= 1
    del task
    (session / "task.bin").write_bytes(raw)
    finished = synaptick("replay", session, "--inline")
    assert finished.returncode == 1 and "Identical" not in finished.stdout
    assert "task.bin has changed" in finished.stderr and "clock" not in finished.stderr


@pytest.mark.parametrize("kept", [None, {"gain": 2}])
def test_saved_arrays_that_are_gone_are_not_identical(tmp_path, kept):
    (path := record(tmp_path) / "final.npz").unlink()
    if kept:
        np.savez(path, **kept)
    result = replay(path.parent)
    assert not result.identical
    assert {found.file for found in result.differences} == {"final.npz"}


@pytest.mark.parametrize("lost", [3, 4, 5])
def test_an_interrupted_session_may_end_between_the_steps_of_its_filter(tmp_path, lost):
    cut(session := record(tmp_path), "task", lost)
    manifest = json.loads((session / "session.json").read_text())
    manifest = {k: v for k, v in manifest.items() if k not in ("ticks", "records", "crc32")}
    (session / "session.json").write_text(json.dumps(manifest | {"status": "interrupted"}))
    result = replay(session)
    assert result.identical, result.differences
    assert "final.npz" in result.not_compared


def test_a_session_that_a_module_stopped_is_identical(tmp_path):
    model = MODEL.replace(", cycle: 3", "")
    assert replay(record(tmp_path, model, ["doubler.stop_at=5"])).identical


def test_a_signal_that_only_an_observer_asked_for_is_compared(tmp_path):
    result = replay(record(tmp_path, MODEL + '  watcher: {name: "lab.py:Watcher", in: [large]}'))
    assert result.identical, result.differences
    assert "large" in open_session(result.run.folder)["task"].dtype.names


def test_a_signal_that_a_source_shares_with_a_script_is_named(tmp_path):
    write(tmp_path / "lab" / "dice.py", "import random; x[:] = random.random()")
    write(tmp_path / "lab" / "add.py", "x[:] += 1")
    model = """
    signals: {x: {shape: 1, dtype: float64}}
    modules:
      dice: {out: [x], source: true}
      add: {in: [x], out: [x], sync: [dice]}
      logger:
    """
    finished = synaptick("replay", record(tmp_path, model), "--inline")
    assert finished.returncode == 1 and "'x'" in finished.stderr


def test_the_files_that_modules_import_travel_with_the_session(tmp_path):
    lab = tmp_path / "lab"
    write(lab / "models" / "own.py", "import near; x[:] += near.STEP * params['a']")
    write(lab / "models" / "near.py", "from kit.deep import STEP")
    write(lab / "models" / "kit" / "deep.py", "from .deeper import STEP")
    write(lab / "models" / "kit" / "deeper.py", "STEP = 2")
    write(lab / "models" / "${odd}.txt", "")
    write(lab / "modules" / "far_constructor.py", "from modules import lab_util\nimport lab_more")
    write(lab / "modules" / "far.py", "x[:] += lab_util.STEP + lab_more.STEP")
    write(lab / "modules" / "idle_constructor.py", "pass")
    write(lab / "modules" / "lab_util.py", "STEP = 3")
    write(lab / "modules" / "lab_more.py", "STEP = 4")
    model = """
    module_paths: [../modules]
    paths_to_copy: [../modules/far.py, "$${odd}.txt"]
    signals: {x: {shape: 1, dtype: float64}}
    modules:
      own: {in: [x], out: [x], params: {a: 1}}
      far: {in: [x], out: [x], sync: [own], constructor: true}
      one: {name: idle, constructor: true, loop: false}
      logger:
    """
    run = ["run", write(lab / "models" / "m.yaml", model), "--inline", "--fast", "--seconds", 1]
    synaptick_json(*run, "--out", "s", cwd=tmp_path)
    shutil.rmtree(lab)
    assert synaptick_json("replay", "s", "--inline", "--out", "r", cwd=tmp_path)["identical"]
    assert open_session(tmp_path / "r")["task"]["x"][0] == 9
    assert (tmp_path / "r" / "files" / "kit" / "deeper.py").is_file()


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a file that cannot be copied")
def test_a_file_that_cannot_be_copied_is_bad_input(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        record(tmp_path, MODEL + "paths_to_copy: [../pipe]")
    assert not list(tmp_path.glob("s*"))
