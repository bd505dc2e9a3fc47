"""The chain as ezmsg units, each in its own process, on a graph server of their own."""

import asyncio
import multiprocessing
from collections.abc import AsyncIterator
from itertools import pairwise
from time import perf_counter_ns
from typing import Any

import ezmsg.core as ez
from ezmsg.core.graphserver import GraphService

from scripts.benchmarks.chains import Trace, answer_from_command_line

Message = tuple[int, int]
"""The timer's release in nanoseconds, and the number."""
_CONNECTING_S = 0.2


class Settings(ez.Settings):
    ticks: int
    dt_us: int
    answers: Any


class Timer(ez.Unit):
    SETTINGS = Settings
    OUTPUT = ez.OutputStream(tuple)

    @ez.publisher(OUTPUT)
    async def tick(self) -> AsyncIterator[tuple[Any, Message]]:
        dt_ns = 1000 * self.SETTINGS.dt_us
        await asyncio.sleep(_CONNECTING_S)
        for number in range(self.SETTINGS.ticks):
            # Like ours, it skips a missed slot: a burst would queue, and count against it.
            await asyncio.sleep((dt_ns - perf_counter_ns() % dt_ns) / 1e9)
            yield self.OUTPUT, (perf_counter_ns(), number)


class Stage(ez.Unit):
    INPUT = ez.InputStream(tuple)
    OUTPUT = ez.OutputStream(tuple)

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def add_one(self, message: Message) -> AsyncIterator[tuple[Any, Message]]:
        yield self.OUTPUT, (message[0], message[1] + 1)


class LastStage(ez.Unit):
    SETTINGS = Settings
    INPUT = ez.InputStream(tuple)

    async def initialize(self) -> None:
        self.trace = Trace([], [])

    @ez.subscriber(INPUT)
    async def add_one(self, message: Message) -> None:
        self.trace.results.append(message[1] + 1)
        self.trace.latency_us.append((perf_counter_ns() - message[0]) / 1e3)
        if len(self.trace.results) == self.SETTINGS.ticks:
            self.SETTINGS.answers.append(self.trace)
            raise ez.NormalTermination


def run_chain(stages: int, ticks: int, dt_us: int) -> Trace:
    with multiprocessing.Manager() as manager:
        settings = Settings(ticks, dt_us, manager.list())
        middle = [Stage() for _ in range(stages - 1)]
        units: list[ez.Unit] = [Timer(settings), *middle, LastStage(settings)]
        # By default ezmsg would join any graph that is already running on this machine.
        server = GraphService(("127.0.0.1", 0)).create_server()
        try:
            ez.run(
                components={f"UNIT{index}": unit for index, unit in enumerate(units)},
                connections=[(earlier.OUTPUT, later.INPUT) for earlier, later in pairwise(units)],
                process_components=units,
                graph_address=server.address,
            )
        finally:
            server.stop()
        return settings.answers[0]


if __name__ == "__main__":
    answer_from_command_line(run_chain)
