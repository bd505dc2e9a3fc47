"""Running a sweep's jobs, in processes of this machine or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from threading import Event
from typing import Any

from main.processes.launch import callers_files_hidden
from main.support.errors import InputError, SynaptickError, import_extra
from main.support.garbage import collect_sparingly
from main.support.locations import in_import_root
from main.support.system import wait_for_pipes
from modules.decoding.methods import find_method
from modules.decoding.own.maker import method_file
from Offline_EEGNet.sweep.job import FoldJob, Outcome, attempt, option_files

POLL_S = 0.1
MAX_WORKERS = 60
"""Windows can wait on no more pipes at once."""
_MOST_BY_DEFAULT = 8
"""Each worker holds a dataset, and perhaps torch."""

CONNECT_S = 10
_NEEDS = "Every worker needs Synaptick installed, and the recordings at the same paths as here."


def check_worker_count(workers: int | None, scheduler: str | None) -> None:
    if workers is None:
        return
    if scheduler is not None:
        raise InputError("--workers is for this machine, --scheduler for a cluster. Give only one.")
    if not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"--workers must be from 1 to {MAX_WORKERS}, not {workers}.")


def default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_BY_DEFAULT)


def run_locally(
    jobs: Sequence[FoldJob], workers: int, stop: Event
) -> Generator[tuple[FoldJob, Outcome], None, None]:
    """Yield each job with its outcome. A worker that dies fails its job and is replaced.

    The standard library's pools give up every job, or wait for ever, when one worker is killed.
    """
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
            with in_import_root(), callers_files_hidden():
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


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A `distributed.Client` of the scheduler at `address`."""
    distributed = import_extra("distributed", "cluster")
    host, _, port = address.rpartition("://")[2].rpartition(":")
    if not (host and port.isdecimal() and len(port) <= 5 and 0 < int(port) < 1 << 16):
        raise InputError(f"--scheduler '{address}' is not an address. Write tcp://HOST:PORT.")
    try:
        client = distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address}: {error}. Check the address, or leave "
            "out --scheduler to run on this machine."
        ) from error
    try:
        yield client
    finally:
        client.close()


def check_workers(client: Any, jobs: Sequence[FoldJob]) -> int:
    """Refuse a cluster on which `jobs` cannot run. Returns the number of its workers."""

    def lacking(packages: list[str], paths: list[str]) -> list[str]:
        from importlib.util import find_spec
        from pathlib import Path

        absent = [f"the package {name}" for name in packages if find_spec(name) is None]
        return absent + [path for path in paths if not Path(path).exists()]

    packages, paths = {"Offline_EEGNet"}, set()
    for job in jobs:
        listed = job.config.recording_list.recordings
        paths |= {str(item.path) for item in listed if not item.in_memory}
        paths |= {str(path) for path in option_files(job.config.options).values()}
        paths |= {str(file)} if (file := method_file(job.config.options.method)) else set()
        packages |= {"pyriemann"} if job.with_baselines else set()
        packages |= set(find_method(job.config.options.method).packages)
    # A worker that dies meanwhile gives no answer, and is no reason to refuse the others.
    answers = client.run(lacking, sorted(packages), sorted(paths), on_error="ignore")
    for worker, absent in answers.items():
        if absent:
            raise InputError(f"The worker {worker} lacks {', '.join(absent[:3])}. {_NEEDS}")
    return len(answers)


def run_on_cluster(
    client: Any, jobs: Sequence[FoldJob], stop: Event
) -> Generator[tuple[FoldJob, Outcome], None, None]:
    """Yield each job with its outcome. Dask gives a dead worker's jobs to another."""
    run = _remote_attempt()
    pending = {
        client.submit(run, pickle.dumps(job), pure=False, priority=-index): job
        for index, job in enumerate(jobs)
    }
    while pending:
        is_last_look = stop.wait(POLL_S)
        for future in [future for future in pending if future.done()]:
            try:
                outcome = pickle.loads(future.result(timeout=CONNECT_S))
            except (CancelledError, OSError, TimeoutError):
                continue  # Its worker died holding the result, or the scheduler has gone.
            except Exception as error:
                outcome = f"{type(error).__name__}: {error}"
            yield pending.pop(future), outcome
        if is_last_look:
            return
        if client.status != "running" or any(future.cancelled() for future in pending):
            raise SynaptickError("The Dask scheduler went away, or cancelled the jobs.")


def _remote_attempt() -> Callable[[bytes], bytes]:
    """Return a nested function, which Dask sends whole, and which takes a job as bytes.

    So the scheduler needs no Synaptick, and a worker that lacks it can still say so.
    """
    needs = _NEEDS

    def sweep_job(job: bytes) -> bytes:
        try:
            from Offline_EEGNet.sweep.job import attempt
        except ImportError as error:
            return pickle.dumps(f"{error}. {needs}")
        return pickle.dumps(attempt(pickle.loads(job)))

    return sweep_job
