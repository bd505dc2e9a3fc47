"""Kill a random process of a running session at a random moment, and check what is left.

python scripts/chaos.py --rounds 100
"""

import argparse
import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil

from main.errors import InputError
from main.session import LOGFILE, Session, open_session

SECONDS = 3.0
MAX_LOSS_S = 0.5
_PATIENCE_S = 120.0
_CLOCK_FIELDS = {"timer_tick_time_ns", "time_ns"}
_LIGHT_MODEL = """
modules:
  timer: {params: {dt: 20000, timer_type: sleep}}
  source: {name: "lab.py:Noise"}
  filter: {name: "lab.py:Negate"}
  logger:
"""
_LIGHT_MODULES = """
from main.api import *

class Noise(Source):
    eeg = StreamOut()
    def prepare(self):
        self.eeg.declare(StreamSpec(rate_hz=250.0, channels=("C3", "C4")))
    def setup(self):
        self.random = self.context.rng()
    def step(self, tick):
        self.eeg.write(self.random.normal(size=(round(tick.elapsed * 250), 2)))

class Negate(Module):
    eeg = StreamIn()
    filtered = StreamOut(like=eeg)
    def step(self, tick):
        self.filtered.write(-self.eeg.read_new())
"""


def start(model: str, folder: Path, *flags: str) -> subprocess.Popen[bytes]:
    """A session in a process group of its own, with a temporary folder of its own."""
    (folder / "tmp").mkdir(parents=True)
    command = [str(Path(sys.executable).with_name("synaptick")), "run", model, "--headless"]
    return subprocess.Popen(
        [*command, "--seconds", str(SECONDS), "--out", str(folder / "session"), *flags],
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def members(leader: int) -> list[int]:
    """The living processes of a session that `start` made."""
    found = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
    return found


def temporary_litter(folder: Path, parent_killed: bool) -> list[Path]:
    """What is left in `folder`, but for the fork server's socket, which only the parent deletes."""
    sockets = [path for path in folder.glob("pymp-*/*") if parent_killed and path.is_socket()]
    excused = {*sockets, *(path.parent for path in sockets)}
    return [path for path in folder.rglob("*") if path not in excused]


def differences(session: Session, reference: Session) -> list[str]:
    """Where `session` is not a prefix of `reference`.

    A late tick changes what follows it, so ticks are compared up to the first; samples throughout.
    """
    slots = session["task"]["tick_slot"]
    on_time = int((slots == range(len(slots))).sum())
    found = []
    for name in reference.streams.keys() - {"timing"}:
        ours = session[name][:on_time] if name == "task" else session[name]
        for field in set(ours.dtype.names or ()) - _CLOCK_FIELDS:
            stop = (ours[field] < on_time - 1).sum() if field == "task_step" else len(ours)
            if ours[field][:stop].tobytes() != reference[name][field][:stop].tobytes():
                found.append(f"{name}.{field} differs")
    return found


def _await_targets(parent: subprocess.Popen[bytes], log: Path) -> dict[str, int]:
    deadline = time.monotonic() + _PATIENCE_S
    while "every node is ready" not in (text := log.read_text() if log.exists() else ""):
        if parent.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"the session did not start:\n{text}")
        time.sleep(0.01)
    nodes = {name: int(pid) for name, pid in re.findall(r"(\S+) is process (\d+)", text)}
    server = psutil.Process(nodes["timer"]).ppid()
    return {"parent": parent.pid, "group": -parent.pid, "fork server": server, **nodes}


def _damage(session: Session, victim: str, killed_ns: int) -> list[str]:
    found = [warning for warning in session.warnings if victim != "group" or "cut" not in warning]
    expected = {"parent": "interrupted", "group": "interrupted", "fork server": "completed"}
    if session.status != expected.get(victim, "failed"):
        found.append(f"its status is {session.status}: {session.manifest['error']}")
    if victim not in expected:
        if victim not in str(session.manifest["error"]):
            found.append(f"its error does not name the victim: {session.manifest['error']}")
        if len(session["task"]) != session.manifest.get("ticks"):
            found.append("finished ticks are missing")
    times = session["task"]["time_ns"]
    if (lost_s := (killed_ns - int(times[-1])) / 1e9 if len(times) else 0.0) > MAX_LOSS_S:
        found.append(f"{lost_s:.2f} s were lost")
    return found


def play_round(
    model: str, folder: Path, reference: Session, chance: random.Random
) -> tuple[str, list[str]]:
    """Who was killed, and what was wrong afterwards."""
    parent = start(model, folder)
    try:
        targets = _await_targets(parent, folder / "session" / LOGFILE)
        victim = chance.choice(sorted(targets))
        time.sleep(chance.uniform(0, SECONDS / 2))
        mapped = {area.path for area in psutil.Process(parent.pid).memory_maps()}
        try:
            os.kill(targets[victim], signal.SIGKILL)
        except ProcessLookupError:
            log = (folder / "session" / LOGFILE).read_text()
            return victim, [f"it had gone before the kill, at {time.strftime('%X')}:\n{log}"]
        killed_ns = time.time_ns()
        parent.wait(_PATIENCE_S)
        deadline = time.monotonic() + 10
        while (orphans := members(parent.pid)) and time.monotonic() < deadline:
            time.sleep(0.05)
    finally:
        if members(parent.pid):
            os.killpg(parent.pid, signal.SIGKILL)
        parent.wait()
    shared = [path for path in mapped if path.startswith("/dev/shm/") and Path(path).exists()]
    temporary = temporary_litter(folder / "tmp", parent_killed=victim in ("parent", "group"))
    litter = [*orphans, *shared, *temporary, *(folder / "session").glob(".*")]
    problems = [f"{left} was left behind" for left in litter]
    try:
        session = open_session(folder / "session")
        problems += _damage(session, victim, killed_ns) + differences(session, reference)
    except InputError as error:
        problems.append(str(error))
    return victim, problems


def run_chaos(rounds: int, seed: int, scratch: Path, model: str | None = None) -> list[str]:
    """Every problem found. `model` must give the same EEG on every run; by default a light one."""
    if model is None:
        (scratch / "lab.py").write_text(_LIGHT_MODULES)
        (scratch / "light.yaml").write_text(_LIGHT_MODEL)
        model = str(scratch / "light.yaml")
    if start(model, scratch / "reference", "--fast").wait():
        raise RuntimeError(f"{model} does not run even undisturbed")
    reference = open_session(scratch / "reference" / "session")
    found, victims = [], Counter[str]()
    for number in range(rounds):
        chance = random.Random(f"{seed} {number}")
        victim, problems = play_round(model, scratch / str(number), reference, chance)
        victims[victim] += 1
        found += [f"round {number}, {victim}: {problem}" for problem in problems]
        print(f"round {number}, {victim}: {'; '.join(problems) or 'sound'}", flush=True)
    print(f"{rounds} rounds, {len(found)} problems. Killed: {dict(victims)}")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--model", help="such as demo/playback; by default a light one")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        sys.exit(bool(run_chaos(asked.rounds, asked.seed, Path(temporary), asked.model)))
