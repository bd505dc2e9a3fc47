"""Running the real command in real processes, and checking what it leaves behind."""

import json
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np
import psutil

from main.session import open_session

ROOT = Path(__file__).resolve().parents[1]
SYNAPTICK = str(Path(sys.executable).with_name("synaptick"))
CLOCK_FIELDS = {"timer_tick_time_ns", "time_ns"}


def synaptick(*words, cwd=None, **options):
    return subprocess.run(
        [SYNAPTICK, *map(str, words)], cwd=cwd, capture_output=True, text=True, **options
    )


def synaptick_json(*words, cwd=None, status=0):
    finished = synaptick(*words, "--json", cwd=cwd)
    assert finished.returncode == status, finished.stderr
    return json.loads(finished.stdout)


def start(*words, cwd=None, **options):
    """The command in a process group of its own, as a shell would start it."""
    return subprocess.Popen(
        [SYNAPTICK, *map(str, words)],
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text), encoding="utf-8")
    return path


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)
    return found


def ticks_on_disk(folder):
    if not (folder / "task.bin").exists() or not (folder / "task.bin").stat().st_size:
        return 0
    return len(open_session(folder)["task"])


def group_members(leader):
    """The living processes of the group that `start` made."""
    members = []
    for process in psutil.process_iter():
        try:
            if os.getsid(process.pid) == leader.pid and process.status() != psutil.STATUS_ZOMBIE:
                members.append(process)
        except (psutil.Error, OSError):
            continue
    return members


def shared_files(leader):
    """The shared memory that the group has mapped and that has a name, and so could be left."""
    paths = {area.path for p in group_members(leader) for area in p.memory_maps()}
    return {path for path in paths if path.startswith("/dev/shm/") and Path(path).exists()}


def assert_same_signals(first, second):
    """Two sessions' files are equal bit for bit, timing aside."""
    first, second = open_session(first), open_session(second)
    assert first.streams.keys() == second.streams.keys()
    for name in first.streams.keys() - {"timing"}:
        assert len(first[name]) == len(second[name]), name
        assert len(first[name]) or name == "operator_commands", name
        for field in set(first[name].dtype.names) - CLOCK_FIELDS:
            ours, theirs = (np.ascontiguousarray(s[name][field]) for s in (first, second))
            assert ours.tobytes() == theirs.tobytes(), f"{name}.{field}"
