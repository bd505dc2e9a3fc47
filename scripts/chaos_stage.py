"""What scripts/chaos.py runs its sessions on: two light models, a board and a disk that stalls."""

import itertools
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.virtual.cyton import VirtualCyton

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
    """A model whose EEG is the same on every run, and one that reads a board."""
    (scratch / "lab.py").write_text(_LIGHT_MODULES)
    (scratch / "light.yaml").write_text(_LIGHT_MODEL)
    (scratch / "board.yaml").write_text(_BOARD_MODEL)
    return scratch / "light.yaml", scratch / "board.yaml"


def numbered_board() -> VirtualCyton:
    """Channel 1 reads each row's number, so that a recorded row can be traced."""
    numbers = itertools.count()

    def feed(count: int) -> NDArray:
        rows = np.fromiter(numbers, float, count)[:, None]
        return np.hstack([rows, 50 * np.sin(rows * np.arange(1, 16) / 20)])

    return VirtualCyton(feed, keep_sent=True)


def build_stall_library(scratch: Path) -> Path | None:
    """The library that `SlowDisk` needs, or None where there is no C compiler."""
    if not (compiler := shutil.which("cc")):
        return None
    command = [compiler, "-shared", "-fPIC", "-x", "c", "-", "-o", str(scratch / "stall.so")]
    subprocess.run(command, input=_STALLING_CALLS, text=True, check=True)
    return scratch / "stall.so"


class SlowDisk:
    """For processes that have `environment`, writes and syncs under `folder` can be held up."""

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
