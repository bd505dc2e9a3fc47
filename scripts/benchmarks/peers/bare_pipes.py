"""A chain of processes on one core that only call `os.read` and `os.write`: the lower bound.

Arguments: stages, ticks and dt_us. It prints the latencies and the results, as JSON.
"""

import json
import mmap
import os
import sys
from time import perf_counter_ns

from main.processes.cores import usable_cores, use_cores

_VALUE, _FINISHED_NS = range(2)


def run_chain(stages: int, ticks: int, dt_us: int) -> tuple[list[float], list[int]]:
    use_cores({max(usable_cores(), default=0)})
    shared = memoryview(mmap.mmap(-1, 16)).cast("q")
    inbox, first_stage = os.pipe()
    for _ in range(stages):
        next_inbox, outbox = os.pipe()
        if not os.fork():
            os.close(first_stage)
            _run_stage(inbox, outbox, shared)
        os.close(outbox)
        inbox = next_inbox
    latencies_us, results = [], []
    for number in range(ticks):
        deadline_ns = (perf_counter_ns() // (1000 * dt_us) + 1) * 1000 * dt_us
        while (release_ns := perf_counter_ns()) < deadline_ns:
            pass
        shared[_VALUE] = number
        os.write(first_stage, b"g")
        os.read(inbox, 1)
        latencies_us.append((shared[_FINISHED_NS] - release_ns) / 1e3)
        results.append(shared[_VALUE])
    os.close(first_stage)
    for _ in range(stages):
        os.wait()
    return latencies_us, results


def _run_stage(inbox: int, outbox: int, shared: memoryview) -> None:
    while os.read(inbox, 1):
        shared[_VALUE] += 1
        shared[_FINISHED_NS] = perf_counter_ns()
        os.write(outbox, b"g")
    os._exit(0)


if __name__ == "__main__":
    print(json.dumps(run_chain(*map(int, sys.argv[1:]))))
