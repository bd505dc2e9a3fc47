"""A disk that stalls, and a folder that is deleted or renamed, under a running session."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing

import pytest

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.storage import session_log
from main.storage.folder_keeper import FolderKeeper, HeldFile
from scripts.chaos import SlowDisk, build_stall_library
from tests.support import SYNAPTICK, start, ticks_on_disk, wait_for, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="LD_PRELOAD, mounts and /proc")

LAB = """
import ctypes, os
from pathlib import Path
import numpy as np
from main.api import *

class Ramp(Source):
    eeg = StreamOut()
    def prepare(self):
        self.eeg.declare(StreamSpec(("C3",), 50.0))
    def step(self, tick):
        self.eeg.write(np.full((1, 1), tick.number))

class Talker(Module):
    gain: Path = param("gain.txt", "Holds a number.")
    crash: bool = param(False, "Whether to crash.")
    eeg = StreamIn()
    filtered = StreamOut(like=eeg)
    def setup(self):
        self.factor = int(self.gain.read_text())
        self.first_folder = self.context.folder
        (self.context.folder / "early.txt").write_text("early")
    def step(self, tick):
        self.filtered.write(self.factor * self.eeg.read_new())
        print("printed", tick.number)
        os.write(2, b"from C\\n")
        self.log.warning("warned %d.", tick.number)
        if self.crash:
            ctypes.string_at(0)
    def teardown(self):
        print("last words")
        (self.context.folder / "late.txt").write_text("late")
        if self.first_folder.exists():
            (self.first_folder / "remembered.txt").touch()
"""
MODEL = """
modules:
  timer: {params: {dt: 20000, timer_type: sleep}}
  ramp: {name: "disk_lab.py:Ramp"}
  talker: {name: "disk_lab.py:Talker"}
  logger:
