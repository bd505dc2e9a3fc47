"""Faults injected into real processes: a node's own, the user's signals, a full disk."""

import json
import os
import re
import resource
import signal
import subprocess
import sys

import numpy as np
import psutil
import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from scripts.chaos import run_chaos, temporary_litter
from tests.support import (
    assert_same_signals,
    group_members,
    shared_files,
    start,
    ticks_on_disk,
    wait_for,
    write,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="signals, mounts and /proc")

LAB = """
import ctypes, os, signal, sys, time
import numpy as np
from main.api import *

FAULTS = {
    "raise": lambda: 1 / 0,
    "exit": lambda: sys.exit(0),
    "loop": lambda: any(False for _ in iter(lambda: time.sleep(0.01), 1)),
    "hold_gil": lambda: ctypes.PyDLL(None).sleep(600),
    "segfault": lambda: ctypes.string_at(0),
    "slow": lambda: time.sleep(0.07),
}

class Faults:
    fault: str = param("", "What goes wrong.")
    when: str = param("step", "In which hook.")
    def reach(self, hook):
        if self.fault and hook == self.when:
            (self.context.folder / "struck").touch()
            if self.fault in FAULTS:
                FAULTS[self.fault]()
            else:
                os.kill(os.getpid(), getattr(signal, self.fault))
    def setup(self):
        self.reach("setup")
    def teardown(self):
        self.reach("teardown")
        (self.context.folder / f"{self.context.node}.closed").touch()

class Ramp(Faults, Source):
    eeg = StreamOut()
    ballast_mb: int = param(0, "The size of a recording to carry.")
    def prepare(self):
        self.eeg.declare(StreamSpec(("C3", "C4"), 1000.0))
        self.ballast, self.sent = np.ones(self.ballast_mb << 17), 0
    def step(self, tick):
        due = round(tick.time * 1000)
        self.eeg.write(np.arange(self.sent, due)[:, None].repeat(2, axis=1))
        self.sent = due

class Stage(Faults, Module):
    eeg = StreamIn()
    filtered = StreamOut(like=eeg)
    def step(self, tick):
        if tick.number == 10:
            self.reach("step")
        self.filtered.write(-self.eeg.read_new())

class Screen(Faults, Observer):
    def observe(self, batch):
        if len(batch):
            self.reach("step")
"""
MODEL = """
modules:
  timer: {params: {dt: 20000, timer_type: sleep}}
  ramp: {name: "fault_lab.py:Ramp"}
  stage: {name: "fault_lab.py:Stage"}
  screen: {name: "fault_lab.py:Screen"}
  logger:
"""
IMPATIENT = ["timer.step_timeout_s=1", "timer.teardown_timeout_s=1"]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    write(folder / "fault_lab.py", LAB)
    return write(folder / "model.yaml", MODEL)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "session"


@pytest.fixture
def launch(model, out, tmp_path):
    """Starts the command, and afterwards insists that it left nothing behind."""
    leaders, temporary = [], tmp_path / "tmp"
    temporary.mkdir()

    def launch(*words, to=out, **options):
        environment = os.environ | {"TMPDIR": str(temporary)}
        words = ("run", model, "--json", *words, *(("--out", to) if to else ()))
        leaders.append(start(*words, cwd=tmp_path, env=environment, **options))
        return leaders[-1]

    yield launch
    try:
        wait_for(lambda: not any(map(group_members, leaders)), 15)
    finally:
        for leader in leaders:
            if group_members(leader):
                os.killpg(leader.pid, signal.SIGKILL)
            with leader:
                pass
    killed = any(leader.returncode == -signal.SIGKILL for leader in leaders)
    assert not [*temporary_litter(temporary, parent_killed=killed), *out.glob(".*")]


def finish(leader, status):
    output, errors = leader.communicate(timeout=60)
    assert leader.returncode == status, errors
    assert "Traceback" not in errors
    return json.loads(output)


def pid_of(folder, node):
    return int(re.search(rf"{node} is process (\d+)", (folder / "logfile.log").read_text())[1])


def closed(folder):
    return {path.stem for path in folder.glob("*.closed")}


def assert_whole(folder, ticks=None):
    """Every sample of every recorded tick is there, once and in order."""
    session = open_session(folder)
    task, eeg = session["task"], session["eeg"]
    ramp = np.arange(len(eeg))
    np.testing.assert_array_equal(eeg["eegbuffersignal"], ramp[:, None].repeat(3, axis=1))
    np.testing.assert_array_equal(eeg["databuffer"][:, 0], -ramp)
    np.testing.assert_array_equal(task["eeg_step"], 20 * (task["tick_slot"] + 1) - 1)
    assert len(eeg) > task["eeg_step"][-1]
    if ticks is not None:
        assert len(task) == len(session["timing"]) == ticks == session.manifest["records"]["task"]
        assert len(eeg) == task["eeg_step"][-1] + 1
        np.testing.assert_array_equal(eeg["task_step"], np.searchsorted(task["eeg_step"], ramp) - 1)
        assert not session.warnings
    return session


