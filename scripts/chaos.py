"""Disturb running sessions at random moments, and check what is left.

python scripts/chaos.py --rounds 100
"""

import argparse
import itertools
import os
import random
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
from numpy.typing import NDArray

from main.live.remote import running_sessions
from main.session import LOGFILE, Session, open_session
from main.storage.comparison import find_damage
from main.support.errors import InputError
from modules.acquisition.virtual.cyton import VirtualCyton

FAULTS = ("kill", "stall", "delete", "rename", "freeze", "unplug")
SECONDS = 3.0
MAX_LOSS_S = 0.5
_BOARD_FAULTS = ("freeze", "unplug")
_PATIENCE_S = 120.0
_WAITED_NS = 500_000_000
_CLOCK_FIELDS = {"timer_tick_time_ns", "time_ns"}
_LIGHT_MODEL = """
modules:
  timer: {params: {dt: 20000, timer_type: sleep}}
  source: {name: "lab.py:Noise"}
  filter: {name: "lab.py:Negate"}
  logger:
"""
_BOARD_MODEL = """
modules:
  timer: {params: {dt: 20000, timer_type: sleep}}
  board: {name: openbci, params: {reconnect_after_s: 1}}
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
        if not tick.number % 5:
            print("printed in tick", tick.number)
            self.log.warning("warned in tick %d", tick.number)
"""
_STALLING_CALLS = r"""
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

static void wait_for_disk(int descriptor) {
    char link[40], path[4096] = {0};
    const char *flag = getenv("STALL_FLAG"), *disk = getenv("STALL_FOLDER");
    if (!flag || access(flag, F_OK)) return;
    sprintf(link, "/proc/self/fd/%d", descriptor);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, disk, strlen(disk))) return;
    while (!access(flag, F_OK)) usleep(10000);
}
ssize_t write(int descriptor, const void *bytes, size_t count) {
    wait_for_disk(descriptor);
    return syscall(SYS_write, descriptor, bytes, count);
}
int fsync(int descriptor) {
    wait_for_disk(descriptor);
    return syscall(SYS_fsync, descriptor);
}
"""


def write_models(scratch: Path) -> tuple[Path, Path]:
    """Write a model whose EEG is the same on every run, and one that reads a board."""
    (scratch / "lab.py").write_text(_LIGHT_MODULES)
    (scratch / "light.yaml").write_text(_LIGHT_MODEL)
    (scratch / "board.yaml").write_text(_BOARD_MODEL)
    return scratch / "light.yaml", scratch / "board.yaml"


def numbered_board() -> VirtualCyton:
    """Make a board whose channel 1 is each row's number, so that a recorded row can be traced."""
    numbers = itertools.count()

    def feed(count: int) -> NDArray:
        rows = np.fromiter(numbers, float, count)[:, None]
        return np.hstack([rows, 50 * np.sin(rows * np.arange(1, 16) / 20)])

    return VirtualCyton(feed, keep_sent=True)


def build_stall_library(scratch: Path) -> Path | None:
    """Compile the library that `SlowDisk` needs. Returns None where there is no C compiler."""
    if not (compiler := shutil.which("cc")):
        return None
    command = [compiler, "-shared", "-fPIC", "-x", "c", "-", "-o", str(scratch / "stall.so")]
    subprocess.run(command, input=_STALLING_CALLS, text=True, check=True)
    return scratch / "stall.so"


class SlowDisk:
    """A way to hold up writes and syncs under `folder`, in processes that have `environment`."""

    def __init__(self, library: Path, folder: Path) -> None:
        self._flag = folder.with_name("stalled")
        self.environment = {
            "LD_PRELOAD": str(library),
            "STALL_FLAG": str(self._flag),
            "STALL_FOLDER": str(folder.resolve()),
        }

    @contextmanager
    def stalled(self) -> Iterator[None]:
        self._flag.touch()
        try:
            yield
        finally:
            self._flag.unlink()