"""


@pytest.fixture
def model(tmp_path):
    write(tmp_path / "lab" / "disk_lab.py", LAB)
    write(tmp_path / "lab" / "gain.txt", "3")
    return write(tmp_path / "lab" / "model.yaml", MODEL)


def assert_whole(folder, ticks):
    session = open_session(folder)
    assert (session.status, session.warnings) == ("stopped", ())
    assert session["eeg"]["databuffer"][:, 0].tolist() == list(range(0, 3 * ticks, 3))
    log = (folder / "logfile.log").read_text()
    assert (
        log.count("printed") == log.count("synaptick.talker: warned") == ticks
        and "last words" in log
    )
    assert [(folder / f"{name}.txt").read_text() for name in ("early", "late")] == ["early", "late"]
    return session


@pytest.mark.parametrize("flags", [[], ["--inline"]])
def test_ticks_and_warnings_go_on_while_the_disk_stands_still(model, tmp_path, flags):
    if not (library := build_stall_library(tmp_path)):
        pytest.skip("needs a C compiler")
    disk = SlowDisk(library, out := tmp_path / "session")
    words = ("run", model, "--json", "--out", out, *flags)
    with start(*words, env=os.environ | disk.environment) as leader:
        try:
            wait_for(lambda: ticks_on_disk(out))
            with disk.stalled():
                later = f"talker: warned {ticks_on_disk(out) + 50}."
                assert any(later in line for line in leader.stderr)
                assert later not in (out / "logfile.log").read_text()
            wait_for(lambda: later in (out / "logfile.log").read_text())
        finally:
            leader.terminate()
        summary = json.loads(leader.communicate()[0])
    assert_whole(out, summary["ticks"])


def test_what_a_node_said_just_before_it_crashed_is_in_the_log(model, tmp_path):
    heard = []
    options = RunOptions(5, out=tmp_path / "session", on_warning=heard.append)
    log = (run_session(model, ["talker.crash=true"], options).folder / "logfile.log").read_text()
    assert all(said in log for said in ("printed 0", "from C", "warned 0", "disk_lab.py"))
    assert heard == ["talker: warned 0."]


def test_nodes_still_reach_the_log_once_the_parent_is_killed(model, tmp_path):
    with start("run", model, "--out", out := tmp_path / "session") as leader:
        wait_for(lambda: ticks_on_disk(out))
        leader.kill()
    wait_for(lambda: "last words" in (out / "logfile.log").read_text(), 15)


def test_text_that_waits_for_the_disk_is_bounded_and_counted(tmp_path, monkeypatch):
    moving, write_all = threading.Event(), session_log._write_all
    monkeypatch.setattr(session_log, "MAX_WAITING_BYTES", 100)
    monkeypatch.setattr(session_log, "_write_all", lambda *a: moving.wait() and write_all(*a))
    log = session_log.SessionLog(tmp_path / "log")
    for _ in range(100):
        log.add(b"#" * 10)
    moving.set()
    log.close()
    text = (tmp_path / "log").read_text()
    assert text.count("#") <= 120 and f"[{1000 - text.count('#')} bytes are left out" in text


def delete(out):
    shutil.rmtree(out)
    return out


def delete_one_file(out):
    (out / "eeg.bin").unlink()
    return out


def trash(out):
    out.rename(out.with_name(".Trash"))
    return out


def rename(out):
    return out.rename(out.with_name("renamed"))


def delete_and_take_the_name(out):
    other = write(out.with_name("other") / "notes.txt", "someone else's").parent
    shutil.rmtree(out)
    other.rename(out)
    return out.with_name("session_recovered_1")


@pytest.mark.parametrize(
    ("faults", "inline"),
    [
        ([delete, delete], False),
        ([rename], False),
        ([delete_and_take_the_name], False),
        ([delete_one_file, trash], True),
        ([rename, delete], True),
    ],
)
def test_a_session_survives_what_is_done_to_its_folder(model, tmp_path, faults, inline):
    out = tmp_path / "session"
    folders, heard = [out], []

    def disturb():
        try:
            for fault in [*faults, lambda folder: folder]:
                # The recording is seen to go on, in the right place, before anything more is done.
                size = wait_for(lambda: size_of_eeg(folders[-1]), 20)
                wait_for(lambda size=size: size_of_eeg(folders[-1]) > size + 800, 20)
                folders.append(fault(folders[-1]))
        finally:
            os.kill(os.getpid(), signal.SIGINT)

    def size_of_eeg(folder):
        return sum(path.stat().st_size for path in folder.glob("eeg.bin"))

    def begin(progress):
        if not thread.ident:
            thread.start()

    thread = threading.Thread(target=disturb)
    options = RunOptions(inline=inline, out=out, on_progress=begin, on_warning=heard.append)
    result = run_session(model, (), options)
    thread.join()
    assert result.folder == folders[-1] and len(folders) == len(faults) + 2
    told = [warning for warning in heard if "folder" in warning]
    assert len(told) >= len(faults) and str(result.folder) in told[-1]
    assert told[-1] in assert_whole(result.folder, result.ticks).manifest["warnings"]
    if delete_and_take_the_name in faults:
        assert (out / "notes.txt").exists() and not [*out.glob("*.bin"), *out.glob("late.txt")]
    else:
        assert (result.folder / "remembered.txt").exists()
        assert os.path.lexists(out) == (out == result.folder)
    shutil.rmtree(model.parent)
    again = replay_session(result.folder, (), RunOptions(inline=True, out=tmp_path / "again"))
    assert again.identical and not again.damage


def test_a_rename_in_the_middle_of_a_look_is_not_taken_for_a_deletion(tmp_path, monkeypatch):
    out, is_at, heard = write(tmp_path / "s" / "eeg.bin", "rows").parent, HeldFile.is_at, []

    def rename_first(file, path):
        if not (tmp_path / "renamed").exists():
            rename(out)
        return is_at(file, path)

    with closing(FolderKeeper(out, ["eeg.bin"], lambda _, text: heard.append(text))) as keeper:
        monkeypatch.setattr(HeldFile, "is_at", rename_first)
        keeper.check()
    assert keeper.path.name == "renamed" and len(heard) == 1 and not out.exists()


def test_a_file_that_cannot_be_put_back_yet_is_reported_once(tmp_path, monkeypatch):
    out, heard = write(tmp_path / "s" / "eeg.bin", "rows").parent, []

    def refuse(file, path):
        raise OSError(28, "No space left on device")

    with closing(FolderKeeper(out, ["eeg.bin"], lambda _, text: heard.append(text))) as keeper:
        with monkeypatch.context() as full:
            full.setattr(HeldFile, "put_back", refuse)
            delete_one_file(out)
            for _ in range(3):
                keeper.check()
        keeper.finish()
    assert len(heard) == 2 and (out / "eeg.bin").read_text() == "rows"


def test_a_session_needs_no_dev_shm(model, tmp_path):
    empty_dev = 'mount -t tmpfs none /dev && touch /dev/null && exec "$@"'
    without = ["unshare", "--mount", "sh", "-c", empty_dev, "sh"]
    if not shutil.which("unshare") or subprocess.run([*without, "true"], check=False).returncode:
        pytest.skip("hiding /dev/shm is not permitted")
    words = [SYNAPTICK, "run", model, "--fast", "--seconds", "1", "--out", tmp_path / "session"]
    subprocess.run([*without, *words], check=True, capture_output=True)
    assert len(open_session(tmp_path / "session")["eeg"]) == 50