@pytest.mark.parametrize(
    ("fault", "when", "said"),
    [
        ("raise", "setup", "raised ZeroDivisionError in setup"),
        ("raise", "step", "raised ZeroDivisionError in step"),
        ("raise", "teardown", "raised ZeroDivisionError in teardown"),
        ("exit", "step", "called sys.exit in step"),
        ("loop", "setup", "did not finish its setup within 3 s"),
        ("loop", "step", "hung in tick 10"),
        ("loop", "teardown", "did not stop within 1 s"),
        ("SIGSTOP", "step", "hung in tick 10"),
        ("SIGKILL", "setup", "was killed by signal 9"),
        ("SIGKILL", "step", "was killed by signal 9"),
        ("SIGTERM", "step", "was told to terminate"),
        ("segfault", "step", "was killed by signal 11"),
    ],
)
def test_a_faulty_module_is_named_and_the_others_close(model, out, fault, when, said):
    settings = [*IMPATIENT, f"stage.fault={fault}", f"stage.when={when}"]
    settings += ["timer.setup_timeout_s=3"] * ((fault, when) == ("loop", "setup"))
    seconds = 0.1 if when == "teardown" else 30
    result = run_session(model, settings, RunOptions(seconds, out=out))
    assert result.status == open_session(out).status == "failed"
    assert result.error.startswith(f"stage {said}")
    assert closed(out) >= {"ramp", "screen"}
    if when != "setup":
        assert_whole(out, result.ticks)
    if fault in ("loop", "segfault", "raise"):
        assert "fault_lab.py" in (out / "logfile.log").read_text()


@pytest.mark.parametrize("number", ["SIGKILL", "SIGTERM", "SIGSEGV", "SIGSTOP"])
@pytest.mark.parametrize("node", ["timer", "logger"])
def test_losing_the_timer_or_the_logger_loses_no_tick(model, out, node, number):
    unsent = [getattr(signal, number)]

    def strike(progress):
        if unsent and progress.ticks > 15:
            os.kill(pid_of(out, node), unsent.pop())

    settings = [*IMPATIENT, "timer.buffer_s=1"]
    result = run_session(model, settings, RunOptions(30, out=out, on_progress=strike))
    assert result.status == "failed"
    assert re.match(rf"(timer: )?{node} ", result.error)
    assert closed(out) == {"ramp", "stage", "screen"}
    assert_whole(out, result.ticks)


def test_a_logger_that_hangs_in_mid_record_is_completed_from_a_wrapped_journal(model, out):
    struck = []

    def strike(progress):
        if not struck and progress.ticks > 300:
            struck.append(psutil.Process(pid_of(out, "logger")))
            struck[0].suspend()
            wait_for(lambda: struck[0].status() == psutil.STATUS_STOPPED)
            os.truncate(out / "eeg.bin", (out / "eeg.bin").stat().st_size - 1001)

    settings = [*IMPATIENT, "timer.buffer_s=0.5"]
    result = run_session(model, settings, RunOptions(fast=True, out=out, on_progress=strike))
    assert result.error.startswith("logger hung")
    assert_whole(out, result.ticks)


@pytest.mark.parametrize("fault", ["raise", "loop", "SIGKILL", "SIGTERM", "slow"])
def test_a_faulty_display_costs_nothing(model, out, fault):
    settings = [f"screen.fault={fault}", "timer.buffer_s=1"]
    result = run_session(model, settings, RunOptions(20, fast=True, out=out))
    assert (result.status, result.ticks) == ("completed", 1000)
    assert (out / "struck").exists()
    assert [warning.split()[0] for warning in result.warnings] == ["screen"] * (fault != "slow")
    assert_whole(out, 1000)


def test_a_late_tick_is_counted_and_loses_no_sample(model, out):
    result = run_session(model, ["stage.fault=slow"], RunOptions(1, out=out))
    session = assert_whole(out, result.ticks)
    skips = np.diff(session["task"]["tick_slot"])
    assert skips[10] >= 4
    assert result.overruns >= np.count_nonzero(skips > 1) >= 1
    assert len(session["eeg"]) == 1000


