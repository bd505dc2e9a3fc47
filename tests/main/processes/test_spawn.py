"""A session whose nodes are spawned, as on macOS and Windows."""

import json
import os
import signal
import subprocess
import sys

import pytest

from main.session import open_session
from tests.support import group_members, ticks_on_disk, wait_for, write

LAUNCHER = """
    import multiprocessing
    from main.processes import launch
    from scripts.cli import main
    launch.context = multiprocessing.get_context("spawn")
    main()
"""
LAB = """
    from main.api import *

    class Count(Module):
        count = ValueOut(1)
        def step(self, tick):
            self.count.array[0] = tick.number

    class Heavy(Count):
        def __getstate__(self):
            return vars(self) | {"more_than_a_pipe_holds": bytes(2**21)}
"""
STRIKE = """
    import os, signal, sys
    if "--multiprocessing-fork" in sys.orig_argv:
        open(f"{{os.getpid()}}.struck", "w").close()
        {}
        os.kill(os.getpid(), signal.{})
"""


def test_a_spawned_session_records_until_ctrl_c(tmp_path):
    lab, out = tmp_path / "lab", tmp_path / "lab/s"
    write(lab / "counting.py", LAB)
    write(lab / "m.yaml", "modules: {counter: {name: 'counting.py:Count'}, logger: }")
    if sys.version_info >= (3, 11):
        write(lab / "signal.py", "raise SystemExit('The working folder was imported from.')")
    launcher = write(tmp_path / "spawning.py", LAUNCHER)
    command = [sys.executable, launcher, "run", "m.yaml", "--out", "s", "--json"]
    with subprocess.Popen(command, cwd=lab, stdout=subprocess.PIPE, start_new_session=True) as run:
        try:
            wait_for(lambda: ticks_on_disk(out) > 2 or run.poll() is not None)
            spawned = [p for p in group_members(run) if "--multiprocessing-fork" in p.cmdline()]
        finally:
            os.killpg(run.pid, signal.SIGINT)
        summary = json.loads(run.communicate(timeout=60)[0])
    assert (run.returncode, summary["status"], len(spawned)) == (0, "stopped", 3)
    assert open_session(out)["task"]["count"].ravel().tolist() == list(range(summary["ticks"]))
    wait_for(lambda: not group_members(run), 15)


@pytest.mark.parametrize(
    ("first", "blow", "status", "error"),
    [
        ("", "SIGKILL", "failed", "was killed by signal 9"),
        ("", "SIGSTOP", "failed", "did not finish its setup within 1 s"),
        ("os.kill(os.getppid(), signal.SIGINT)", "SIGKILL", "stopped", ""),
    ],
    ids=["dies", "freezes", "dies of Ctrl-C"],
)
def test_a_node_that_never_takes_its_work_hangs_nothing(tmp_path, first, blow, status, error):
    write(tmp_path / "counting.py", LAB)
    write(tmp_path / "site/sitecustomize.py", STRIKE.format(first, blow))
    write(tmp_path / "m.yaml", "modules: {counter: {name: 'counting.py:Heavy'}, logger: }")
    path = os.pathsep.join([str(tmp_path / "site"), *sys.path])
    launcher = write(tmp_path / "spawning.py", LAUNCHER)
    command = [sys.executable, launcher, "run", "m.yaml", "--out", "s", "--json"]
    command += ["--set", f"timer.setup_timeout_s={1 if blow == 'SIGSTOP' else 60}"]
    options = {"stdout": subprocess.PIPE, "env": os.environ | {"PYTHONPATH": path}}
    with subprocess.Popen(command, cwd=tmp_path, start_new_session=True, **options) as run:
        try:
            summary = json.loads(run.communicate(timeout=60)[0])
            wait_for(lambda: not group_members(run), 15)
        finally:
            for process in group_members(run):
                process.kill()
    assert list(tmp_path.glob("*.struck"))
    assert summary["status"] == status
    assert error in (summary["error"] or "")