def start(model: str, folder: Path, *flags: str, **environment: str) -> subprocess.Popen[bytes]:
    """Start a session in its own process group, with its own temporary folder."""
    (folder / "tmp").mkdir(parents=True)
    command = [str(Path(sys.executable).with_name("synaptick")), "run", model, "--headless"]
    return subprocess.Popen(
        [*command, "--out", str(folder / "session"), *flags],
        env=os.environ | {"TMPDIR": str(folder / "tmp"), **environment},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def members(leader: int) -> list[int]:
    """List the living processes of a session that `start` made."""
    found = []
    for pid in psutil.pids():
        with suppress(OSError, psutil.Error):
            if os.getsid(pid) == leader and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
    return found


def temporary_litter(folder: Path, parent_killed: bool) -> list[Path]:
    """List what is left in `folder`. A killed parent may leave the fork server's socket."""
    if parent_killed:
        running_sessions(folder)  # As the next session does, which removes a dead one's key file.
    sockets = [path for path in folder.glob("pymp-*/*") if parent_killed and path.is_socket()]
    excused = {*sockets, *(path.parent for path in sockets)}
    return [path for path in folder.rglob("*") if path not in excused]


def differences(session: Session, reference: Session) -> list[str]:
    """List the fields in which `session` is not a prefix of `reference`.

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


def _damage_by_kill(session: Session, victim: str, killed_ns: int) -> list[str]:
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


def _damage_to_samples(session: Session, sent: NDArray) -> list[str]:
    """Check that the board sent every row, and that every gap is marked with its length."""
    eeg = session["eeg"]
    rows, index = eeg["eegbuffersignal"][:, :-1], eeg["sample_index"]
    numbers = np.rint(rows[:, 0]).astype(int).clip(0, len(sent) - 1)
    fresh = eeg["sample_stale"] == 0
    found = []
    if not np.allclose(rows[fresh], sent[numbers[fresh]], rtol=1e-6):
        found.append("it has rows that the board did not send")
    if ((np.diff(numbers) != 1) & (np.diff(index) == 1)).any():
        found.append("a gap is not marked")
    # A row that was not held up on its way arrives as soon after its time as the first did.
    delay_s = eeg["time_ns"] / 1e9 - index / session.manifest["rate_hz"]
    if abs(error_s := delay_s[-25:].min() - delay_s[:25].min()) > MAX_LOSS_S:
        found.append(f"its gaps are {error_s:.2f} s too short")
    return found


def _wait(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := bool(condition())) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met


class Round:
    """One session, one fault, and the list of `problems` that it left."""

    def __init__(self, fault: str, folder: Path, chance: random.Random) -> None:
        self.fault, self.victim = fault, ""
        self.problems: list[str] = []
        self._folder, self._out, self._chance = folder, folder / "session", chance
        self._began_ns = self._ended_ns = 0

    def play(self, model: str, reference: Session, stall_library: Path | None) -> None:
        with ExitStack() as stack:
            flags, environment = ["--seconds", str(SECONDS)], {}
            if self.fault in _BOARD_FAULTS:
                self._board = stack.enter_context(numbered_board())
                port = f"board.serial_port={self._board.port}"
                flags = ["--seconds", str(_PATIENCE_S), "--set", port]
            elif self.fault == "stall" and stall_library:
                self._disk = SlowDisk(stall_library, self._out)
                environment = self._disk.environment
            self._parent = start(model, self._folder, *flags, **environment)
            stack.callback(self._end_processes)
            self._targets = _await_targets(self._parent, self._out / LOGFILE)
            mapped = {area.path for area in psutil.Process(self._parent.pid).memory_maps()}
            time.sleep(self._chance.uniform(0, SECONDS / 3))
            self._began_ns = time.time_ns()
            getattr(self, f"_{self.fault}")()
            self._parent.wait(_PATIENCE_S)
            _wait(lambda: not members(self._parent.pid), 10)
            orphans = members(self._parent.pid)
        shared = [path for path in mapped if path.startswith("/dev/shm/") and Path(path).exists()]
        temporary = temporary_litter(self._folder / "tmp", self.victim in ("parent", "group"))
        strays = set(self._folder.iterdir()) - {self._out, self._folder / "tmp"}
        litter = [*orphans, *shared, *temporary, *strays, *self._out.glob(".*")]
        self.problems += [f"{left} was left behind" for left in litter]
        self.problems += self._damage(open_session(self._out), reference)

    def _end_processes(self) -> None:
        if members(self._parent.pid):
            os.killpg(self._parent.pid, signal.SIGKILL)
        self._parent.wait()

    def _kill(self) -> None:
        self.victim = self._chance.choice(sorted(self._targets))
        os.kill(self._targets[self.victim], signal.SIGKILL)

    def _stall(self) -> None:
        with self._disk.stalled():
            time.sleep(self._chance.uniform(1, SECONDS))
            self._ended_ns = time.time_ns()

    def _delete(self) -> None:
        self._await_rows(1)
        shutil.rmtree(self._out, ignore_errors=True)

    def _rename(self) -> None:
        self._out = self._out.rename(self._folder / "renamed")

    def _freeze(self) -> None:
        self._await_rows(50)
        os.killpg(self._parent.pid, signal.SIGSTOP)
        time.sleep(self._chance.uniform(0.2, 4))
        os.killpg(self._parent.pid, signal.SIGCONT)
        self._stop_once_recovered()

    def _unplug(self) -> None:
        self._await_rows(50)
        self._board.unplug()
        time.sleep(self._chance.uniform(0.2, 2))
        self._board.replug()
        self._stop_once_recovered()

    def _stop_once_recovered(self) -> None:
        self._await_rows(self._board.rows_sent + 125, lambda eeg: eeg["eegbuffersignal"][-1, 0])
        os.killpg(self._parent.pid, signal.SIGINT)

    def _await_rows(self, count: int, measure: Callable[[NDArray], float] = len) -> None:
        def arrived() -> bool:
            return len(eeg := open_session(self._out)["eeg"]) > 0 and measure(eeg) >= count

        if not _wait(arrived, _PATIENCE_S / 4):
            self.problems.append("samples did not come")

    def _damage(self, session: Session, reference: Session) -> list[str]:
        if self.fault == "kill":
            found = _damage_by_kill(session, self.victim, self._began_ns)
            return found + differences(session, reference)
        found = [*session.warnings, *find_damage(session)]
        if session.status != ("stopped" if self.fault in _BOARD_FAULTS else "completed"):
            return [*found, f"its status is {session.status}: {session.manifest['error']}"]
        if len(session["task"]) != session.manifest["ticks"]:
            found.append("finished ticks are missing")
        if self.fault in _BOARD_FAULTS:
            return found + _damage_to_samples(session, self._board.sent)
        if self.fault == "stall":
            # A tick that waits for the disk ends when the stall does, long after the one before.
            ends_ns = session["task"]["time_ns"]
            after = int(ends_ns.searchsorted(self._ended_ns))
            if 0 < after < len(ends_ns) and ends_ns[after] - ends_ns[after - 1] > _WAITED_NS:
                found.append("the loop waited for the disk")
        elif f"{self.fault}d" not in " ".join(session.manifest["warnings"]):
            found.append("the operator was not told")
        files = [
            {p.relative_to(s.folder) for p in s.folder.rglob("*")} for s in (reference, session)
        ]
        found += [f"{name} is missing" for name in files[0] - files[1]]
        return found + differences(session, reference)


def run_chaos(
    rounds: int,
    seed: int,
    scratch: Path,
    model: str | None = None,
    faults: Sequence[str] = FAULTS,
    jobs: int = 1,
) -> list[str]:
    """Play the rounds, and list the problems. `model` must give the same EEG on every run."""
    light, on_board = map(str, write_models(scratch))
    model = model or light
    library = build_stall_library(scratch) if "stall" in faults else None
    if "stall" in faults and not library:
        raise RuntimeError("stalls need a C compiler: install one, or leave them out of --faults")
    if start(model, scratch / "reference", "--fast", "--seconds", str(SECONDS)).wait():
        raise RuntimeError(f"{model} does not run even undisturbed")
    reference = open_session(scratch / "reference" / "session")

    def play(number: int) -> list[str]:
        fault = faults[number % len(faults)]
        turn = Round(fault, scratch / str(number), random.Random(f"{seed} {number}"))
        try:
            turn.play(on_board if fault in _BOARD_FAULTS else model, reference, library)
        except (
            InputError,
            OSError,
            RuntimeError,
            psutil.Error,
            subprocess.TimeoutExpired,
        ) as error:
            turn.problems.append(repr(error))
        title = f"round {number}, {fault} {turn.victim}".strip()
        print(f"{title}: {'; '.join(turn.problems) or 'sound'}", flush=True)
        return [f"{title}: {problem}" for problem in turn.problems]

    with ThreadPoolExecutor(jobs) as pool:
        found = [problem for problems in pool.map(play, range(rounds)) for problem in problems]
    played = Counter(faults[number % len(faults)] for number in range(rounds))
    print(f"{rounds} rounds, {len(found)} problems. Faults: {dict(played)}")
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--model", help="such as demo/playback; by default a light one")
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=FAULTS)
    parser.add_argument("--jobs", type=int, default=1, help="how many rounds run at once")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        how = (asked.model, asked.faults, asked.jobs)
        sys.exit(bool(run_chaos(asked.rounds, asked.seed, Path(temporary), *how)))