def test_a_large_recording_reaches_its_process(model, out):
    result = run_session(model, ["ramp.ballast_mb=64"], RunOptions(1, fast=True, out=out))
    assert (result.status, result.ticks) == ("completed", 50)


def test_a_closed_pipe_for_the_status_line_ends_nothing(model, out):
    options = RunOptions(0.5, out=out, on_progress=lambda _: sys.exit(1))
    assert run_session(model, (), options).status == "completed"


@pytest.mark.parametrize(
    ("kill", "fault"), [(os.kill, "slow"), (os.kill, "hold_gil"), (os.killpg, "loop")]
)
def test_sigkill_leaves_an_interrupted_session_and_nothing_else(launch, out, kill, fault):
    leader = launch("--set", f"stage.fault={fault}")
    wait_for(lambda: ticks_on_disk(out) >= 10 and (out / "struck").exists())
    assert not shared_files(leader)
    kill(leader.pid, signal.SIGKILL)
    wait_for(lambda: not group_members(leader), 15)
    assert assert_whole(out).status == "interrupted"
    if kill is os.kill:
        assert closed(out) >= {"ramp", "screen"}


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_to_the_group_stops_the_session(launch, out, number):
    leader = launch()
    wait_for(lambda: ticks_on_disk(out))
    os.killpg(leader.pid, number)
    summary = finish(leader, 0)
    assert (summary["status"], summary["warnings"]) == ("stopped", [])
    assert closed(out) == {"ramp", "stage", "screen"}
    assert_whole(out, summary["ticks"])


@pytest.mark.parametrize("sign", ["session.json", "struck"])
def test_ctrl_c_during_a_long_start_is_no_failure(launch, out, sign):
    leader = launch("--set", "stage.fault=loop", "--set", "stage.when=setup")
    wait_for((out / sign).exists)
    os.killpg(leader.pid, signal.SIGINT)
    assert finish(leader, 0)["status"] == "stopped"


def test_two_sessions_at_once_keep_apart(launch, tmp_path):
    leaders = [launch("--seconds", "20", "--fast", to=None) for _ in range(2)]
    folders = [finish(leader, 0)["session"] for leader in leaders]
    assert folders[0] != folders[1]
    assert_same_signals(*folders)


def test_two_sessions_never_share_a_core(launch, tmp_path):
    folders = [tmp_path / "first", tmp_path / "second"]
    leaders = [launch(to=folder) for folder in folders]
    wait_for(lambda: all(map(ticks_on_disk, folders)))
    first, second = (os.sched_getaffinity(pid_of(folder, "timer")) for folder in folders)
    for leader in leaders:
        leader.terminate()
        finish(leader, 0)
    # Where no core is free, a session takes none.
    assert first != second or first == os.sched_getaffinity(0)


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("mounting a small disk is not permitted")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_disk_that_fills_up_keeps_what_was_written(launch, small_disk):
    summary = finish(launch("--fast", "--set", "timer.buffer_s=1", to=small_disk / "session"), 1)
    assert "logger cannot write: the disk is full" in summary["error"]
    session = assert_whole(small_disk / "session")
    assert session.status == "failed"
    assert len(session["eeg"]) > 3000


def test_a_disk_that_is_full_refuses_the_session(launch, small_disk):
    (small_disk / "other").write_bytes(bytes(500 << 10))
    assert "the disk is full" in finish(launch(to=small_disk / "session"), 1)["error"]
    assert not (small_disk / "session").exists()


def test_a_limit_on_the_loggers_file_size_is_a_full_disk(model, out):
    def limit(_):
        if psutil.pid_exists(logger := pid_of(out, "logger")):
            resource.prlimit(logger, resource.RLIMIT_FSIZE, (30_000, 30_000))

    result = run_session(model, (), RunOptions(30, out=out, on_progress=limit))
    assert "logger cannot write: the disk is full" in result.error
    assert_whole(out, result.ticks)


def test_random_kills_corrupt_nothing(tmp_path):
    assert run_chaos(3, seed=1, scratch=tmp_path, faults=["kill"]) == []


def test_a_display_killed_during_a_pause_stops_the_session(tmp_path):
    window = """
    import os, signal
    from main.api import Observer

    class Window(Observer):
        needs_screen = True
        shows_task = False

        def observe(self, batch):
            self.context.pause(True)
            if batch.ticks["paused"].any():
                os.kill(os.getpid(), signal.SIGKILL)
    """
    write(tmp_path / "window.py", window)
    model = write(tmp_path / "model.yaml", "modules: {window: , logger: }")
    result = run_session(model, (), RunOptions(60, out=tmp_path / "session"))
    assert result.status == "stopped" and "window was killed" in result.warnings[0]
