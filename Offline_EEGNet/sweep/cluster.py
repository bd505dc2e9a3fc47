"""Running a sweep's jobs on a Dask cluster.

What is sent is a nested function, which travels whole, and a job as bytes. So the scheduler needs
no Synaptick, and a worker that lacks it can still say so.
"""

import pickle
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from threading import Event
from typing import Any

from main.support.errors import InputError, SynaptickError, import_extra
from modules.decoding.methods import find_method
from Offline_EEGNet.own_maker import method_file
from Offline_EEGNet.sweep.job import FoldJob, Outcome, option_files
from Offline_EEGNet.sweep.local import POLL_S

CONNECT_S = 10
_NEEDS = "Every worker needs Synaptick installed, and the recordings at the same paths as here."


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
        paths |= {str(item.path) for item in job.config.recording_list.recordings}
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
    """Each job with its outcome, as it ends. Dask gives a dead worker's jobs to another."""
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
    needs = _NEEDS

    def sweep_job(job: bytes) -> bytes:
        try:
            from Offline_EEGNet.sweep.job import attempt
        except ImportError as error:
            return pickle.dumps(f"{error}. {needs}")
        return pickle.dumps(attempt(pickle.loads(job)))

    return sweep_job
