"""The chain as ezmsg units, each in its own process, on a graph server of their own.

Arguments: stages, ticks and dt_us. It prints the latencies and the results, as JSON.
"""

import asyncio
import json
import multiprocessing
import sys
from collections.abc import AsyncIterator
from itertools import pairwise
from time import perf_counter_ns
from typing import Any

import ezmsg.core as ez
from ezmsg.core.graphserver import GraphService

Message = tuple[int, int]
"""The timer's release in nanoseconds, and the number."""
_CONNECTING_S = 0.2


class EzmsgSettings(ez.Settings):
    ticks: int
    dt_us: int
    answers: Any


class EzmsgTimer(ez.Unit):
    SETTINGS = EzmsgSettings
    OUTPUT = ez.OutputStream(tuple)

    @ez.publisher(OUTPUT)
    async def tick(self) -> AsyncIterator[tuple[Any, Message]]:
        dt_ns = 1000 * self.SETTINGS.dt_us
        await asyncio.sleep(_CONNECTING_S)
        for number in range(self.SETTINGS.ticks):
            # Like ours, it skips a missed slot: a burst would queue, and count against it.
            await asyncio.sleep((dt_ns - perf_counter_ns() % dt_ns) / 1e9)
            yield self.OUTPUT, (perf_counter_ns(), number)


class EzmsgStage(ez.Unit):
    INPUT = ez.InputStream(tuple)
    OUTPUT = ez.OutputStream(tuple)

    @ez.subscriber(INPUT)
    @ez.publisher(OUTPUT)
    async def add_one(self, message: Message) -> AsyncIterator[tuple[Any, Message]]:
        yield self.OUTPUT, (message[0], message[1] + 1)


class EzmsgLastStage(ez.Unit):
    SETTINGS = EzmsgSettings
    INPUT = ez.InputStream(tuple)

    async def initialize(self) -> None:
        self.latencies_us: list[float] = []
        self.results: list[int] = []

    @ez.subscriber(INPUT)
    async def add_one(self, message: Message) -> None:
        self.results.append(message[1] + 1)
        self.latencies_us.append((perf_counter_ns() - message[0]) / 1e3)
        if len(self.results) == self.SETTINGS.ticks:
            self.SETTINGS.answers.append((self.latencies_us, self.results))
            raise ez.NormalTermination


def run_chain(stages: int, ticks: int, dt_us: int) -> tuple[list[float], list[int]]:
    with multiprocessing.Manager() as manager:
        settings = EzmsgSettings(ticks, dt_us, manager.list())
        middle = [EzmsgStage() for _ in range(stages - 1)]
        units: list[ez.Unit] = [EzmsgTimer(settings), *middle, EzmsgLastStage(settings)]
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
    print(json.dumps(run_chain(*map(int, sys.argv[1:]))))
