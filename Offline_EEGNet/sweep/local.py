"""Running a sweep's jobs in processes of this machine.

The standard library's pools give up every job, or wait for ever, when one worker is killed.
"""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Event

from main.support.garbage import collect_sparingly
from main.support.locations import in_import_root
from main.support.system import wait_for_pipes
from Offline_EEGNet.sweep.job import FoldJob, Outcome, attempt

POLL_S = 0.1
_MOST_BY_DEFAULT = 8
"""Each worker holds a dataset, and perhaps torch."""


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def run_locally(
    jobs: Sequence[FoldJob], workers: int, stop: Event
) -> Generator[tuple[FoldJob, Outcome], None, None]:
    """Each job with its outcome, as it ends. A worker that dies fails its job and is replaced."""
    waiting, pool = deque(jobs), [_JobProcess() for _ in range(min(workers, len(jobs)))]
    busy: dict[Connection, tuple[_JobProcess, FoldJob]] = {}
    try:
        while (waiting or busy) and not stop.is_set():
            for worker in pool:
                if waiting and worker.pipe not in busy:
                    job = waiting.popleft()
                    busy[worker.start(job)] = worker, job
            ready = wait_for_pipes(list(busy), POLL_S)
            for worker, job in [busy.pop(pipe) for pipe in list(busy) if pipe in ready]:
                outcome = worker.outcome()
                # The signal that stops a sweep may have reached its workers too.
                if not (isinstance(outcome, str) and stop.is_set()):
                    yield job, outcome
    finally:
        for worker in pool:
            worker.close()


class _JobProcess:
    """A process that is started when it is first needed, and again after it has died."""

    def __init__(self) -> None:
        self.pipe: Connection | None = None

    def start(self, job: FoldJob) -> Connection:
        if self.pipe is None:
            context = multiprocessing.get_context("spawn")
            pipe, far_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(far_end, Path.cwd()), daemon=True)
            with in_import_root():
                self._process.start()
            far_end.close()
            self.pipe = pipe
        with suppress(OSError):  # `outcome` tells of its death.
            self.pipe.send(job)
        return self.pipe

    def outcome(self) -> Outcome:
        assert self.pipe is not None
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.close()
            return (
                f"Its worker died with status {self._process.exitcode}. If memory ran out, give "
                "fewer --workers."
            )

    def close(self) -> None:
        if self.pipe is not None:
            self._process.kill()
            self._process.join()
            self.pipe.close()
            self.pipe = None


def _serve(pipe: Connection, folder: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    collect_sparingly()
    os.chdir(folder)
    os.dup2(2, 1)  # Standard output belongs to --json.
    with suppress(EOFError, OSError):
        while True:
            pipe.send(attempt(pipe.recv()))
